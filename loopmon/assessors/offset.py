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
        first, second = (median(half) for half in np.array_split(error, 2))
        offset = median(error)
        is_lasting = abs(second) > max(0.5 * abs(first), 2 * trend.noise)
        if (error * offset > 0).mean() < _ONE_SIDED or not is_lasting:
            return Assessment(figures=figures)
        if case.loop.objective == "averaging":
            return Assessment(figures=figures)
        if case.controller and case.controller.ti is None:
            action = "Without integral action an offset is normal; add some if it matters."
        else:
            action = "Check that integral action is on, and that nothing limits the output."
        side = "below" if offset > 0 else "above"
        message = f"The PV stays {pv_text(case, abs(offset))} {side} its setpoint."
        return Assessment(
            (Finding("offset", message, action, evidence={"offset": offset}),), figures
        )
