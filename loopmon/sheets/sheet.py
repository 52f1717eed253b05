"""A grid of cells, whatever kind of file holds it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from loopmon.control.arrays import Indices
from loopmon.sheets.column import Column

_CELLS_AT_ONCE = 500_000
_RARE = 0.02  # share of short rows below which they are damage, and above which a habit


@dataclass(frozen=True)
class Row:
    """Stripped cells, and the line (or a workbook's row) on which they start, counted from 1."""

    line: int
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Body:
    """The rows below a header, by column. `numbering` has their lines, and `misshapen` those that
    were left out for having too many or too few cells."""

    column: Callable[[int], Column]
    numbering: Indices | range
    misshapen: Sequence[int] = ()

    @property
    def length(self) -> int:
        return len(self.numbering)

    @cached_property
    def lines(self) -> Indices:
        """Only messages need them, so a large and tidy file goes without."""
        lines = self.numbering
        return np.arange(lines.start, lines.stop) if isinstance(lines, range) else lines


class Sheet(ABC):
    """`separator` is empty unless the sheet is delimited text."""

    name = ""
    separator = ""
    guessed_encoding: str | None = None

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """The rows that are not empty."""

    def body(self, first_line: int, width: int, is_ragged: bool) -> Body:
        """`width` columns from `first_line` on. `is_ragged` if they may end at different rows."""
        rows = ((row.line, row.cells) for row in self.rows() if row.line >= first_line)
        return gather(rows, width, is_ragged=True)


def gather(rows: Iterable[tuple[int, list[str]]], width: int, is_ragged: bool) -> Body:
    """Turn numbered rows into columns, some at a time, since a string per cell is bulky."""
    pieces: list[list[str]] = [[] for _ in range(width)]
    lines: list[int] = []
    long: list[int] = []
    short: list[int] = []
    source = iter(rows)
    while some := list(islice(source, max(_CELLS_AT_ONCE // width, 1))):
        kept = []
        for line, cells in some:
            if len(cells) > width and "".join(cells[width:]).strip():
                long.append(line)
                continue
            if len(cells) < width:
                short.append(len(lines))
            kept.append(cells + [""] * (width - len(cells)))
            lines.append(line)
        for piece, column in zip(pieces, zip(*kept, strict=False), strict=False):
            piece.append("\n".join(column))
    columns = [Column("\n".join(piece)) for piece in pieces]
    numbered = np.array(lines, np.intp)
    if is_ragged or not 0 < len(short) <= max(_RARE * len(lines), 1):
        return Body(columns.__getitem__, numbered, long)
    # A cell that went missing in the middle would shift its neighbours into the wrong columns.
    whole = np.delete(np.arange(len(lines)), short)
    misshapen = sorted(long + numbered[short].tolist())
    return Body(lambda index: columns[index].take(whole), numbered[whole], misshapen)
