"""No number is offered while its unit is in doubt."""

from dataclasses import dataclass

import numpy as np

from loopmon.api import Case, Finding
from loopmon.audit.result import Controller, RelativeRetune, Retune
from loopmon.audit.retuning.cautions import in_words
from loopmon.control.digits import number_text, significant

_OUTPUT_SPAN = "output_span"
_PERCENT = (0.0, 100.0)
_OVERTRAVEL = 10.0  # systems drive a valve this far past its ends to seat it
_MILLIAMPS = 20.5  # an output that stays below this may be a fraction, volts or milliamps
_SAME = 1.25  # gains or times within this factor are the same


@dataclass(frozen=True)
class UnitDoubt:
    """`allows_multiple` says that the present gain is known from the data, in whatever unit."""

    finding: Finding
    allows_multiple: bool


def unit_doubt(
    case: Case, controller: Controller | None, is_routine: bool = False
) -> UnitDoubt | None:
    """A correction that `is_routine` is worked out against the gain that is at work, so a multiple
    of that holds in any unit."""
    loop = case.loop
    if loop.unread_columns:
        columns = in_words([repr(heading) for heading in loop.unread_columns])
        message = (
            f"The loop list's column {columns} was not read, and may hold a setting or a span."
        )
        action = "Rename the column, or put _ before its heading if it is one of your own."
        return UnitDoubt(Finding("unread_column", message, action), allows_multiple=False)
    if controller and controller.is_confirmed:
        return None
    is_recovered = controller is not None and controller.origin == "recovered"
    is_scaled = controller is not None and is_recovered and _differs_in_gain_alone(case, controller)
    if is_recovered and controller and _runs_sixty_times_too_fast(case, controller):
        message = (
            "The output shows a sixtieth of the listed Ti, so the trend's times may be minutes."
        )
        action = "Give --time-unit min, or correct ti in the loop list."
        return UnitDoubt(Finding("time_unit", message, action), allows_multiple=False)
    if loop.pv_span is None:
        if not is_scaled:
            return None
        message = (
            "The PV span is not listed, and the listed gain is not the one that the output shows, "
            "so the gain's unit is in doubt."
        )
        action = "Add pv_min, pv_max, op_min and op_max to the loop list, and check kc."
        return UnitDoubt(Finding("pv_span", message, action), allows_multiple=True)
    if loop.op_span != _PERCENT and controller and _fits_percent_instead(case, controller):
        message = "The listed gain fits an output span of 0 to 100, and not the listed span."
        action = "Give op_min and op_max as the scale of the output's trend, not as its limits."
        return UnitDoubt(_span_finding(message, action), allows_multiple=True)
    if loop.op_span_is_listed or loop.op_span != _PERCENT:
        return None
    why = _why_not_percent(case) or (is_scaled and "the listed gain does not fit it")
    if not why:
        return None
    message = f"The output span is not listed, and 0 to 100 is in doubt because {why}."
    action = "Add op_min and op_max to the loop list, in the unit in which the output is logged."
    return UnitDoubt(_span_finding(message, action), is_recovered or is_routine)


def _span_finding(message: str, action: str) -> Finding:
    return Finding(_OUTPUT_SPAN, message, action, obstacle_rank=50)


def hides_the_gain(case: Case, controller: Controller | None) -> bool:
    """Whether the listed gain cannot be set against a model, for want of the output's span."""
    doubt = unit_doubt(case, controller)
    return doubt is not None and doubt.finding.code == _OUTPUT_SPAN and not doubt.allows_multiple


def as_multiple(retune: Retune, installed: Controller, doubt: UnitDoubt) -> RelativeRetune:
    pid = retune.pid
    factor = significant(pid.kc / installed.pid.in_form(pid.form).kc, 2)
    cautions = (doubt.finding.message, doubt.finding.action, *retune.cautions)
    return RelativeRetune(
        retune.rule, factor, pid.ti, pid.td, pid.setpoint_weight, retune.after, cautions
    )


def least_output_range(case: Case) -> float:
    """The output's range or, where its span is in doubt, as much of it as was seen."""
    if not any(finding.code == _OUTPUT_SPAN for finding in case.findings):
        return case.loop.op_range
    return float(np.nanmax(np.abs(case.trend.op)))


def _why_not_percent(case: Case) -> str | None:
    op = case.trend.op[np.isfinite(case.trend.op)]
    low, high = float(op.min()), float(op.max())
    if low < -_OVERTRAVEL or high > 100 + _OVERTRAVEL or high <= _MILLIAMPS:
        return f"the output runs from {number_text(low)} to {number_text(high)}"
    if slaves := case.loop.neighbours.slaves:
        return f"the output is the setpoint of {in_words(slaves)}"
    return None


def _runs_sixty_times_too_fast(case: Case, controller: Controller) -> bool:
    listed, seen = case.loop.settings, controller.pid
    if not (listed and listed.ti and seen.ti):
        return False
    return _is_about_one(60 * seen.ti / listed.ti)


def _fits_percent_instead(case: Case, controller: Controller) -> bool:
    listed = case.loop.settings
    if listed is None or controller.origin != "recovered":
        return False
    ratio = controller.pid.kc / listed.kc * case.loop.op_range / 100
    return _differs_in_gain_alone(case, controller) and _is_about_one(ratio)


def _differs_in_gain_alone(case: Case, controller: Controller) -> bool:
    """A wrong span scales the gain and leaves the times as they are."""
    listed, seen = case.loop.settings, controller.pid
    if listed is None:
        return False
    listed, seen = listed.in_form("ideal"), seen.in_form("ideal")
    ratio = (seen.ti or 1.0) / (listed.ti or 1.0)
    return _is_about_one(ratio) and not _is_about_one(seen.kc / listed.kc)


def _is_about_one(ratio: float) -> bool:
    return 1 / _SAME < ratio < _SAME
