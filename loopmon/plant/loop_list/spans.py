"""A row's spans: two columns for the ends, or one for the range."""

import re
from typing import Literal

from loopmon.errors import InputError
from loopmon.plant.loop_list.row_reader import RowReader, split_quantity
from loopmon.plant.loop_list.units import are_different_measures, is_pv_unit

Span = tuple[float, float]

_RANGE = re.compile(
    r"(?P<low>[-+−]?[\d.,]*\d)(?P<unit>[^\d.]*?)(\.{2,3}|…|\bto\b|\bbis\b|[-–—~])\s*"
    r"(?P<high>[-+−]?\d.*)"
)
_SIGNALS = ((0, 1), (0, 5), (1, 5), (0, 10), (2, 10), (0, 20), (4, 20))  # fractions, V and mA
_MAY_BE_LIMIT = re.compile(r"(op|out|output|co|cv|mv)(lo|low|hi|high|min|max)")


def is_range(cell: str) -> bool:
    """`0-200 °C` and `0 to 200` are; `100-200` may be a drawing's number."""
    ends = _RANGE.fullmatch(cell)
    return bool(ends and (" to " in cell or is_pv_unit(split_quantity(ends["high"])[1], "")))


def read_span(entry: RowReader, signal: Literal["pv", "op"]) -> Span | None:
    """None where the row gives none. An output's missing end is 0 or 100."""
    low_name, high_name = f"{signal}_min", f"{signal}_max"
    (low, low_unit), (high, high_unit) = entry.quantity(low_name), entry.quantity(high_name)
    if high is None and re.search(r"\d", entry.text(f"{signal}_range")):
        return _of_range(entry, signal, low)
    if entry.faults.keys() & {low_name, high_name} or (low is None and high is None):
        return None
    if signal == "op":
        low, high = low or 0.0, 100.0 if high is None else high
    units = {unit for unit in (low_unit, high_unit) if unit}
    if low is None or high is None:
        entry.refuse(low_name if low is None else high_name, "give both ends of the span, or none")
    elif len(units) > 1 or units & {"k", "M"}:
        entry.refuse(high_name, "write both ends as plain numbers, in the unit of the trend")
    elif high <= low:
        entry.refuse(high_name, f"{high:g} is not above {low_name}, {low:g}; correct the span")
    else:
        name = high_name if high_name in entry.columns else low_name
        if signal == "pv":
            _check_unit(entry, name, high_unit or entry.columns[name].unit)
        else:
            _warn_of_limits(entry, name, (low, high))
        return low, high
    return None


def _check_unit(entry: RowReader, name: str, unit: str) -> None:
    if are_different_measures(unit, trend_unit := entry.text("units")):
        entry.ask(name, f"its unit is not the PV's. Give the span in {trend_unit}, like the trend")


def _warn_of_limits(entry: RowReader, name: str, span: Span) -> None:
    """`Out Max` is the end of the output's scale on some systems, and its limit on others."""
    word = entry.columns[name].word
    is_inside = span[0] >= 0 and span[1] <= 100 and span not in (*_SIGNALS, (0, 100))
    if is_inside and _MAY_BE_LIMIT.fullmatch(word) and word not in ("opmin", "opmax"):
        entry.warnings[name] = (
            "it is taken as the output's span, which scales the gain. If it is only a limit on the "
            "output, put _ before the headings of both ends; otherwise head them op_min and op_max"
        )


def _of_range(entry: RowReader, signal: str, zero: float | None) -> Span | None:
    """`0 to 400 °C`, or the span's width beside its zero, as PI keeps it."""
    name = f"{signal}_range"
    ends = _RANGE.fullmatch(entry.text(name))
    number, unit = split_quantity(ends["high"] if ends else entry.text(name))
    try:
        low, last = entry.parsed(ends["low"]) if ends else zero, entry.parsed(number)
    except InputError:
        low, last = None, 0.0
    high = last if ends else last + (low or 0.0)
    has_one_unit = unit not in ("k", "M") and (not ends or ends["unit"].strip() in ("", unit))
    unit = unit or entry.columns[name].unit
    is_meant = entry.columns[name].heading == name or entry.keyword("units") == "ma"
    if unit.casefold() == "ma" and not is_meant:
        entry.warnings[name] = (
            "a range in mA is taken for the signal on the wire, and is not used. If the trend is "
            f"in mA too, head the column {name}"
        )
        return None
    if low is not None and high > low and has_one_unit:
        if signal == "pv":
            _check_unit(entry, name, unit)
        return low, high
    entry.ask(name, "what are the ends of the span? Write them as 0 to 400")
    return None
