"""A valve that does not move at all."""

import numpy as np

from loopmon.api import Case, Finding
from loopmon.api.signals import runs
from loopmon.assessors._common import pv_text, spans_of

_UNMET = 0.1  # of the setpoint: a flow this far off is plainly not being delivered
_FUTILE_TRAVEL = 0.25  # of the output's range, which any working valve shows in its flow
_UNMOVED = 0.2  # of the error: the most that the flow through a seized valve changes


def find_seized(case: Case) -> Finding | None:
    """A flow that stays far from its setpoint for most of the window, whatever the output does.

    Only a flow is sure to answer its valve, so no other kind of loop is judged this way.
    """
    trend = case.trend
    if case.loop.kind != "flow" or trend.sp is None:
        return None
    error = trend.sp - trend.pv
    unmet = (np.abs(error) > _UNMET * np.abs(trend.sp)) & trend.closed & trend.recorded
    for start, stop in runs(unmet & ~trend.saturated, max(int(trend.running.sum()) // 2, 30)):
        spell, tenth = slice(start, stop), (stop - start) // 10
        travel = 100 * abs(trend.op[stop - 1] - trend.op[start]) / case.loop.op_range
        change = abs(trend.pv[spell][-tenth:].mean() - trend.pv[spell][:tenth].mean())
        shortfall = abs(float(error[spell].mean()))
        if travel >= 100 * _FUTILE_TRAVEL and change < _UNMOVED * shortfall:
            stuck = np.zeros(len(trend), bool)
            stuck[spell] = True
            return Finding(
                "stiction",
                f"The valve seems stuck: the output travelled {travel:.0f}% of its range and the "
                f"flow did not answer, staying {pv_text(case, shortfall)} from its setpoint.",
                "Check in the field that the stem moves. If it does, look for a stopped pump, a "
                "shut block valve or a dead flow meter.",
                verdict="fault",
                evidence={"band": float(travel), "error": shortfall},
                spans=spans_of(trend, stuck),
                voids_model=True,
                bars_retune=True,
                topic="stiction",
            )
    return None
