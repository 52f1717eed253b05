"""Step responses of second-order processes in closed form: the charts of the graphical methods."""

import math
from collections.abc import Callable

import scipy

from loopmon.api import Process

SMALLEST_RATIO = 0.01
"""A second lag below this share of the first is counted as dead time."""


def two_lag_response(time: float, ratio: float) -> float:
    """The step response of 1 / ((s + 1)(ratio s + 1)), for a ratio from 0 to 1."""
    if ratio > 1 - 1e-6:
        return 1 - (1 + time) * math.exp(-time)
    quick = ratio * math.exp(-time / ratio) if ratio else 0.0
    return 1 - (math.exp(-time) - quick) / (1 - ratio)


def underdamped_response(time: float, zeta: float) -> float:
    """The step response of 1 / (s² + 2 zeta s + 1), for zeta up to 1."""
    pitch = math.sqrt(1 - zeta * zeta)
    sine = math.sin(pitch * time) / pitch if pitch else time
    return 1 - math.exp(-zeta * time) * (zeta * sine + math.cos(pitch * time))


def inflection_time(ratio: float) -> float:
    """When 1 / ((s + 1)(ratio s + 1)) is steepest. Its slope there is exp(-that time)."""
    if ratio > 1 - 1e-6:
        return 1.0
    return ratio * math.log(ratio) / (ratio - 1) if ratio else 0.0


def read_chart(chart: Callable[[float], float], reading: float, low: float, high: float) -> float:
    """Where a monotonic `chart` has the value `reading`, or the nearer end if it has not."""
    at_low, at_high = chart(low) - reading, chart(high) - reading
    if at_low * at_high >= 0:
        return low if abs(at_low) <= abs(at_high) else high
    return float(scipy.optimize.brentq(lambda place: chart(place) - reading, low, high, xtol=1e-7))


def two_lag_process(gain: float, lag: float, ratio: float, delay: float) -> Process:
    """Lags of `lag` and `ratio` times that. A dead time read as negative is taken as none."""
    if ratio < SMALLEST_RATIO:
        return Process.fopdt(gain, lag, max(delay + ratio * lag, 0.0))
    return Process.from_lags(gain, (lag, ratio * lag), max(delay, 0.0))
