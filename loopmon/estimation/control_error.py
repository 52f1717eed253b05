"""The control error while a loop regulates, and how large it usually is."""

import numpy as np

from loopmon.control.arrays import Floats
from loopmon.trends.quantiles import median
from loopmon.trends.trend import Trend


def regulated_error(trend: Trend) -> Floats:
    """Setpoint less PV, over the samples in which the loop regulates."""
    assert trend.sp is not None
    error: Floats = (trend.sp - trend.pv)[trend.regulating & np.isfinite(trend.sp)]
    return error


def usual_size(values: Floats) -> float:
    """A standard deviation about the median that the odd large swing does not affect."""
    return 1.48 * median(np.abs(values - median(values))) if len(values) else 0.0
