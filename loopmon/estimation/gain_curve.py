"""How a process's gain changes with the operating point, as behind a curved valve."""

import math

import numpy as np

from loopmon.control.process import Process
from loopmon.estimation.instruments import orthonormal
from loopmon.estimation.prediction import Predictor, response
from loopmon.estimation.spread import slopes_of
from loopmon.estimation.stretches import from_rest
from loopmon.trends.quantiles import quantiles

_PLAIN = 64.0  # a fall in chi-square of eight standard deviations
_NOTABLE_CURVE = 1.25  # the ratio of the highest gain to the lowest
_STEEPEST = 1.0  # beyond this one model cannot describe both ends


def gain_curve(process: Process, predictor: Predictor) -> tuple[tuple[float, float], ...]:
    """(output, multiple of the model's gain) at both ends of the range in which the loop dwelt, or
    nothing where the gain is the same throughout. An integrator always returns to one output."""
    if process.is_integrating:
        return ()
    data = predictor.data
    op = data.op + np.repeat(data.op_levels, np.diff(data.bounds))
    low, high = quantiles(op[data.valid], (0.15, 0.85))
    if high == low:
        return ()
    middle = (low + high) / 2
    bend = from_rest((op - middle) ** 2 / (high - low), data.bounds)
    # The square has instruments of its own, so it is judged on all the whitened errors.
    points = predictor.innovations(process)
    rows = orthonormal(slopes_of(process, predictor))
    extra = predictor.cleaned(response(data, process, bend) * data.valid)
    extra -= (rows @ extra) @ rows
    slope = float(extra @ points) / (float(extra @ extra) or 1e-300)
    fall = slope * float(extra @ points)
    variance = max(float(points @ points) - fall, 1e-300) / data.valid.sum()
    if fall < _PLAIN * variance or 2 * abs(slope) < math.log(_NOTABLE_CURVE):
        return ()
    slope = min(max(slope, -_STEEPEST), _STEEPEST)
    return (low, math.exp(-slope)), (high, math.exp(slope))
