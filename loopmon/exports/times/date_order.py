"""Whether 02/03/2026 is in March or in February."""

import re

import numpy as np

from loopmon.control.arrays import Floats
from loopmon.errors import InputError
from loopmon.exports.options import DateOrder
from loopmon.exports.times.text_formats import Stamps, days_since_1970
from loopmon.exports.times.types import Doubt
from loopmon.sheets.column import Column

_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_CLOSER = 5.0  # how many times closer together one reading's dates must be, to be the true ones
_NEARLY_ALL = 0.99


def read_days(
    stamps: Stamps, column: Column, chosen: DateOrder | None
) -> tuple[Floats, DateOrder | None, Doubt | None]:
    """Days since 1970, and either the order that the dates prove or the doubt about it.

    The true order is the one in which the dates exist, and then follow one another closely.
    """
    if not stamps.is_open.any():
        return stamps.days("ymd"), None, None
    example = column.cells()[int(stamps.is_open.argmax())]
    readings = {order: stamps.days(order) for order in [chosen or "dmy", *_orders(example)]}
    valid = {order: int(np.isfinite(days).sum()) for order, days in readings.items()}
    possible = [order for order in valid if valid[order] >= _NEARLY_ALL * max(valid.values())]
    if chosen:
        if chosen not in possible:
            cell = column.cells()[int((np.isnan(readings[chosen]) & stamps.is_open).argmax())]
            raise InputError(f"{cell!r} is no date with --date-order {chosen}; correct the option")
        return readings[chosen], chosen, None
    steps = {order: _usual_step(readings[order]) for order in _orders(example) if order in possible}
    best, *others = (order for order in steps if steps[order] < _CLOSER * min(steps.values()))
    days = readings[best]
    _check_not_swapped(stamps, days)
    rivals = [order for order in others if not np.array_equal(readings[order], days, True)]
    is_dotted = best == "dmy" and re.match(r"\d+\.", example)  # never month first
    if not rivals or is_dotted:
        return days, best if is_dotted or not others else None, None
    question = (
        f"{example!r} may be {_ORDER_WORDS[best]} or {_ORDER_WORDS[rivals[0]]}; "
        f"say which with --date-order {best} or {rivals[0]}"
    )
    if any(_range(readings[order] - days) > 1 for order in rivals):
        raise InputError(question)
    return days, None, Doubt(f"the date was taken as {_ORDER_WORDS[best]}", question)


def _orders(example: str) -> list[DateOrder]:
    """The orders that are in use for dates like this one, the likeliest first."""
    orders: list[DateOrder] = ["mdy", "dmy"] if example.upper().endswith("M") else ["dmy", "mdy"]
    return [*orders, "ymd"] if re.match(r"\d\d([-/])\d\d\1\d\d\b", example) else orders


def _usual_step(days: Floats) -> float:
    different = np.unique(days[np.isfinite(days)])
    return float(np.median(np.diff(different))) if len(different) > 1 else 1.0


def _check_not_swapped(stamps: Stamps, days: Floats) -> None:
    """A spreadsheet in the wrong locale converts only the dates up to the 12th, and swaps them."""
    converted = ~stamps.is_open & np.isfinite(days)
    if not converted.any():
        return
    year, month, day = stamps.fields[:, converted]
    swapped = days.copy()
    swapped[converted] = days_since_1970(year, day, month)
    if np.isfinite(swapped[converted]).all() and _CLOSER * _range(swapped) < _range(days):
        raise InputError(
            "a spreadsheet has swapped day and month in the dates up to the 12th; "
            "use the file as the historian wrote it"
        )


def _range(days: Floats) -> float:
    known = days[np.isfinite(days)]
    return float(np.ptp(known)) + 1 if len(known) else np.inf
