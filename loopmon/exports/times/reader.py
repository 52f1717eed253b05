"""From the cells of a time column to seconds, in whichever format they are."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from loopmon.control.arrays import Floats
from loopmon.errors import InputError
from loopmon.exports.headings import words_of
from loopmon.exports.options import ReadOptions, TimeUnit
from loopmon.exports.times.date_order import read_days
from loopmon.exports.times.number_formats import (
    days_of,
    may_be_serials,
    of_numbers,
    of_serials,
    seconds_of_day,
)
from loopmon.exports.times.text_formats import DAY, Stamps, parse_stamps
from loopmon.exports.times.types import Times, TimeSource
from loopmon.sheets.column import Column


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
            return of_serials(self.numbers(source.column) / 1e6)
        if self.is_numeric(source.column):
            numbers = self.numbers(source.column)
            if self.is_dated and may_be_serials(numbers).any():
                return of_serials(numbers)
            return of_numbers(numbers, source.heading, self.options.time_unit)
        stamps = parse_stamps(column)
        if not stamps.fields.any():
            return _of_clock(stamps, column, self.options.time_unit)
        days, order, doubt = read_days(stamps, column, self.options.date_order)
        seconds = days * DAY + np.nan_to_num(stamps.clock)
        if np.isnan(seconds).any() and re.search(r"(?m)^\d{5}[.,]\d+$", column.text):
            serials = self.numbers(source.column)  # cells that lost their date format
            serials = np.where(may_be_serials(serials), serials, np.nan)
            seconds = np.where(np.isnan(seconds), of_serials(serials).seconds, seconds)
        return _zoned(Times(seconds, "local", doubt, order), stamps.offset)

    def _with_date(self, source: TimeSource, date: int) -> Times:
        clock, offset = self._time_of_day(source)
        column, order, doubt = self.column(date), None, None
        if column.times:
            days = column.times.seconds // DAY
        elif self.is_numeric(date):
            days = days_of(self.numbers(date))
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
        return seconds_of_day(numbers, source.heading, self.options.time_unit), np.full(1, np.nan)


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
