"""From a time column's cells to seconds."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from loopmon.control.arrays import Floats
from loopmon.errors import InputError
from loopmon.exports.headings import unit_in, words_of
from loopmon.exports.options import ReadOptions, TimeUnit
from loopmon.exports.times.columns import TimeSource
from loopmon.exports.times.date_order import read_days
from loopmon.exports.times.doubt import Doubt
from loopmon.sheets.column import Column
from loopmon.sheets.dates import DAY, DateOrder, Stamps, days_since_1970, parse_stamps

Basis = Literal["utc", "local", "elapsed", "daily", "hourly"]

_EXCEL_1970 = 25569.0
_SERIALS = (30_000, 70_000)  # 1982 to 2091
_EPOCHS = (6e8, 4.2e9)  # 1989 to 2103
_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY}


@dataclass(frozen=True, eq=False)
class Times:
    """Seconds for each row, NaN where it has none.

    A `local` time is counted from 1970 on the wall clock; `daily` and `hourly` ones start over.
    `doubt` is an open question that moves all the times together. `order` is that of day and
    month, where the dates leave no doubt about it.
    """

    seconds: Floats
    basis: Basis
    doubt: Doubt | None = None
    order: DateOrder | None = None


@dataclass(frozen=True, eq=False)
class TimeReader:
    """`numbers` reads a column of numbers, and `is_numeric` says which columns are.

    `is_dated` if the sheet's other time columns hold dates.
    """

    column: Callable[[int], Column]
    numbers: Callable[[int], Floats]
    is_numeric: Callable[[int], bool]
    options: ReadOptions
    is_dated: bool = False

    def read(self, source: TimeSource) -> Times:
        times = self._alone(source) if source.date is None else self._with_date(source, source.date)
        if source.milliseconds is not None:
            fraction = np.nan_to_num(self.numbers(source.milliseconds))
            if fraction.max() < 1000 and not np.nansum(times.seconds % 1):
                times = replace(times, seconds=times.seconds + fraction / 1000)
        if times.basis == "local" and {"utc", "gmt"} & {*words_of(source.heading)}:
            stated = re.search(r"(?i)(?:utc|gmt) ?([-+]\d\d?):?(\d\d)?", source.heading)
            hours, minutes = (stated[1], stated[2] or "0") if stated else ("0", "0")
            offset = int(hours) * 3600 + int(minutes) * (-60 if hours[0] == "-" else 60)
            return replace(times, seconds=times.seconds - offset, basis="utc")
        return times

    def _alone(self, source: TimeSource) -> Times:
        column = self.column(source.column)
        if known := column.timestamps():
            return Times(known.seconds, "utc" if known.is_utc else "local")
        if source.is_wincc:
            return _of_serials(self.numbers(source.column) / 1e6)
        if self.is_numeric(source.column):
            numbers = self.numbers(source.column)
            if self.is_dated and ((numbers > _SERIALS[0]) & (numbers < _SERIALS[1])).any():
                return _of_serials(numbers)
            return _of_numbers(numbers, source.heading, self.options.time_unit)
        stamps = parse_stamps(column)
        if not stamps.fields.any():
            return _of_clock(stamps, column, self.options.time_unit)
        days, order, doubt = read_days(stamps, column, self.options.date_order)
        seconds = days * DAY + np.nan_to_num(stamps.clock)
        if np.isnan(seconds).any() and re.search(r"(?m)^\d{5}[.,]\d+$", column.text):
            serials = self.numbers(source.column)  # cells that lost their date format
            serials[(serials < _SERIALS[0]) | (serials > _SERIALS[1])] = np.nan
            seconds = np.where(np.isnan(seconds), _of_serials(serials).seconds, seconds)
        return _zoned(Times(seconds, "local", doubt, order), stamps.offset)

    def _with_date(self, source: TimeSource, date: int) -> Times:
        clock, offset = self._time_of_day(source)
        column, order, doubt = self.column(date), None, None
        if column.times:
            days = column.times.seconds // DAY
        elif self.is_numeric(date):
            numbers = self.numbers(date)
            days = _compact_days(numbers) if np.nanmax(numbers) > 1e7 else numbers - _EXCEL_1970
        else:
            days, order, doubt = read_days(parse_stamps(column), column, self.options.date_order)
        if np.isfinite(days).sum() < np.isfinite(clock).sum() / 2:  # written only when it changes
            days = days[np.maximum.accumulate(np.where(np.isnan(days), 0, np.arange(len(days))))]
        return _zoned(Times(days * DAY + clock, "local", doubt, order), offset)

    def _time_of_day(self, source: TimeSource) -> tuple[Floats, Floats]:
        column = self.column(source.column)
        if column.times:
            return column.times.seconds % DAY, np.full(1, np.nan)
        if not self.is_numeric(source.column):
            stamps = parse_stamps(column)
            return stamps.clock, stamps.offset
        numbers = self.numbers(source.column)
        unit = self.options.time_unit or unit_in(source.heading)
        if unit in _SECONDS:
            return numbers * _SECONDS[unit], np.full(1, np.nan)
        if np.nanmax(numbers) > 1:
            raise InputError(
                f"{source.heading!r} holds numbers beside a date; give their unit with --time-unit"
            )
        return _whole_if_near(numbers * DAY), np.full(1, np.nan)


def _zoned(times: Times, offset: Floats) -> Times:
    if np.isnan(offset).all():
        return times
    return replace(times, seconds=times.seconds - offset, basis="utc")


def _of_clock(stamps: Stamps, column: Column, unit: TimeUnit | None) -> Times:
    is_read = np.isfinite(stamps.clock)
    example = column.cells()[int(is_read.argmax())]
    if re.fullmatch(r"\d+:\d\d[.,]\d+", example):  # how Excel shows a time with fractions
        return Times(stamps.clock, "hourly")
    if re.fullmatch(r"\d+:\d\d", example):
        if unit not in ("h", "min"):
            raise InputError(
                f"{example!r} may be hours and minutes, or minutes and seconds; "
                "say which with --time-unit h or min"
            )
        if unit == "min":
            return Times(stamps.clock / 60, "hourly")
    return Times(stamps.clock, "daily")


def _of_numbers(numbers: Floats, heading: str, chosen: TimeUnit | None) -> Times:
    known = numbers[np.isfinite(numbers)]
    middle = float(np.median(known)) if len(known) else 0.0
    unit = chosen or unit_in(heading)
    if unit == "excel" or (unit in (None, "d") and _are_serials(known, middle, heading)):
        return _of_serials(numbers)
    if unit:
        seconds = np.round(numbers * _SECONDS[unit], 6)
        return Times(seconds, "utc" if middle * _SECONDS[unit] > _EPOCHS[0] else "elapsed")
    if 1.98e13 < middle < 2.11e13:  # 20260302080000
        hours, minutes, seconds = numbers // 1e4 % 100, numbers // 100 % 100, numbers % 100
        clock = hours * 3600 + minutes * 60 + seconds
        return Times(_compact_days(numbers // 1e6) * DAY + clock, "local")
    for scale in (1.0, 1e3, 1e6, 1e9):
        if _EPOCHS[0] < middle / scale < _EPOCHS[1]:
            return Times(np.round(numbers / scale, 6), "utc")
    if middle > _EPOCHS[1] or re.search(r"[(\[][^)\]]+[)\]]", heading):
        raise InputError(f"the unit of {heading!r} is not known; give it with --time-unit")
    return Times(numbers, "elapsed")


def _are_serials(known: Floats, middle: float, heading: str) -> bool:
    """Seconds since midnight cover the same range, but do not move in such odd, tiny steps."""
    if not _SERIALS[0] < middle < _SERIALS[1]:
        return False
    steps = np.diff(np.unique(known))
    if not len(steps):
        return middle % 1 != 0
    is_round = np.allclose(known, np.round(known, 3), rtol=0, atol=1e-9)
    if not is_round:
        return bool(np.median(steps) < 0.05 or len(known) < 50)
    if np.median(steps) < 0.05:
        raise InputError(
            f"{middle:g} in {heading!r} may be seconds or an Excel date; "
            "say which with --time-unit s or excel"
        )
    return False


def _of_serials(serials: Floats) -> Times:
    return Times(_whole_if_near((serials - _EXCEL_1970) * DAY), "local")


def _whole_if_near(seconds: Floats) -> Floats:
    """Undo the rounding of days to a few decimals, which puts 08:00:00 at 07:59:59.971."""
    days = seconds[np.isfinite(seconds)] / DAY
    places = next((n for n in range(5, 9) if np.allclose(days, days.round(n), 0, 1e-10)), 9)
    error = 0.51 * DAY * 10.0**-places
    for digits in (0, 1, 2):
        if not (np.abs(seconds - np.round(seconds, digits)) > error).any():
            return np.round(seconds, digits)
    return np.round(seconds, 3)


def _compact_days(numbers: Floats) -> Floats:
    digits = np.nan_to_num(numbers).clip(0, 1e8).astype(np.int64)
    return days_since_1970(digits // 10_000, digits // 100 % 100, digits % 100)
