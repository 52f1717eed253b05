"""A PV that stays to one side of its setpoint."""

import numpy as np

from loopmon.api import Assessment, Assessor, Case, Declined, Finding
from loopmon.api.signals import median
from loopmon.assessors._common import pv_text

_ONE_SIDED = 0.95
_FEWEST_SAMPLES = 60


class Offset(Assessor):
    """Measures the control error, and reports a lasting offset."""

    name = "offset"
    order = 60

    def assess(self, case: Case) -> Assessment:
        trend = case.trend
        if trend.sp is None:
            raise Declined("there is no setpoint")
        error = trend.sp - trend.pv
        error = error[trend.regulating & np.isfinite(error)]
        if len(error) < _FEWEST_SAMPLES:
            raise Declined("the loop was hardly in automatic")
        figures = {
            "mean_absolute_error": float(np.abs(error).mean()),
            "error_deviation": float(error.std()),
        }
        to_one_side = max(np.count_nonzero(error > 0), np.count_nonzero(error < 0)) / len(error)
        if to_one_side < _ONE_SIDED or case.loop.objective == "averaging":
            return Assessment(figures=figures)
        first, second = (median(half) for half in np.array_split(error, 2))
        if not abs(second) > max(0.5 * abs(first), 2 * trend.noise):  # it is dying away
            return Assessment(figures=figures)
        offset = median(error)
        if case.controller and case.controller.ti is None:
            action = "Without integral action an offset is normal; add some if it matters."
        else:
            action = "Check that integral action is on, and that nothing limits the output."
        side = "below" if offset > 0 else "above"
        message = f"The PV stays {pv_text(case, abs(offset))} {side} its setpoint."
        return Assessment(
            (Finding("offset", message, action, evidence={"offset": offset}),), figures
        )
