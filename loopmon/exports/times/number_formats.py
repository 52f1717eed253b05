"""Times as numbers: elapsed time, Unix time, Excel's serial dates, and 20260302080000."""

import re

import numpy as np

from loopmon.control.arrays import Flags, Floats
from loopmon.errors import InputError
from loopmon.exports.headings import unit_in
from loopmon.exports.options import TimeUnit
from loopmon.exports.times.text_formats import DAY, days_since_1970
from loopmon.exports.times.types import Times

_EXCEL_1970 = 25569.0
_SERIALS = (30_000, 70_000)  # 1982 to 2091
_EPOCHS = (6e8, 4.2e9)  # 1989 to 2103
_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY}


def of_numbers(numbers: Floats, heading: str, chosen: TimeUnit | None) -> Times:
    known = numbers[np.isfinite(numbers)]
    middle = float(np.median(known)) if len(known) else 0.0
    unit = chosen or unit_in(heading)
    if unit == "excel" or (unit in (None, "d") and _are_serials(known, middle, heading)):
        return of_serials(numbers)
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


def of_serials(serials: Floats) -> Times:
    return Times(_whole_if_near((serials - _EXCEL_1970) * DAY), "local")


def seconds_of_day(numbers: Floats, heading: str, chosen: TimeUnit | None) -> Floats:
    """Numbers that are the time of day beside a date."""
    unit = chosen or unit_in(heading)
    if unit in _SECONDS:
        return numbers * _SECONDS[unit]
    if np.nanmax(numbers) > 1:
        raise InputError(
            f"{heading!r} holds numbers beside a date; give their unit with --time-unit"
        )
    return _whole_if_near(numbers * DAY)


def days_of(numbers: Floats) -> Floats:
    """Days since 1970, from dates like 20260302 or Excel's serial numbers."""
    return _compact_days(numbers) if np.nanmax(numbers) > 1e7 else numbers - _EXCEL_1970


def may_be_serials(numbers: Floats) -> Flags:
    return (numbers > _SERIALS[0]) & (numbers < _SERIALS[1])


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
