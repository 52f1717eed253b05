"""The errors of a well-determined model, to first order."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from loopmon.control.arrays import Floats
from loopmon.control.process import Process
from loopmon.estimation.prediction import Predictor
from loopmon.trends.spans import runs

_NUDGE = 1e-4
_CONFIDENCE = 2.0  # standard errors, for 95%
_HELD = 2  # response times
_HIDDEN_LAG = 0.5  # of the dead time


@dataclass(frozen=True)
class Spread:
    """95% bounds on log G(jω): of its size, and of its phase in radians. `settling_error` is that
    of the rate, in 1/s, at which the process settles by itself; the rate is 0 for an integrator."""

    size: Floats
    phase: Floats
    settling_error: float
    is_validated: bool


def spread_of(process: Process, predictor: Predictor, frequency: Floats) -> Spread:
    """The larger of the statistical error and the disagreement between parts of the data, plus
    the distance to the best-fitting parameters."""
    pace = predictor.data.response_time
    points, slopes = predictor.innovations(process), slopes_of(process, predictor)
    own = process.frequency_response(frequency)
    effects = np.log([p.frequency_response(frequency) / own for p in _nudged(process)]) / _NUDGE
    folds = _folds(predictor)
    bound = _bounds(predictor, points, slopes, np.hstack([effects.real, effects.imag]), folds)
    sooner = predictor.innovations(_settling_sooner(process, _NUDGE / pace)) - points
    # This parameter takes the place of the sum of the lags, where the process has one.
    slopes = np.vstack([slopes[:-1] if process.characteristic[-1] else slopes, sooner / _NUDGE])
    settling = _bounds(predictor, points, slopes, np.eye(len(slopes))[:, -1:], folds)
    count = len(frequency)
    return Spread(bound[:count], bound[count:], float(settling[0]) / pace, len(folds) > 1)


def _bounds(
    predictor: Predictor, points: Floats, point_slopes: Floats, effects: Floats, folds: list[slice]
) -> Floats:
    """Bounds on quantities that each parameter changes by its row of `effects`."""
    errors, slopes = predictor.basis @ points, point_slopes @ predictor.basis.T
    dispersion = predictor.dispersion(float(errors @ errors), len(slopes))
    # A weak prior, an error of 100% in each parameter, keeps unidentified ones finite.
    information = slopes @ slopes.T + dispersion * np.eye(len(slopes))
    leverage = np.linalg.solve(information, effects)
    standard = np.sqrt(dispersion * (effects * leverage).sum(axis=0))
    if len(folds) > 1:
        weights = slopes @ predictor.basis
        without = [information - weights[:, fold] @ point_slopes[:, fold].T for fold in folds]
        pulls = slopes @ errors - np.array([weights[:, fold] @ points[fold] for fold in folds])
        refits = np.linalg.solve(without, pulls[..., None])[..., 0] @ effects
        standard = np.maximum(standard, np.std(refits, axis=0) * math.sqrt(len(folds) - 1))
    bounds: Floats = _CONFIDENCE * standard + np.abs((slopes @ errors) @ leverage)
    return bounds


@lru_cache(maxsize=1)
def slopes_of(process: Process, predictor: Predictor) -> Floats:
    """How the prediction errors change with each of the model's parameters."""
    own = predictor.innovations(process)
    return np.array([predictor.innovations(other) - own for other in _nudged(process)]) / _NUDGE


@lru_cache(maxsize=1)
def _nudged(process: Process) -> list[Process]:
    """The process with each parameter nudged in turn, the one that sets its slowest motion last."""
    scale = process.effective_delay or process.total_lag / 100
    nudged = [process.scaled(1 + _NUDGE), process.with_delay(process.delay + _NUDGE * scale)]
    if len(process.den) == 2:
        # A second lag may hide in the dead time. Its effect grows with its square.
        hidden = process.delay * _NUDGE**0.5 * _HIDDEN_LAG
        two_lags = tuple(np.convolve(process.den, (hidden, 1.0)))
        nudged.append(replace(process, den=two_lags, delay=process.delay - hidden))
    if len(process.num) > 1:
        num = list(process.num)
        num[-2] += _NUDGE * scale * process.gain
        nudged.append(replace(process, num=tuple(num)))
    for index in range(process.order):
        den = list(process.den)
        den[index] *= 1 + _NUDGE
        nudged.append(replace(process, den=tuple(den)))
    if process.runaway:
        nudged.append(replace(process, runaway=process.runaway * (1 + _NUDGE)))
    return nudged


def _settling_sooner(process: Process, rate: float) -> Process:
    if process.runaway:
        return replace(process, runaway=max(process.runaway - rate, 0.0))
    return replace(process, den=(*process.den[:-1], process.den[-1] + rate * process.den[-2]))


def _folds(predictor: Predictor) -> list[slice]:
    """Parts of the data that each hold excitation, to be left out in turn."""
    data = predictor.data
    bursts = runs(data.excited, 5)
    pace = max(int(data.response_time / data.dt), 1)
    starts = [start for (_, end), (start, _) in pairwise(bursts) if start - end > pace]
    if not starts:  # steps that follow closely are separate tests if each was held for a while
        gaps = pairwise((*data.steps, len(data.pv)))
        starts = [step for step, following in gaps if following - step > _HELD * pace][1:]
    if not starts and data.excited.sum() > 40 * pace:
        starts = [len(data.pv) * quarter // 4 for quarter in (1, 2, 3)]
    edges = [0, *starts, len(data.pv)]
    return [slice(*pair) for pair in pairwise(edges)]
