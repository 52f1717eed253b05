"""Opening a file by what it holds, whatever its name says."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from zipfile import is_zipfile

from loopmon.errors import InputError
from loopmon.sheets.archives import on_disk, read_member
from loopmon.sheets.limits import MOST_BYTES, check_limit
from loopmon.sheets.parquet import ParquetSheet
from loopmon.sheets.sheet import Sheet
from loopmon.sheets.text import open_text, text_sheet
from loopmon.sheets.workbook import open_workbook

_PARQUET_START = b"PAR1\x15"
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_sheets(
    path: Path,
    encoding: str | None = None,
    sheet: str | None = None,
    *,
    is_trend: bool = False,
    is_growing: bool = False,
) -> list[Sheet]:
    """A workbook's sheets, or the one that another file amounts to.

    Errors here and in the sheets do not name the file; `reading` adds that.
    """
    if on_disk(path) != path:
        return _unpacked_sheets(read_member(path), encoding, sheet, is_trend)
    check_limit(path.stat().st_size, MOST_BYTES, "bytes")
    if not path.is_file():
        raise InputError("it is a folder or a pipe; give a file")
    with path.open("rb") as file:
        start = file.read(5)
    if start.startswith(b"PK") and path.suffix.lower() == ".zip" and not is_zipfile(path):
        raise InputError("the zip is damaged or cut short; copy or download it again")
    if start.startswith(_WORKBOOK_STARTS):
        return open_workbook(path.read_bytes(), sheet)
    if start == _PARQUET_START or (start.startswith(b"PAR1") and path.suffix == ".parquet"):
        return [ParquetSheet(path)]
    return [open_text(path, encoding, is_trend, is_growing)]


def _unpacked_sheets(
    data: bytes, encoding: str | None, sheet: str | None, is_trend: bool
) -> list[Sheet]:
    if data.startswith(_WORKBOOK_STARTS):
        return open_workbook(data, sheet)
    if data.startswith(_PARQUET_START):
        raise InputError("Parquet is not read from inside a zip; unpack it")
    return [text_sheet(data, encoding, is_trend)]


def reason_of(error: InputError | OSError) -> str:
    if isinstance(error, FileNotFoundError):
        return "there is no such file or folder; check the path"
    if isinstance(error, OSError):
        return f"it cannot be opened ({error.strerror or error})"
    return str(error)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever goes wrong with the file inside becomes an InputError that names it."""
    try:
        yield
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {reason_of(error)}") from None
