"""The quick way through delimited text in which every row has all its cells.

Plain numbers and ISO times are read straight from the bytes. A column's text is only made when it
is asked for, so a large file is never in memory as a whole.
"""

import mmap
import os
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from loopmon.control.arrays import Flags, Floats
from loopmon.errors import InputError
from loopmon.sheets import scanning
from loopmon.sheets.column import Column, Timestamps, Values
from loopmon.sheets.decoding import decode
from loopmon.sheets.limits import MOST_CELLS, check_limit
from loopmon.sheets.numbers import Decimal
from loopmon.sheets.sheet import Body

Piece = Callable[[], bytes]
"""Gives some whole lines of the text, each with its line end."""

T = TypeVar("T")

_MOST_THREADS = 4
_HUGE_BYTES = 2**22
_NARROW = 6  # columns


def regular_body(
    pieces: Sequence[Piece], separator: str, width: int, first_line: int
) -> Body | None:
    """None unless the text is UTF-8, and each line that is not empty has `width` cells."""
    if found := regular_columns(pieces, separator, width):
        return Body(found[0].__getitem__, range(first_line, first_line + found[1]))
    is_filled = np.concatenate([_are_filled(piece()) for piece in pieces])
    filled = [partial(_without_empty_lines, piece) for piece in pieces]
    if not is_filled.all() and (found := regular_columns(filled, separator, width)):
        return Body(found[0].__getitem__, first_line + np.flatnonzero(is_filled))
    return None


def regular_columns(
    pieces: Sequence[Piece], separator: str, width: int
) -> tuple[list[Column], int] | None:
    """The columns and their length, if every line has `width` cells."""
    counts, are_utf8 = zip(
        *_each(lambda index: _count_lines(pieces[index]()), len(pieces)), strict=True
    )
    check_limit(sum(counts) * width, MOST_CELLS, "cells")
    if not all(are_utf8) or not separator.isascii() or separator in '".-+eE':
        return None
    rows = _Rows(pieces, counts, separator, width)
    if not rows.scan():
        return None
    return [_ScannedColumn(rows, index) for index in range(width)], sum(counts)


class _Scan(NamedTuple):
    data: scanning.Bytes
    starts: scanning.Offsets
    kinds: scanning.Bytes


class _Rows:
    """`kinds` says what the cells of each column hold."""

    def __init__(
        self, pieces: Sequence[Piece], counts: Sequence[int], separator: str, width: int
    ) -> None:
        self._pieces, self._counts, self._separator = pieces, counts, separator
        self._values = _empty_table(width, sum(counts))
        self.kinds = np.zeros(width, np.uint8)
        self._texts: dict[int, str] = {}
        self._only: _Scan | None = None  # a text of one piece is scanned once

    def scan(self) -> bool:
        firsts = np.cumsum([0, *self._counts]).tolist()

        def kinds_in(index: int) -> scanning.Bytes | None:
            found = self._scan_piece(index, self._values, firsts[index])
            self._only = found if len(self._pieces) == 1 else None
            return found.kinds if found else None

        for kinds in _each(kinds_in, len(self._pieces)):
            if kinds is None:
                return False
            self.kinds |= kinds
        return True

    def column(self, index: int) -> Floats:
        """One tag that is kept must not keep a wide file's others in memory."""
        column: Floats = self._values[index]
        return column if len(self._values) <= _NARROW else column.copy()

    def text(self, column: int) -> str:
        """One pass serves all the columns that are like this one in holding other text or not."""
        if column not in self._texts:
            is_text = self.kinds & scanning.OTHER
            alike = np.flatnonzero(is_text == is_text[column]).tolist()
            parts = _each(lambda index: self._cells(index, alike), len(self._pieces))
            for index, cells in zip(alike, zip(*parts, strict=True), strict=True):
                self._texts[index] = decode(b"".join(cells), "utf-8")[0][:-1]
        return self._texts[column]

    def _cells(self, index: int, columns: list[int]) -> list[bytes]:
        shape = len(self.kinds), self._counts[index]
        found = self._only or self._scan_piece(index, np.empty(shape), 0)
        if found is None:
            raise InputError("it changed while it was being read; try again")
        data, starts, _ = found
        out, separator = np.empty_like(data), ord(self._separator)
        return [
            out[: scanning.copy_cells(data, separator, starts[:, column].copy(), out)].tobytes()
            for column in columns
        ]

    def _scan_piece(self, index: int, values: Floats, first: int) -> _Scan | None:
        piece = self._pieces[index]()
        data, kinds = np.frombuffer(piece, np.uint8), np.zeros_like(self.kinds)
        starts = np.empty((self._counts[index], len(kinds)), np.uint32)
        is_regular = piece.endswith(b"\n") and scanning.scan_rows(
            data, ord(self._separator), values, first, starts, kinds
        )
        return _Scan(data, starts, kinds) if is_regular else None


class _ScannedColumn(Column):
    def __init__(self, rows: _Rows, index: int) -> None:
        self._rows, self._index = rows, index
        self._kind = int(rows.kinds[index])

    @cached_property
    def text(self) -> str:  # type: ignore[override]
        return self._rows.text(self._index)

    def holds(self, mark: Decimal) -> bool:
        return (mark == "." or bool(self._kind & scanning.OTHER)) and super().holds(mark)

    def values(self, decimal: Decimal = ".") -> Values:
        if self._kind != scanning.NUMBER or decimal != ".":
            return super().values(decimal)
        number = self._rows.column(self._index)
        return Values(number, None, np.isnan(number))

    def timestamps(self) -> Timestamps | None:
        if self._kind not in (scanning.LOCAL_TIME, scanning.UTC_TIME):
            return None
        return Timestamps(self._rows.column(self._index), self._kind == scanning.UTC_TIME)


def _empty_table(width: int, length: int) -> Floats:
    """For a large one NumPy would ask for huge pages. On a virtual machine those may have to be
    fetched from the host, which takes longer than filling them."""
    if (size := 8 * width * length) < _HUGE_BYTES or sys.platform != "linux":
        return np.empty((width, length))
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY)).reshape(width, length)


def _count_lines(piece: bytes) -> tuple[int, bool]:
    """Its lines, and whether it is UTF-8."""
    count = int(np.count_nonzero(np.frombuffer(piece, np.uint8) == ord("\n")))
    return count, piece.isascii() or piece.decode(errors="ignore").encode() == piece


def _are_filled(piece: bytes) -> Flags:
    data = np.frombuffer(piece, np.uint8)
    ends = np.flatnonzero(data == ord("\n"))
    is_filled: Flags = np.diff(ends, prepend=-1) > 1 + (data[ends - 1] == ord("\r"))
    return is_filled


def _without_empty_lines(piece: Piece) -> bytes:
    return re.sub(rb"\n(?:\r?\n)+", b"\n", b"\n" + piece())[1:]


def _each(work: Callable[[int], T], count: int) -> Iterable[T]:
    if count == 1:
        return [work(0)]
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as threads:
        return list(threads.map(work, range(count)))
