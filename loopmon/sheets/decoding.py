"""From a file's bytes to text."""

import codecs
import re
import unicodedata
from itertools import islice

from loopmon.errors import InputError
from loopmon.sheets.code_pages import guess_code_page

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb'(?im)^"?# *(?:en)?coding *[:=] *([\w-]+)')
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19]")


def check_encoding(name: str) -> None:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise InputError(f"there is no encoding {name!r}; try utf-8, cp1252 or gbk") from None


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with \\n line ends, and the encoding if it had to be guessed."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    if not known and len(_CONTROLS.findall(data[:2048].rstrip(b"\0"))) > len(data[:2048]) / 50:
        raise InputError("it is not text, a workbook or Parquet; export it again as CSV")
    guess = None
    try:
        text = data.decode(known or "utf-8")
    except UnicodeError:
        if known:
            raise InputError(
                f"it is not valid {known}; save it as UTF-8, or name its encoding with --encoding"
            ) from None
        # Only now, since the line outlives the code page when an editor saves the file as UTF-8.
        if declared := _DECLARED.search(data[:200]):
            check_encoding(declared[1].decode())
            return decode(data, declared[1].decode())
        text, guess = _by_guess(data)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        # Files that were joined end to end have a byte-order mark at each seam.
        text = unicodedata.normalize("NFC", text.replace("\ufeff", ""))
    if "\0" in text:  # far quicker than replacing none
        text = text.replace("\0", "")
    return text.rstrip("\x1a"), guess


def _by_guess(data: bytes) -> tuple[str, str | None]:
    text = data.decode("utf-8", "surrogateescape")
    signs = [found[0] for found in islice(re.finditer(r"[^\0-\x7f]", text), 10_000)]
    if sum("\udc80" <= sign <= "\udcff" for sign in signs) < len(signs) / 4:
        # UTF-8 into which a Windows program has put a few letters of its own.
        stray = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(256)}
        return text.translate(stray), None
    guess = guess_code_page(data)
    return data.decode(guess, "replace"), guess


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:2048:2], data[1:2048:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None
