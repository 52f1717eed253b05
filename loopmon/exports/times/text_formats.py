"""Dates and times of day, as text in any common form.

Cells are grouped by shape (every digit turned to 0). A pattern is matched once per shape, and
the digits of all cells of that shape are then read by position.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from loopmon.control.arrays import Flags, Floats, Indices
from loopmon.exports.options import DateOrder
from loopmon.sheets.column import Column, rows_by_code

CellKind = Literal["stamp", "date", "clock"]
DAY = 86400.0

_ZEROS = str.maketrans("123456789", "000000000")
_MONTH_STARTS = (
    "jan jän ene gen", "feb fév fev", "mar mär mrz mrt", "apr avr abr", "may mai mei maj mag",
    "jun juin giu", "jul juil lug", "aug aoû aou ago", "sep set", "oct okt out ott", "nov",
    "dec dez déc dic des",
)  # fmt: skip
# Abbreviations with two meanings, such as CST and IST, are left to the time zone option.
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1,
    "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "est": -5, "edt": -4, "mst": -7, "mdt": -6,
    "pst": -8, "pdt": -7,
}  # fmt: skip
_NAME = r"[^\W\d_]{3,10}"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DATE = (
    rf"(?P<a>0{{1,4}}|{_NAME})(?:st|nd|rd|th)?(?P<mark>[-/.年 ]) ?(?P<b>00?|{_NAME})"
    r"(?:st|nd|rd|th)?\.?[-/.,月 ] ?(?P<c>0{1,4})[日.]?"
)
_HALF = r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
_ZONE = r"(?: ?(?P<zone>z|[a-z]{3,4}))?(?: ?(?P<sign>[-+])(?P<zh>00?)(?::?(?P<zm>00))?)?"
_SECONDS = r"(?P<s>00?)(?:[.,;:](?P<f>0+))?"
_CLOCK = rf"(?:(?P<early>[上下])午 ?)?(?P<h>00?)[:.](?P<m>00?)(?:[:.]{_SECONDS})?{_HALF}{_ZONE}"
_COMPACT_DATE = "(?P<a>0000)(?P<b>00)(?P<c>00)"
_PATTERNS = [
    re.compile(rf"'?{pattern}(?:\[[\w/]+\])?", re.IGNORECASE)
    for pattern in (
        rf"{_WEEKDAY}{_DATE}(?:(?:[T_:-]|,? +| - ){_CLOCK})?",
        rf"{_COMPACT_DATE}[T _-](?P<h>00):?(?P<m>00)(?::?{_SECONDS})?{_ZONE}",
        rf"{_WEEKDAY}(?P<a>{_NAME}) +(?P<b>00?) {_CLOCK} (?P<c>0000)",
        rf"(?:(?P<days>0+) days?,? )?(?P<h>0{{1,4}}):(?P<m>00)(?::{_SECONDS})?{_HALF}{_ZONE}",
        r"(?P<m>00?):(?P<s>00)[.,](?P<f>0+)",
    )
]


@dataclass(frozen=True, eq=False)
class Stamps:
    """What each cell states, NaN where it does not.

    `fields` are a date's three numbers: as written where `is_open`, else as year, month, day.
    `clock` is seconds from midnight, and `offset` seconds east of UTC.
    """

    fields: NDArray[np.int64]
    is_open: Flags
    clock: Floats
    offset: Floats

    def days(self, order: DateOrder) -> Floats:
        """Days since 1970, with the open dates read in `order`; NaN where that is no date."""
        # A trend has few different dates, so only the rows where it changes are worked out.
        changes: Flags = np.logical_or.reduce(np.diff(self.fields, prepend=-1) != 0)
        changes[1:] |= self.is_open[1:] != self.is_open[:-1]
        fields = self.fields[:, changes]
        reordered = fields[[order.index(part) for part in "ymd"]]
        days = days_since_1970(*np.where(self.is_open[changes], reordered, fields))
        return days.take(np.cumsum(changes) - 1)


def days_since_1970(year: NDArray[Any], month: NDArray[Any], day: NDArray[Any]) -> Floats:
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (m.astype("datetime64[D]").astype(float) for m in (months, months + 1))
    is_date = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(is_date & (year >= 1000), first + day - 1, np.nan)


def shape_of(cell: str) -> str:
    return cell.translate(_ZEROS)


def kind_of(shape: str) -> CellKind | None:
    """Whether cells of this shape are a date, a time of day, or both."""
    spans = _spans(shape)
    if not spans:
        return None
    return "clock" if "a" not in spans else "stamp" if "m" in spans else "date"


def parse_stamps(column: Column) -> Stamps:
    text = column.stripped()
    count = text.count("\n") + 1
    stamps = Stamps(
        np.zeros((3, count), np.int64),
        np.zeros(count, bool),
        np.full(count, np.nan),
        np.full(count, np.nan),
    )
    shapes = shape_of(text) + "\n"
    first = shapes[: shapes.index("\n")]
    if len(shapes) == (len(first) + 1) * count and shapes == (first + "\n") * count:
        _fill(stamps, slice(None), first, text + "\n")
        return stamps
    cells = np.array(text.split("\n"), object)
    labels, codes = Column(shapes[:-1]).labels()
    for shape, rows in zip(labels, rows_by_code(codes), strict=True):
        _fill(stamps, rows, shape, "\n".join(cells[rows]) + "\n")
    return stamps


@lru_cache(maxsize=1024)
def _spans(shape: str) -> dict[str, slice]:
    """Where each part of a date or time lies in the shape; empty if it is neither."""
    spaced = re.sub(r"\s", " ", shape) if len(shape) < 70 else ""
    matches = filter(None, (pattern.fullmatch(spaced) for pattern in _PATTERNS))
    for found in matches:
        parts = {name: text for name, text in found.groupdict().items() if text}
        if "a" not in parts or _is_date(parts):
            return {name: slice(*found.span(name)) for name in parts}
    return {}


def _is_date(parts: dict[str, str]) -> bool:
    """Neither `1.234.567` nor `1 23 45` is."""
    names = [parts[key] for key in "ab" if parts[key][0] != "0"]
    ends = {parts["a"], parts["c"]}
    if len(names) > 1 or not all(map(_month, names)) or "000" in ends:
        return False
    return bool(ends & {"00", "0000"}) and (bool(names) or parts.get("mark") != " ")


def _month(name: str) -> int:
    starts = (tuple(month.split()) for month in _MONTH_STARTS)
    return next((n for n, month in enumerate(starts, 1) if name.lower().startswith(month)), 0)


class _Digits:
    """The cells of one shape."""

    def __init__(self, shape: str, text: str) -> None:
        self.spans = _spans(shape)
        self._shape = shape
        data = text.encode("ascii", "replace")  # one byte a character, whatever the script
        self._codes = np.frombuffer(data, np.uint8).reshape(-1, len(shape) + 1)

    def word(self, name: str) -> str:
        return self._shape[self.spans[name]].lower() if name in self.spans else ""

    def number(self, name: str) -> NDArray[np.int64]:
        word = self.word(name)
        if not word.isdigit():
            return np.full(len(self._codes), _month(word) if word else 0, np.int64)
        value = np.zeros(len(self._codes), np.int64)
        for digit in self._codes[:, self.spans[name]].T[:9]:
            value = value * 10 + (digit - ord("0"))
        return value


def _fill(stamps: Stamps, rows: Indices | slice, shape: str, text: str) -> None:
    if not _spans(shape):
        return
    digits = _Digits(shape, text)
    is_valid: Flags | bool = True
    if "m" in digits.spans:
        stamps.clock[rows] = _clock(digits)
        is_valid = np.isfinite(stamps.clock[rows])
    if "a" in digits.spans:
        first, second = digits.word("a"), digits.word("b")
        is_open = len(first) <= 2 and second.isdigit()
        places = "abc" if is_open or first == "0000" else "cba" if first.isdigit() else "cab"
        stamps.fields[:, rows] = np.array([digits.number(name) for name in places]) * is_valid
        stamps.is_open[rows] = is_open
    if "sign" in digits.spans:
        offset = digits.number("zh") * 3600 + digits.number("zm") * 60
        stamps.offset[rows] = offset if digits.word("sign") == "+" else -offset
    elif digits.word("zone") in _ZONE_HOURS:
        stamps.offset[rows] = _ZONE_HOURS[digits.word("zone")] * 3600


def _clock(digits: _Digits) -> Floats:
    hour, minute, second = (digits.number(name) for name in "hms")
    if half := digits.word("half") or digits.word("early"):
        hour = np.where(hour > 12, hour, hour % 12 + (12 if half in "p下" else 0))
    clock: Floats = hour * 3600.0 + minute * 60 + second
    if "days" in digits.spans:
        clock += digits.number("days") * DAY
    if "f" in digits.spans:
        clock += digits.number("f") / 10 ** min(len(digits.word("f")), 9)
    is_valid = (minute < 60) & (second <= 60)
    if "a" in digits.spans:
        is_valid &= clock <= DAY
    return np.where(is_valid, clock, np.nan)
