"""Delimited text."""

import csv
import os
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from pathlib import Path

from loopmon.errors import InputError
from loopmon.sheets.archives import gunzipped
from loopmon.sheets.decoding import decode
from loopmon.sheets.limits import MOST_CELLS, MOST_COLUMNS, check_limit
from loopmon.sheets.regular_rows import Piece, regular_body
from loopmon.sheets.separators import SPACES, find_separator, split_on_spaces
from loopmon.sheets.sheet import Body, Row, Sheet, gather

LARGE_BYTES = 2_000_000  # from here on a file is read in pieces
_PEEK_BYTES = 500_000
_PIECE_SIZE = 1_000_000  # characters or bytes
_DECLARED = re.compile(r'"?sep=([^\n"])"?[^\w\n]*(?=\n)', re.IGNORECASE)
_DOCUMENT = re.compile(
    r'(?i)\s*(?:(?P<markup><(?:\?xml|!doctype|html|table)\b)|(?P<json>(?:\[\s*)?\{\s*")|%PDF-)'
)
_ONE_QUOTED_CELL = re.compile(r'(?m)^"((?:[^"\n]|"")*)"[;,]*$')


class TextSheet(Sheet):
    """Lines of cells. `spaces_separate` allows for columns that are merely aligned."""

    def __init__(self, text: str, spaces_separate: bool = True) -> None:
        declared = _DECLARED.match(text)
        self._text = text[declared.end() :] if declared else text
        self.separator = declared[1] if declared else find_separator(text)
        if self.separator == SPACES and _ONE_QUOTED_CELL.match(text):
            # A spreadsheet that expected another separator saves each line as one cell.
            self._text = _ONE_QUOTED_CELL.sub(lambda cell: cell[1].replace('""', '"'), text)
            inner = find_separator(self._text)
            self._text, self.separator = (self._text, inner) if spaces_separate else (text, SPACES)
        if self.separator == SPACES and not spaces_separate:
            self.separator = ","

    def rows(self) -> Iterator[Row]:
        return self._rows(_lines(self._text))

    def body(self, first_line: int, width: int, is_ragged: bool) -> Body:
        start = 0
        for _ in range(first_line - 1):
            start = self._text.index("\n", start) + 1
        text, stop = self._text, len(self._text)
        while text.endswith("\n", start, stop):
            stop -= 1
        cuts = [start]
        while (end := text.find("\n", cuts[-1] + _PIECE_SIZE, stop)) >= 0:
            cuts.append(end + 1)
        encoded = lru_cache(maxsize=1)(partial(_encoded, text))  # most files are a single piece
        pieces = [partial(encoded, *span) for span in pairwise([*cuts, stop + 1])]
        if body := self._regular_body(pieces, first_line, width):
            return body
        text = text[start:stop]
        check_limit((text.count("\n") + 1) * width, MOST_CELLS, "cells")
        return gather(self._single_lines(text, first_line), width, is_ragged)

    def _regular_body(self, pieces: Sequence[Piece], first_line: int, width: int) -> Body | None:
        if self.separator == SPACES:
            return None
        return regular_body(pieces, self.separator, width, first_line)

    def _rows(self, lines: Iterator[str]) -> Iterator[Row]:
        if self.separator == SPACES:
            for number, line in enumerate(lines, 1):
                if cells := split_on_spaces(line):
                    check_limit(len(cells), MOST_COLUMNS, "columns")
                    yield Row(number, cells)
            return
        taken: list[str] = []
        number = 1
        try:
            for cells in self._reader(self._recorded(lines, taken)):
                if len(taken) > 1:  # a stray quote must not swallow the rows after it
                    list(self._reader(iter(taken), strict=True))
                if any(stripped := [" ".join(cell.split()) for cell in cells]):
                    yield Row(number, stripped)
                number += len(taken)
                taken.clear()
        except csv.Error:
            raise InputError(
                f"line {number} has a quote that is never closed, or a huge cell; correct it"
            ) from None

    def _recorded(self, lines: Iterator[str], taken: list[str]) -> Iterator[str]:
        for line in lines:
            check_limit(line.count(self.separator), MOST_COLUMNS, "columns")
            taken.append(line + "\n")
            yield taken[-1]

    def _reader(self, lines: Iterator[str], strict: bool = False) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=strict)

    def _single_lines(self, text: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
        """Each line is a row here, so that a stray quote costs no other."""
        for number, line in enumerate(_lines(text), first_line):
            if not line.strip(self.separator + ' \t"') or line.startswith(("# ", "```")):
                continue
            if self.separator == SPACES:
                yield number, split_on_spaces(line)
            elif '"' in line and len(line) < csv.field_size_limit():
                yield number, next(self._reader(iter((line,))))
            else:
                yield number, line.split(self.separator)


class LargeTextSheet(TextSheet):
    """A large UTF-8 file, of which only the start is decoded unless it proves untidy."""

    def __init__(self, path: Path, size: int, start: str) -> None:
        super().__init__(start)
        self._path, self._size = path, size

    def body(self, first_line: int, width: int, is_ragged: bool) -> Body:
        with self._path.open("rb") as file:
            cuts = [sum(len(file.readline()) for _ in range(first_line - 1))]
            while (end := file.seek(cuts[-1] + _PIECE_SIZE) + len(file.readline())) < self._size:
                cuts.append(end)
        pieces = [partial(self._piece, *span) for span in pairwise([*cuts, self._size])]
        if body := self._regular_body(pieces, first_line, width):
            return body
        whole = text_sheet(self._path.read_bytes(), None, spaces_separate=True)
        return whole.body(first_line, width, is_ragged)

    def _piece(self, start: int, end: int) -> bytes:
        with self._path.open("rb") as file:
            file.seek(start)
            data = file.read(end - start)
        return data.rstrip(b"\r\n") + b"\n" if end == self._size else data


def open_text(
    path: Path, encoding: str | None, is_trend: bool, is_growing: bool = False
) -> TextSheet:
    """`is_growing` leaves out a last line that has no end yet."""
    with path.open("rb") as file:
        data, size = file.read(_PEEK_BYTES), path.stat().st_size
        is_large = is_trend and not encoding and size >= LARGE_BYTES
        if is_large and not (is_growing and _ends_mid_line(path)) and (start := _utf8_lines(data)):
            _refuse_documents(start)
            return LargeTextSheet(path, size, start)
        data += file.read()
    return text_sheet(data, encoding, is_trend, is_growing)


def text_sheet(
    data: bytes, encoding: str | None, spaces_separate: bool, is_growing: bool = False
) -> TextSheet:
    if data.startswith(b"\x1f\x8b"):
        data, is_growing = gunzipped(data), False
    text, guess = decode(data, encoding)
    _refuse_documents(text)
    sheet = TextSheet(text[: text.rfind("\n") + 1] if is_growing else text, spaces_separate)
    sheet.guessed_encoding = guess
    return sheet


def _refuse_documents(text: str) -> None:
    """A web historian's `.xls` is often one of these, and must not pass for a mere note."""
    if found := _DOCUMENT.match(text):
        fix = "open it in Excel and save it as .xlsx" if found["markup"] else "export it as CSV"
        kind = "HTML or XML" if found["markup"] else "JSON" if found["json"] else "PDF"
        raise InputError(f"it is {kind}, which loopmon does not read; {fix}")


def _ends_mid_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read() != b"\n"


def _utf8_lines(data: bytes) -> str | None:
    whole_lines = data[: data.rfind(b"\n") + 1]
    has_other_ends = b"\r" in whole_lines and re.search(rb"\r(?!\n)", whole_lines)
    if b"\0" in whole_lines or has_other_ends or whole_lines.count(b"\n") < 100:
        return None
    try:
        return decode(whole_lines, "utf-8")[0]
    except InputError:
        return None


def _encoded(text: str, start: int, end: int) -> bytes:
    """The lines from `start` up to `end`, with the line end that the last may lack."""
    lines = text[start:end].encode(errors="replace")
    return lines if end <= len(text) else lines + b"\n"


def _lines(text: str) -> Iterator[str]:
    """Split a piece at a time, and a short one first, so that a look at the header is cheap."""
    start, size = 0, 4000
    while (end := text.find("\n", start + size)) >= 0:
        yield from text[start:end].split("\n")
        start, size = end + 1, _PIECE_SIZE
    yield from text[start:].split("\n")
