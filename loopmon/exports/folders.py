"""Which files a folder or a zip offers."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from loopmon.plant.tags import split_tag
from loopmon.sheets.archives import members_of

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")

_PASSED_OVER = re.compile(r"(?i)\.|~\$|__MACOSX$|(readme|licen[cs]e)\b")
_STAMP = r"20\d\d[-_.]?(0[1-9]|1[0-2])[-_.]?[0-3]\d([ _T-]?[0-2]\d([-_.h]?[0-5]\d){1,2}Z?)?"
_DATED = re.compile(rf"^({_STAMP}[ _-]+)+|([ _.-]+{_STAMP})*( \(\d+\))?$")


def files_in(path: Path) -> Iterator[Path]:
    """Files that may be exports, in subfolders and zips too, without hidden and lock files.

    A file that is no zip offers itself.
    """
    if path.is_dir():
        yield from _in_folder(path)
    elif not path.is_file() or (members := members_of(path)) is None:
        yield path
    else:
        for member in members:
            is_hidden = any(map(_PASSED_OVER.match, member.relative_to(path).parts))
            if _may_hold_exports(member.name) and not is_hidden:
                yield member


def stem_of(path: Path) -> str:
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def undated(stem: str) -> str:
    """The tag that a file such as `FIC1.PV_2026-03-02` or `FIC1.PV (2)` is named after."""
    bare = _DATED.sub("", stem)
    needs_role = split_tag(stem) or stem.endswith(")")  # `Pen (2)` is another tag than `Pen`
    return bare if bare and (split_tag(bare) or not needs_role) else stem


def _in_folder(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not _PASSED_OVER.match(name))
        for name in sorted(names):
            if _may_hold_exports(name) and not _PASSED_OVER.match(name):
                path = Path(parent, name)
                yield from files_in(path) if name.lower().endswith(".zip") else [path]


def _may_hold_exports(name: str) -> bool:
    return name.lower().removesuffix(".gz").endswith((*SUFFIXES, ".zip"))
