"""Replaces a folder's report in a way that no crash can leave half done.

Windows cannot swap two folders, and links need privileges there. So each report's pages go into
a new folder, named after its contents, and the last step replaces the one file that points at it.
"""

import hashlib
import os
import re
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from filelock import FileLock, Timeout

from loopmon.errors import InputError, LoopmonError

INDEX = "index.html"
SUPPORT = "loopmon-pages"

_OURS = re.compile(r"draft|[0-9a-f]{12}|plotly-.*\.js")
_PATIENCE = 120  # s to wait for another writer
_RETRY_PAUSES = (0.05, 0.2, 0.75)  # s; virus scanners hold new files for a moment


class Draft:
    """A report in the making. Nothing that a reader sees changes until `publish`."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._support = folder, folder / SUPPORT
        self._root = self._support / "draft"
        self.page_folder = self._root / "pages"
        self._digests: list[bytes] = []
        self._top_files: list[str] = []
        self._in_use: set[str] = set()
        self.discard()
        self.page_folder.mkdir(parents=True)

    def add_library(self, source: Path, name: str) -> None:
        """A large file that successive reports share."""
        target = self._support / name
        if not target.is_file() or target.stat().st_size != source.stat().st_size:
            _replace(Path(shutil.copyfile(source, self._root / name)), target)
        self._in_use.add(name)

    def add_page(self, name: str, text: str) -> None:
        self.add_written([write_page(self.page_folder, name, text)])

    def add_written(self, digests: Iterable[bytes]) -> None:
        """Pages that `write_page` has put into `page_folder`, perhaps in another process."""
        self._digests += digests

    @property
    def pages(self) -> str:
        """Where the pages added so far will lie, relative to the report's folder."""
        digest = hashlib.sha256(b"".join(sorted(self._digests)))
        return f"{SUPPORT}/{digest.hexdigest()[:12]}"

    @contextmanager
    def top_file(self, name: str, encoding: str = "utf-8") -> Iterator[TextIO]:
        with (self._root / name).open("w", encoding=encoding, errors="replace", newline="") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        self._top_files.append(name)

    def publish(self) -> None:
        pages = self._folder / self.pages
        if pages.is_dir():  # the same report again; any page that has gone missing comes back
            for page in self.page_folder.iterdir():
                _replace(page, pages / page.name)
        else:
            _replace(self.page_folder, pages)
        self._in_use.add(pages.name)
        _replace(self._root / INDEX, self._folder / INDEX)
        held = [name for name in self._top_files if name != INDEX and not self._put_on_top(name)]
        self._remove_older()
        if held:
            raise LoopmonError(
                f"{self._folder}: the report is written, but {' and '.join(held)} could not be "
                "replaced; close any program that has it open and write the report again"
            )

    def discard(self) -> None:
        shutil.rmtree(self._root, ignore_errors=True)

    def _put_on_top(self, name: str) -> bool:
        try:
            _replace(self._root / name, self._folder / name)
        except PermissionError:  # Excel locks what it shows
            return False
        return True

    def _remove_older(self) -> None:
        for path in self._support.iterdir():
            if _OURS.fullmatch(path.name) and path.name not in self._in_use:
                with suppress(OSError):  # what a reader holds open goes next time
                    shutil.rmtree(path) if path.is_dir() else path.unlink()


def write_page(folder: Path, name: str, text: str) -> bytes:
    """Returns the page's digest."""
    data = text.encode(errors="replace")
    (folder / name).write_bytes(data)
    return hashlib.sha256(name.encode() + data).digest()


@contextmanager
def drafting(folder: Path, top_files: tuple[str, ...]) -> Iterator[Draft]:
    """A draft that is published if the block ends well, and else leaves no trace."""
    _refuse_to_overwrite(folder, top_files)
    try:
        (folder / SUPPORT).mkdir(parents=True, exist_ok=True)
        with FileLock(folder / SUPPORT / "lock", timeout=_PATIENCE):
            draft = Draft(folder)
            try:
                yield draft
                draft.publish()
            finally:
                draft.discard()
    except Timeout:
        raise LoopmonError(f"{folder}: another loopmon is still writing a report there") from None
    except OSError as error:
        raise LoopmonError(
            f"{folder}: cannot write the report: {error.strerror or error}; "
            "any earlier report there is still in place"
        ) from error


def _refuse_to_overwrite(folder: Path, names: tuple[str, ...]) -> None:
    if os.path.isfile(folder):  # noqa: PTH113 (unlike Path's, it never raises)
        raise InputError(f"{folder} is a file; name a folder for the report")
    if os.path.isdir(folder / SUPPORT):  # noqa: PTH112
        return
    for name in names:
        with suppress(OSError):
            if (folder / name).stat().st_size:
                raise InputError(
                    f"{folder / name} is not part of a loopmon report and would be overwritten; "
                    "move it or choose another folder"
                )


def _replace(source: Path, target: Path) -> None:
    for pause in _RETRY_PAUSES:
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    source.replace(target)
