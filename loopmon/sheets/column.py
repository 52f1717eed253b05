"""One column of a sheet, and the numbers in it."""

import math
import re
import unicodedata
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from loopmon.control.arrays import Flags, Floats, Indices
from loopmon.sheets.numbers import Decimal, readings
from loopmon.sheets.scanning import plain_numbers

_ABSENT = frozenset({"NULL", "null", "Null", "\\N", "None"})
_UNIT = re.compile(r"(?m)^[-+]?\d[\d.,]*( ?(?![eE][-+]?\d)[%°A-Za-zµ][^\n ]{0,9})$")


@dataclass(frozen=True, eq=False)
class Values:
    """Per cell a number, or NaN and the word that stood there. A blank cell has neither."""

    number: Floats
    word: NDArray[np.object_] | None
    is_blank: Flags

    def take(self, rows: Indices) -> "Values":
        word = None if self.word is None else self.word[rows]
        return Values(self.number[rows], word, self.is_blank[rows])


@dataclass(frozen=True, eq=False)
class Timestamps:
    """Seconds since 1970, on the wall clock unless `is_utc`, and NaN for a blank cell."""

    seconds: Floats
    is_utc: bool


class Column:
    """The cells as one text with a line each, which is compact and quick to search.

    Where the file states the type, `numbers` or `times` stand in for the text, with NaN for a
    blank cell and infinity for a bad one. With `codes` the text has each different cell once, and
    they say which of these a row holds.
    """

    numbers: Floats | None = None
    times: Timestamps | None = None
    codes: Indices | None = None

    def __init__(
        self,
        text: str = "",
        numbers: Floats | None = None,
        times: Timestamps | None = None,
        codes: Indices | None = None,
    ) -> None:
        self.text, self.numbers, self.times, self.codes = text, numbers, times, codes

    def holds(self, mark: Decimal) -> bool:
        return mark in self.text

    def timestamps(self) -> Timestamps | None:
        """The cells as times, where that is known without parsing their text."""
        return self.times

    def cells(self) -> list[str]:
        typed = self.times.seconds if self.times else self.numbers
        if typed is not None:
            return ["" if math.isnan(value) else f"{value:.15g}" for value in typed.tolist()]
        return self.stripped().split("\n")

    def stripped(self) -> str:
        if self.codes is not None:
            return "\n".join(np.array(Column(self.text).cells(), object)[self.codes].tolist())
        text = self.text
        if not text.isascii() or "\t" in text or (" " in text and _is_padded(text)):
            return "\n".join(map(str.strip, text.split("\n")))
        return text

    def take(self, rows: Indices) -> "Column":
        return Column("\n".join(map(self.cells().__getitem__, rows.tolist())))

    def labels(self) -> tuple[list[str], Indices]:
        """The different cells, and for each row which of them it holds."""
        if self.codes is not None:
            labels, codes = Column(self.text).labels()
            return labels, codes[self.codes]
        text = self.text + "\n"
        first = text[: text.index("\n") + 1]
        if self.text and text == first * (count := len(text) // len(first)):  # as a mode often is
            return [first.strip()], np.zeros(count, np.intp)
        return _factorised(self.cells())

    def values(self, decimal: Decimal = ".") -> Values:
        """`decimal` settles the cells that could be read with either mark."""
        if self.numbers is not None:
            number = np.where(np.isfinite(self.numbers), self.numbers, np.nan)
            return Values(number, None, np.isnan(self.numbers))
        if self.codes is not None:
            return Column(self.text).values(decimal).take(self.codes)
        if self.text[:1].isalpha():  # words, of which there are few different ones
            labels, codes = self.labels()
            return Column("\n".join(labels))._parsed(decimal).take(codes)
        return self._parsed(decimal)

    def _parsed(self, decimal: Decimal) -> Values:
        text = _without_units(self.stripped())
        number = plain_numbers(text, decimal)
        is_blank, odd = np.isnan(number), np.flatnonzero(np.isinf(number))
        if not len(odd):
            return Values(number, None, is_blank)
        cells = text.split("\n")
        rest = cells if len(odd) == len(cells) else [cells[row] for row in odd.tolist()]
        others = _floats(rest, decimal) or _cell_by_cell(rest, decimal)
        number[odd], is_blank[odd] = others.number, others.is_blank
        if others.word is None:
            return Values(number, None, is_blank)
        word = np.full(len(number), None, object)
        word[odd] = others.word
        return Values(number, word, is_blank)


def _is_padded(text: str) -> bool:
    return " \n" in text or "\n " in text or text[0] == " " or text[-1] == " "


def _without_units(text: str) -> str:
    """`41.2 %` is a number only where all the column is written so; `246 Timeout` is not."""
    if not re.search(r"(?m)^[-+]?\d[^\n]*[^\d\n]$|\d ?[A-Za-z]", text[:200]):
        return text
    found = _UNIT.search(text)
    if found and f"{text}\n".count(f"{found[1]}\n") == len(re.findall(r"(?m)^[-+]?\d", text)):
        return f"{text}\n".replace(f"{found[1]}\n", "\n")[:-1]
    return text


def _floats(cells: list[str], decimal: Decimal) -> Values | None:
    """Long or scientific numbers, if that is what all the cells are."""
    if decimal != "." or cells[0][0].isalpha() or "_" in "".join(cells):
        return None
    try:
        number = np.array(cells, np.float64)
    except ValueError:
        return None
    return Values(number, None, np.isnan(number)) if np.isfinite(number).all() else None


def _cell_by_cell(cells: list[str], decimal: Decimal) -> Values:
    labels, codes = _factorised(cells)
    number = np.array([_number(label, decimal) for label in labels])
    word, is_blank = np.full(len(labels), None, object), np.zeros(len(labels), bool)
    for index in np.flatnonzero(np.isnan(number)):
        if labels[index] in _ABSENT:
            is_blank[index] = True
        else:
            word[index] = unicodedata.normalize("NFKC", labels[index])
    return Values(number, word if any(word) else None, is_blank).take(codes)


def _number(cell: str, decimal: Decimal) -> float:
    if decimal == "." and "_" not in cell:
        try:
            value = float(cell)
        except ValueError:
            pass
        else:
            return value if math.isfinite(value) else math.nan
    found = readings(cell)
    return found.get(decimal, next(iter(found.values()), math.nan))


def _factorised(cells: list[str]) -> tuple[list[str], Indices]:
    index = {label: code for code, label in enumerate(dict.fromkeys(cells))}
    if len(index) == 1:
        return list(index), np.zeros(len(cells), np.intp)
    return list(index), np.fromiter(map(index.__getitem__, cells), np.intp, len(cells))


def rows_by_code(codes: Indices) -> list[Indices]:
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
