"""One row of the loop list, read cell by cell so that every bad cell is reported."""

import re
import unicodedata
from collections.abc import Mapping
from typing import TypeVar

from loopmon.errors import InputError
from loopmon.plant.loop_list.columns import ListColumn, ListHeader
from loopmon.sheets.numbers import ListDecimal, parse_number

Choice = TypeVar("Choice")

_BLANKS = frozenset({"", "-", "--", "–", "—", "n/a", "na", "n.a.", "none", "null"})
_QUANTITY = re.compile(
    r"(?P<number>.*?\d[.,]?(?:[eE][-+]?\d+)?)(?:\s*(?=[^\W\d]|[%°/])|\s+(?=1/))(?P<unit>.+)"
)
_PLC_TIME = re.compile(r"(?i)^t(ime)?#(?=[\d.]+[a-z]+$)")  # T#40s
_EXPONENT = re.compile(r"[eE][-+]?\d+")


def split_quantity(cell: str) -> tuple[str, str]:
    """`2.5 min` as its number and its unit."""
    found = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", cell))
    if not found or _EXPONENT.fullmatch(found["unit"]):
        return cell, ""
    return found["number"], found["unit"]


class RowReader:
    """A row's cells by column. A bad cell reads as blank, and is noted in `faults`.

    `doubts` are remarks, and `questions` what must be answered before settings are offered.
    `warnings` say how a cell was taken where its author may have meant something else.
    `understood` has the places of those `others` that the row's system knows.
    """

    def __init__(self, cells: list[str], header: ListHeader, decimal: ListDecimal) -> None:
        self.columns, self.others = dict(header.columns), header.others
        self.faults: dict[str, str] = {}
        self.doubts: dict[str, str] = {}
        self.questions: dict[str, str] = {}
        self.warnings: dict[str, str] = {}
        self.understood: set[int] = set()
        self._decimal, self._cells = decimal, cells

    def refuse(self, name: str, why: str) -> None:
        self.faults.setdefault(name, why)

    def ask(self, name: str, question: str) -> None:
        self.questions.setdefault(name, question)

    def take(self, name: str, column: ListColumn) -> None:
        """In this row, read `name` from one of the other columns."""
        self.columns[name] = column

    def cell(self, column: ListColumn) -> str:
        return self._cells[column.index] if column.index < len(self._cells) else ""

    def is_blank(self, column: ListColumn) -> bool:
        return self.cell(column).casefold() in (*_BLANKS, "off")

    def raw(self, name: str) -> str:
        return self.cell(self.columns[name]) if name in self.columns else ""

    def parsed(self, number: str) -> float:
        return parse_number(number, self._decimal)

    def text(self, name: str) -> str:
        """Empty for the marks that people put in place of a blank."""
        cell = self.raw(name)
        return "" if cell.casefold() in _BLANKS else cell

    def keyword(self, name: str) -> str:
        """In lower case, without a closing period or the wide letters of an Asian keyboard."""
        return unicodedata.normalize("NFKC", self.text(name)).casefold().removesuffix(".")

    def items(self, name: str) -> list[str]:
        return [item for part in re.split(r"[;,|\n]", self.text(name)) if (item := part.strip())]

    def choice(self, name: str, words: Mapping[str, Choice], offered: str) -> Choice | None:
        """`words` are spelt in lower case, without spaces or hyphens."""
        word = re.sub(r"[\s_\-‐-―]", "", self.keyword(name))
        if word and word not in words:
            self.refuse(name, f"{self.raw(name)!r} is not known; use {offered}")
        return words.get(word)

    def quantity(self, name: str) -> tuple[float | None, str]:
        """The cell's number, and the unit written in the cell."""
        number, unit = split_quantity(_PLC_TIME.sub("", self.text(name)))
        if not number:
            return None, ""
        try:
            return self.parsed(number), unit
        except InputError as error:
            fix = "" if ";" in str(error) else "; write one, or leave the cell blank"
            self.refuse(name, f"{error}{fix}")
            return None, ""

    def number(self, name: str) -> float | None:
        value, unit = self.quantity(name)
        if unit:
            self.refuse(name, f"{self.raw(name)!r} is not a plain number; remove {unit!r}")
        return None if unit else value
