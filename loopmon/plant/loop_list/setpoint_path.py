"""How a row's controller softens a setpoint move: its setpoint weight and its ramp."""

from loopmon.plant.loop import Loop
from loopmon.plant.loop_list.row_reader import RowReader
from loopmon.plant.loop_list.units import is_percent_of_span, is_pv_unit, split_rate
from loopmon.plant.profile import SECONDS


def setpoint_weight(entry: RowReader) -> float | None:
    weight = entry.number("setpoint_weight")
    if weight is not None and not 0 <= weight <= 1:
        entry.refuse("setpoint_weight", "it must be from 0 to 1, where 1 is the whole move")
        return None
    return weight


def setpoint_ramp(entry: RowReader, loop: Loop) -> float | None:
    """In PV units a second. 0 is no limit, as on the controllers."""
    name = "setpoint_ramp"
    rate, written = (None, "") if entry.keyword(name) == "off" else entry.quantity(name)
    if not rate:
        return None
    stated = written or entry.columns[name].unit or "/s"
    amount, per = split_rate(stated)
    is_a_flow = (loop.units or loop.kind == "flow") and is_pv_unit(stated, loop.units)
    if rate < 0:
        entry.refuse(name, "it cannot be negative; leave it blank for no ramp")
    elif per is None or is_a_flow:
        fix = "write it as 2 /min for PV units a minute, or with /s or /h"
        entry.refuse(name, f"the unit {stated!r} is not clear; {fix}")
    elif not amount or is_pv_unit(amount, loop.units):
        return rate / SECONDS[per]
    elif is_percent_of_span(amount) and loop.pv_span:
        return rate / 100 * (loop.pv_span[1] - loop.pv_span[0]) / SECONDS[per]
    else:
        fix = f"write it in {loop.units or 'PV units'}"
        fix = "give pv_min and pv_max" if is_percent_of_span(amount) else fix
        entry.refuse(name, f"{stated!r} cannot be turned into PV units; {fix}")
    return None
