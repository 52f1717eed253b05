"""What signals show of each other, whatever they are called: steps, tracking, and control."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopmon.control.arrays import Floats
from loopmon.trends.samples import Samples

_FEWEST_SAMPLES = 30
_MOST_SAMPLES = 20_000
_MOST_STEPS = 0.03  # share of samples at which a stepped signal changes
_MOST_LEVELS = 20  # an analyser also moves in steps, but to a new value each time
_LEAST_STEP = 0.1  # of the range, for the usual step
_LAGS = 12


@dataclass(frozen=True, eq=False)
class Signal:
    """A tag's values at the times that are shared with the other tags."""

    values: Floats
    is_stepped: bool

    @cached_property
    def range(self) -> float:
        return float(np.ptp(self.values))

    @cached_property
    def roughness(self) -> float:
        """The usual size of what is not a trend, from sample to sample."""
        return float(np.abs(np.diff(self.values, 2)).mean())

    @property
    def is_counter(self) -> bool:
        steps = np.diff(self.values)
        return not self.is_stepped and bool(steps.any()) and np.ptp(steps) <= abs(steps.mean()) / 2

    @property
    def fits_percent(self) -> bool:
        return bool(self.values.min() >= -7 and self.values.max() <= 107)


def side_by_side(tags: Mapping[str, Samples]) -> dict[str, Signal]:
    """The tags that hold numbers, at the times of the busiest. Empty if those are too few."""
    good = {tag: samples.take(samples.is_good_number) for tag, samples in tags.items()}
    good = {tag: samples for tag, samples in good.items() if len(samples) > len(tags[tag]) / 2}
    times = max((samples.time for samples in good.values()), key=len, default=np.empty(0))
    if len(times) < _FEWEST_SAMPLES:
        return {}
    found = {}
    for tag, samples in good.items():
        steps = np.abs(np.diff(samples.value))
        steps = steps[steps > 0]
        is_stepped = not len(steps) or bool(
            len(steps) <= max(_MOST_STEPS * len(times), 2)
            and len(np.unique(samples.value)) <= _MOST_LEVELS
            and np.median(steps) >= _LEAST_STEP * np.ptp(samples.value)
        )
        if is_stepped:
            latest = np.searchsorted(samples.time, times, "right") - 1
            values = samples.value[np.maximum(latest, 0)]
            values[0] = samples.value[0] if latest[0] <= 1 else values[0]
        else:
            values = np.interp(times, samples.time, samples.value)
        found[tag] = Signal(values[:: -(-len(times) // _MOST_SAMPLES)], is_stepped)
    return found


def distance(one: Signal, other: Signal) -> float:
    return float(np.median(np.abs(one.values - other.values)))


def tracks(pv: Signal, sp: Signal) -> bool:
    """Whether `pv` stays about `sp`, as under integral action."""
    if pv.is_stepped:
        return False
    if not sp.range:
        centre = np.median(pv.values)
        return bool(abs(centre - sp.values[0]) <= 0.5 * np.median(np.abs(pv.values - centre)))
    if sp.is_stepped:
        return distance(pv, sp) <= 0.2 * sp.range and pv.range >= 0.6 * sp.range
    return go_together(pv, sp) and sp.roughness < pv.roughness / 2


def go_together(one: Signal, other: Signal) -> bool:
    """As a slave's PV and setpoint do, or two sensors in one place."""
    spread = max(one.values.std(), other.values.std())
    return bool(distance(one, other) <= spread)


def is_offset_from(pv: Signal, sp: Signal, others: Iterable[Signal]) -> bool:
    """Whether one of the `others` controls `pv` towards the steps of `sp`, but stops short."""
    is_close = sp.is_stepped and distance(pv, sp) <= 2 * sp.range
    return is_close and any(control_fit(pv, op, sp) > 0.5 for op in others)


def is_near(signal: Signal, stepped: Signal) -> bool:
    """Whether it keeps to about the values between which the other one steps."""
    low, high = stepped.values.min(), stepped.values.max()
    is_inside = low - stepped.range / 2 <= np.median(signal.values) <= high + stepped.range / 2
    return bool(is_inside and stepped.range <= 0.5 * max(abs(low), abs(high)))


def response_fit(pv: Signal, op: Signal) -> float:
    """The share of the PV's variance that a lag or a ramp behind the output explains."""
    from scipy.signal import lfilter

    moves, count = op.values - op.values[0], len(op.values)
    fits = [_fit(pv.values, np.cumsum(moves))]
    for lag in np.geomspace(0.5, count / 2, _LAGS):
        memory = np.exp(-1 / lag)
        once = lfilter([1 - memory], [1, -memory], moves)
        twice = lfilter([1 - memory], [1, -memory], once)
        fits += [_fit(pv.values, once), _fit(pv.values, twice)]
    return max(fits)


def control_fit(pv: Signal, op: Signal, sp: Signal | None) -> float:
    """The share of the output's moves that a PID controller on this PV explains.

    Proportional and integral action must work the same way.
    """
    error = pv.values - (sp.values if sp else 0.0)
    moves, slopes = np.diff(op.values), np.diff(pv.values)
    terms = [np.diff(error)[2:], error[3:] + error[2:-1], slopes[2:] - slopes[1:-1]]
    terms.append(slopes[1:-1] - slopes[:-2])
    is_free = (moves != 0)[2:]  # not in manual, and not at a limit
    if sp and sp.is_stepped:
        is_free &= np.diff(sp.values)[2:] == 0
    if is_free.sum() < _FEWEST_SAMPLES / 2:
        return 0.0
    moves, terms = moves[2:][is_free], [term[is_free] for term in terms]
    gains = _solved(moves, terms)[0]
    if gains[0] * gains[1] < 0:
        del terms[1]
    return _fit(moves, *terms)


def _fit(target: Floats, *terms: Floats) -> float:
    variance = target.var()
    return float(1 - _solved(target, list(terms))[1].var() / variance) if variance else 0.0


def _solved(target: Floats, terms: list[Floats]) -> tuple[Floats, Floats]:
    """Least squares with an offset: the coefficients, and what is left."""
    matrix = np.column_stack([(term - term.mean()) / (term.std() or 1.0) for term in terms])
    coefficients = np.linalg.lstsq(matrix, target - target.mean(), rcond=None)[0]
    return coefficients, target - target.mean() - matrix @ coefficients
