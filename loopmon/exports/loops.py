"""From files and folders to loops."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from loopmon.errors import InputError
from loopmon.exports.assembly import Assembly, ExportedLoop, UnreadFile
from loopmon.exports.folders import SUFFIXES, files_in
from loopmon.exports.header import NotATrendError
from loopmon.exports.options import ReadOptions
from loopmon.exports.reader import Items, Reader
from loopmon.exports.roles import (
    Directory,
)
from loopmon.exports.side_tags import SideTags
from loopmon.exports.spool import open_spool
from loopmon.exports.time_columns import NoTimeError
from loopmon.exports.unnamed import command_line
from loopmon.plant.loop import Loop
from loopmon.sheets.archives import on_disk
from loopmon.sheets.files import reading, reason_of


def read_exports(
    paths: Iterable[Path | str],
    loops: Mapping[str, Loop] | None = None,
    options: ReadOptions | None = None,
) -> Items:
    """The loops in these files, folders and zips, read one file at a time.

    A path that does not exist raises InputError at once. So does, when the files have been
    tried, the first file's fault if none of them gave a loop.
    """
    files = export_files([Path(path) for path in paths])
    return _unless_all_fail(_read(files, loops or {}, options or ReadOptions()))


def export_files(paths: Iterable[Path]) -> dict[Path, bool]:
    """Each file once, and whether it was named, as opposed to found in a folder."""
    files: dict[Path, tuple[Path, bool]] = {}
    for path in paths:
        with reading(path):
            on_disk(path).stat()
            if not (found := list(files_in(path))):
                holder = "folder" if path.is_dir() else "zip"
                raise InputError(f"the {holder} holds no file that ends in {', '.join(SUFFIXES)}")
        for file in found:
            files.setdefault(file.parent.resolve() / file.name, (file, file == path))
    return dict(files.values())


def _unless_all_fail(items: Items) -> Items:
    unread: list[UnreadFile] = []
    for item in items:
        if isinstance(item, ExportedLoop):
            yield item
            yield from unread
            yield from items
            return
        unread.append(item)
    if not unread:
        raise InputError("none of the files is a trend export, with times, a PV and an output")
    others = len({item.path for item in unread}) - 1
    more = f" ({others} more could not be read either)" if others else ""
    raise InputError(f"{unread[0].path}{more}: {unread[0].reason}")


def _read(files: dict[Path, bool], loops: Mapping[str, Loop], options: ReadOptions) -> Items:
    with open_spool() as spool:
        directory, side_tags = Directory(loops), SideTags(loops, spool)
        assembly = Assembly(directory, spool, side_tags)
        reader = Reader(files, directory, options, assembly, side_tags)
        for path, is_named in files.items():
            try:
                yield from reader.read(path)
            except NoTimeError as error:
                command = command_line([*options.command, str(path), "--interval", "SECONDS"])
                yield UnreadFile(path, f"{error}, as in: {command}")
            except (InputError, OSError) as error:
                if is_named or not isinstance(error, NotATrendError):
                    yield UnreadFile(path, reason_of(error))
        yield from reader.read_leftovers()
        yield from assembly.finish()
