"""Finding the header among title rows, unit rows and the data."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from loopmon.errors import InputError
from loopmon.exports.headings import COUNT_ROW, TAG, VALUE, names_time, word_of
from loopmon.exports.times.text_formats import kind_of, shape_of
from loopmon.plant.tags import has_role, tag_key
from loopmon.sheets.numbers import readings
from loopmon.sheets.sheet import Row, Sheet

Kind = Literal["blank", "number", "stamp", "date", "clock", "text"]

_RUN = 25  # rows of data in a row that cannot be part of a preamble
_UNTIMED_WEIGHT = 0.05  # in that run, of a row that may as well be a setting and its value
_MOST_ROWS = 20_000
_MOST_CELLS = 1_000_000
_WITH_UNIT = re.compile(r"[-+]?0[0.,]* ?(%|°\w?)")


class NotATrendError(InputError):
    """The file can be read, but is something else: a note, say, or a loop list."""


@dataclass(frozen=True, eq=False)
class Header:
    """`names` is the header row, `above` and `below` the other rows before the data, and
    `sample` the first rows of data. `kinds` is what each column mostly holds there."""

    names: list[str]
    above: list[list[str]]
    below: list[list[str]]
    sample: list[Row]
    kinds: list[Kind]

    def cells(self, column: int) -> list[str]:
        """The sampled cells of a column that are not blank."""
        return [cell for row in self.sample if (cell := cell_at(row.cells, column))]


def cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def find_header(sheet: Sheet, wanted: Collection[str]) -> Header:
    """`wanted` are the keys of names that the user gave, which mark their row as the header."""
    rows, kinds, is_data = _head(sheet)
    if not rows:
        raise InputError("it is empty; export it again")
    last = max((index for index, flag in enumerate(is_data) if flag), default=len(rows))
    usual = Counter(_extent(row.cells) for row, flag in zip(rows, is_data, strict=True) if flag)
    width = usual.most_common(1)[0][0] if usual else 0
    candidates = [i for i in range(last) if not is_data[i] and not _is_count(rows[i])]
    scores = {i: _score(rows[i].cells, width, wanted) for i in candidates}
    at = max(candidates, key=scores.__getitem__, default=-1)
    data = [i for i in range(at + 1, len(rows)) if is_data[i]]
    if not data:
        if at >= 0 and scores[at][1] >= 2 and any(map(names_time, rows[at].cells)):
            raise InputError(f"it has no samples below its header in line {rows[at].line}")
        raise NotATrendError("it holds no rows of times and values, so it is not a trend export")
    width = max(len(rows[i].cells) for i in (max(at, 0), *data))
    names = [cell_at(rows[at].cells, column) if at >= 0 else "" for column in range(width)]
    return Header(
        names=[names[0].lstrip(";#% "), *names[1:]],
        above=[row.cells for row in rows[: max(at, 0)]],
        below=[row.cells for row in rows[at + 1 : data[0]]],
        sample=[rows[i] for i in data],
        kinds=[_usual_kind([kinds[i] for i in data], column) for column in range(width)],
    )


def _head(sheet: Sheet) -> tuple[list[Row], list[list[Kind]], list[bool]]:
    """The rows up to the first long run of data, their cells' kinds, and which are data."""
    rows, kinds, is_data = [], [], []
    run, cells = 0.0, 0
    for row in sheet.rows():
        rows.append(row)
        kinds.append(list(map(_kind, shape_of("\n".join(row.cells)).split("\n"))))
        is_data.append(_is_data(row, kinds[-1]))
        is_timed = kinds[-1][0] == "number" or not {"stamp", "clock"}.isdisjoint(kinds[-1])
        run = run + (1 if is_timed else _UNTIMED_WEIGHT) if is_data[-1] else 0
        cells += len(row.cells)
        if run >= _RUN and not _is_tag_table(rows[0]):
            break
        if len(rows) >= _MOST_ROWS or cells > _MOST_CELLS:
            break
    return rows, kinds, is_data


def _is_tag_table(first: Row) -> bool:
    return "ttagindex" in map(word_of, first.cells)


@lru_cache(maxsize=4096)
def _kind(shape: str) -> Kind:
    if not shape:
        return "blank"
    if "0" not in shape:
        return "text"
    is_number = readings(shape.replace("0", "1", 1)) or _WITH_UNIT.fullmatch(shape)
    return "number" if is_number else kind_of(shape) or "text"


def _is_data(row: Row, kinds: list[Kind]) -> bool:
    if _is_count(row):
        return False
    if "stamp" in kinds or "clock" in kinds or "date" in kinds or kinds[0] == "number":
        return True
    words = (cell for cell, kind in zip(row.cells, kinds, strict=True) if kind == "text")
    return "number" in kinds and not any(map(names_time, words))  # tags may be numbers


def _is_count(row: Row) -> bool:
    return COUNT_ROW in [cell[:16].lower() for cell in row.cells[:3]]


def _extent(cells: list[str]) -> int:
    return len(cells) if cells[-1] else max(i for i, cell in enumerate(cells, 1) if cell)


def _score(cells: list[str], width: int, wanted: Collection[str]) -> tuple[bool, int, int]:
    names = set(cells) - {""}
    known = sum(
        2 * (tag_key(name) in wanted)
        + (names_time(name) or has_role(name) or word_of(name) in (*TAG, *VALUE))
        for name in names
    )
    return _extent(cells) >= width - 1 or known >= 3, known, len(cells) - cells.count("")


def _usual_kind(rows: list[list[Kind]], column: int) -> Kind:
    counts = Counter([kinds[column] for kinds in rows if column < len(kinds)])
    del counts["blank"]
    if counts["stamp"]:  # a spreadsheet leaves the time off at midnight
        counts["stamp"] += counts.pop("date", 0)
    return max(counts, key=lambda kind: (counts[kind], kind != "text"), default="blank")
