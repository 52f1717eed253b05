"""Prediction-error identification, for open- and closed-loop episodes of any shape.

A noise model discounts drift, and only the errors that go with the outside excitation are
minimised, so feedback does not bias the process (the instrumental-variable form of the method).
"""

import math
import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from loopmon.api import Case, Declined, Estimate, Identifier, Process
from loopmon.api.fitting import (
    PARAMETER_PRICE,
    Predictor,
    Stretches,
    fit_of,
    orthonormal,
    response,
    stretches_of,
)
from loopmon.api.signals import Floats

_LONG_LAG = 8.0  # times the dead time and the minor lag
_CLOSELY, _ROUGHLY = 2e-3, 2e-2  # tolerances, the second for a fit that is not the last
_GOOD_FIT = 0.8
_RUNAWAY_PRICE = 6 * PARAMETER_PRICE
_LEAST_RUNAWAY = 0.02  # in the dead time and the minor lag; less is an integrator and drift


class PredictionError(Identifier):
    """Fits one or two lags, an integrator or a runaway to any excited episode."""

    name = "prediction-error"

    def identify(self, case: Case) -> Estimate:
        data = stretches_of(case.trend, case.episodes, case.loop.settings)
        start = _coarse_start(data)
        predictor = Predictor(data, start.process())
        first = _refine(predictor, start, _ROUGHLY)
        second = _refine(predictor, _with_minor_lag(first.shape, data.dt), _ROUGHLY)
        if data.unknown_moves:  # a move of unknown size can stand in for a short dead time
            second = _better(second, _refine(predictor, _as_slow_as_the_loop(second.shape, data)))
        # The rough start left misfit in the noise model, so that is made anew.
        predictor = Predictor(data, _better(first, second).shape.process())
        best = _best_structure(predictor, first.shape, second.shape, case.loop.kind)
        if case.loop.kind in ("temperature", None) and "setpoint_step" in data.kinds:
            best = _or_runaway(predictor, best)
        return Estimate(best.process())


class _Shape(NamedTuple):
    """rate (lead s + 1) / ((minor s + 1) s + 1 / major), delayed.

    `major` is the sum of the lags, infinite for an integrator, and `minor` their product over
    their sum. A bump pins `rate` down long before the gain, so the parameters interact little.
    With an infinite `major`, `runaway` is the rate at which the process feeds on itself.
    """

    rate: float
    major: float
    minor: float
    delay: float
    lead: float = 0.0
    runaway: float = 0.0

    @property
    def terms(self) -> tuple[bool, ...]:
        return (
            True,
            math.isfinite(self.major) or self.runaway > 0,
            self.minor > 0,
            True,
            self.lead != 0,
        )

    def process(self) -> Process:
        rate, major, minor, delay, lead, runaway = self
        if math.isinf(major):
            return Process((rate * lead, rate), (minor, 1.0, 0.0), delay, runaway)
        return Process((rate * major * lead, rate * major), (minor * major, major, 1.0), delay)


class _ShapeFit(NamedTuple):
    shape: _Shape
    chi_square: float


def _with_minor_lag(shape: _Shape, dt: float) -> _Shape:
    minor = min(max(0.4 * shape.delay, dt / 2), shape.major / 3)
    return shape._replace(minor=minor, delay=max(shape.delay - minor, 0.3 * shape.delay, dt / 4))


def _as_slow_as_the_loop(shape: _Shape, data: Stretches) -> _Shape:
    """The same gain, with times in the proportions that a brisk loop of this pace would have."""
    pace = data.response_time
    major = max(shape.major, pace)
    return _Shape(shape.rate * shape.major / major, major, pace / 3, pace / 2)


def _better(*fits: _ShapeFit) -> _ShapeFit:
    return min(fits, key=lambda fit: fit.chi_square)


def _best_structure(
    predictor: Predictor, first: _Shape, second: _Shape, kind: str | None
) -> _Shape:
    """Each structure starts from the fit of a simpler one, and pays for its parameters."""
    misfits: dict[_Shape, float] = {}
    may_be_level = kind in ("level", None)

    def add(start: _Shape, tolerance: float = _CLOSELY) -> None:
        shape, misfit = _refine(predictor, start, tolerance)
        misfits[shape] = misfit

    def best() -> _Shape:
        scale = min(predictor.dispersion(misfits[shape], sum(shape.terms)) for shape in misfits)
        return min(misfits, key=lambda shape: misfits[shape] / scale + _price(shape, kind))

    add(first, _ROUGHLY)
    dt = predictor.data.dt
    add(second if second.minor > dt / 4 else _with_minor_lag(first, dt))
    if may_be_level or best().major > 30 * (best().delay + best().minor):
        for simpler in list(misfits):
            add(simpler._replace(major=math.inf))
            if may_be_level and simpler.major > 2 * dt * np.diff(predictor.data.bounds).max():
                del misfits[simpler]  # a lag that outlasts the data is only drift
    base = best()
    base = base if base.minor else _with_minor_lag(base, dt)
    add(base._replace(lead=-0.4 * base.delay - dt, delay=0.6 * base.delay), _ROUGHLY)
    winner = best()
    is_rough = winner.lead or not winner.minor  # the two that seldom win are finished only then
    return _refine(predictor, winner).shape if is_rough else winner


def _or_runaway(predictor: Predictor, best: _Shape) -> _Shape:
    """A reactor's heat can feed on itself. That is tried where the lag is long or the fit poor."""
    data = predictor.data
    is_long = best.major > _LONG_LAG * (best.delay + best.minor)
    if not is_long and fit_of(data, best.process()) > _GOOD_FIT:
        return best
    # A loop that holds a runaway acts at about its own pace, whatever was fitted so far.
    quick = min(best.delay + best.minor, data.response_time / 2)
    at = np.array([1 / data.response_time])
    rate = math.copysign(float(abs(best.process().frequency_response(at) * at)[0]), best.rate)
    rival, own = _Shape(rate, math.inf, quick / 2, quick / 2, 0.0, 0.1 / quick), predictor
    for _ in range(3):  # a wrong model leaves a noise model that hides its errors
        rival = _refine(own, rival).shape
        own = Predictor(data, rival.process())
    quick = rival.delay + rival.minor
    misfit, least = own.chi_square(best.process()), own.chi_square(rival.process())
    is_plain = misfit - least > _RUNAWAY_PRICE * own.dispersion(least, sum(rival.terms))
    return rival if is_plain and rival.runaway * quick > _LEAST_RUNAWAY else best


def _price(shape: _Shape, kind: str | None) -> float:
    price = 0.0
    if shape.minor:  # few real processes have a single lag
        price += PARAMETER_PRICE / 2
    if shape.lead:  # a zero can imitate many things, and a wrong one misleads derivative action
        price += PARAMETER_PRICE * 2
    if math.isinf(shape.major):  # only levels are expected to integrate
        price += PARAMETER_PRICE * {"level": -2, None: 0}.get(kind, 1)
    return price


def _coarse_start(data: Stretches) -> _Shape:
    """The best first-order model on a grid, on lightly differenced data to discount drift."""
    pace = max(data.response_time / data.dt, 2.0)
    follows = np.append(False, data.valid[:-1])
    follows[data.bounds[:-1]] = False
    carried = (1 - 1 / pace) * (follows & data.valid)[1:]

    def changes(values: Floats) -> Floats:
        leaky: Floats = values * data.valid
        leaky[..., 1:] -= carried * values[..., :-1]
        return leaky

    stretch = np.repeat(np.arange(len(data.slices)), np.diff(data.bounds))
    levels = (stretch == np.arange(len(data.slices))[:, None]).astype(float)
    basis = data.span.basis_without(orthonormal(changes(levels)))
    target = basis @ changes(data.pv)
    lags = _in_equal_ratios(data.dt * max(pace / 30, 0.7), data.dt * 30 * pace, 8)
    moves = (None, *data.unknown_moves)
    processes = [Process.fopdt(lag, lag, 0.0) for lag in lags]
    models = changes(np.array([response(data, p, move) for p in processes for move in moves]))
    longest = min(1.5 * pace + 1, len(follows) / 2)
    shifts = sorted({int(samples) - 1 for samples in _in_equal_ratios(1, longest, 10)})
    seen = np.array([models[:, : len(follows) - shift] @ basis[:, shift:].T for shift in shifts])
    seen = seen.reshape(len(shifts) * len(lags), len(moves), len(basis))
    products = seen @ seen.mT
    products += (1e-13 * products + 1e-300) * np.eye(len(moves))  # a move may leave no trace
    sizes = np.linalg.solve(products, (seen @ target)[..., None])
    misfits = np.linalg.norm(target - (sizes * seen).sum(axis=1), axis=1).tolist()
    least, start = math.inf, None
    grid = product(shifts, lags)
    for (shift, lag), rate, misfit in zip(grid, sizes[:, 0, 0].tolist(), misfits, strict=True):
        if rate and rate * data.action >= 0 and misfit < least:
            least, start = misfit, _Shape(rate, lag, 0.0, max(shift, 0.5) * data.dt)
    if start is None:
        raise Declined("the PV does not follow the output")
    return start


def _in_equal_ratios(first: float, last: float, count: int) -> list[float]:
    return [first * (last / first) ** (k / (count - 1)) for k in range(count)]


def _within(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def _refine(predictor: Predictor, start: _Shape, tolerance: float = _CLOSELY) -> _ShapeFit:
    """Levenberg-Marquardt on the terms that `start` has."""
    dt = predictor.data.dt
    unit, longest = start.delay + start.minor + dt, 100 * dt * len(predictor.data.pv)
    count = sum(start.terms)

    def shape_at(point: list[float]) -> _Shape:
        moves = iter([_within(value - 1, -20.0, 20.0) for value in point])
        rate, major, minor, delay, lead, runaway = start
        rate *= math.exp(next(moves))
        if runaway:
            runaway = min(runaway * math.exp(next(moves)), 1 / unit)
        elif major < math.inf:
            major = _within(major * math.exp(next(moves)), dt / 10, longest)
        if minor:
            minor = _within(minor * math.exp(next(moves)), dt / 20, min(25 * major, longest))
        delay = abs(delay + unit * next(moves))
        return _Shape(rate, major, minor, delay, lead + unit * next(moves, 0.0), runaway)

    parts: dict[tuple[float, ...], tuple[Floats, Floats]] = {}

    def errors(point: Floats) -> Floats:
        """Unless the process runs away, another rate only scales an answer that is known."""
        values, scale = point.tolist(), 1.0
        if not start.runaway:
            values[0], scale = 1.0, math.exp(_within(values[0] - 1, -20.0, 20.0))
        if (known := parts.get(key := tuple(values))) is None:
            known = parts[key] = predictor.parts(shape_at(values).process())
        return known[0] - scale * known[1]

    # A search that runs out of steps warns, but its fit is judged like any other.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        point, _ = scipy.optimize.leastsq(
            errors,
            np.ones(count),
            ftol=tolerance,
            xtol=tolerance,
            maxfev=15 * (count + 1),
            epsfcn=1e-8,
            factor=0.4,
            diag=np.ones(count),
        )
    left = errors(point)
    misfit = float(left @ left)
    return _ShapeFit(shape_at(point.tolist()), misfit if math.isfinite(misfit) else math.inf)
