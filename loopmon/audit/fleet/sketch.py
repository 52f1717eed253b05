"""A loop's window in a few kilobytes, which is enough to compare it with every other loop."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from loopmon.control.arrays import Flags, Floats
from loopmon.plant.loop import Loop
from loopmon.trends.samples import Samples, Signals

MOST_BINS = 1440
_FEWEST_BINS = 100
_MOST_STEPS = 30
_MOVING = 0.2  # the share of bins in which a setpoint changes if a master sets it
_ROUNDING = 1e-6
_PLAIN_MOVEMENT = 3.0  # standard deviations of what noise alone would give
_SAME_WINDOW = 0.9  # the overlap at which two loops share their bins


@dataclass(frozen=True)
class Bins:
    """`count` equal parts of the time from `start` to `end`."""

    start: float
    end: float
    count: int
    is_dated: bool

    @property
    def width(self) -> float:
        return (self.end - self.start) / self.count

    def suits(self, other: "Bins") -> bool:
        if not (self.is_dated and other.is_dated):  # elapsed times agree only within one file
            return self == other
        overlap = min(self.end, other.end) - max(self.start, other.start)
        return overlap >= _SAME_WINDOW * max(self.end - self.start, other.end - other.start)

    def index(self, time: float) -> int:
        return int((time - self.start) / self.width + 1e-6)

    def means(self, samples: Samples, is_held: bool) -> Floats | None:
        """Each bin's mean; a bin without samples takes the held or interpolated value."""
        readings = _readings(samples)
        time, value = readings.time - self.start, readings.value
        if not len(time):
            return None
        edges = np.searchsorted(time, (np.arange(self.count + 1) - 1e-6) * self.width)
        counts, sums = np.diff(edges), np.diff(np.append(0.0, np.cumsum(value - value[0]))[edges])
        if counts.all():
            return value[0] + sums / counts  # type: ignore[no-any-return]
        if is_held:
            between = value[np.maximum(edges[:-1] - 1, 0)]
        else:
            between = np.interp((np.arange(self.count) + 0.5) * self.width, time, value)
        return np.where(counts > 0, value[0] + sums / np.maximum(counts, 1), between)


@dataclass(frozen=True, eq=False)
class Sketch:
    """The mean `op` in each of the `bins`, the setpoint's if it keeps moving, and the `pv` of a
    flow or a level. `steps` are the (time, size) of setpoint steps, and `lag` the seconds by which
    the PV follows a moving one."""

    name: str
    area: str
    kind: str | None
    bins: Bins
    op: Floats
    pv: Floats | None = None
    moving_sp: Floats | None = None
    steps: tuple[tuple[float, float], ...] = ()
    lag: float | None = None

    @cached_property
    def is_live(self) -> Flags:
        """The bins in which the output moves by itself. Where it is held, or drawn straight through
        a gap in the data, there is nothing to compare."""
        bends = np.abs(np.diff(self.op, 2, prepend=self.op[:1], append=self.op[-1:]))
        return bends > _ROUNDING * float(np.abs(self.op).max())


def own_bins(signals: Signals) -> Bins | None:
    """Those that the loop would have on its own, unless it has too few samples."""
    count = max(len(signals.pv), len(signals.op))
    if count < _FEWEST_BINS or not len(signals.pv):
        return None
    start, end = signals.window or (float(signals.pv.time[0]), float(signals.pv.time[-1]))
    return Bins(start, end, min(count, MOST_BINS), signals.is_dated) if start < end else None


def sketch(loop: Loop, signals: Signals, bins: Bins) -> Sketch | None:
    if (op := bins.means(signals.op, is_held=False)) is None:
        return None
    pv = bins.means(signals.pv, is_held=False) if loop.kind in ("flow", "level") else None
    plain = Sketch(loop.name, loop.area, loop.kind, bins, op.astype(np.float32))
    plain = plain if pv is None else replace(plain, pv=pv.astype(np.float32))
    if not signals.sp or not len(good := _readings(signals.sp)):
        return plain
    changes = np.flatnonzero(np.diff(good.value)) + 1
    changes = changes[(good.time[changes] > bins.start) & (good.time[changes] < bins.end)]
    if len(changes) <= _MOST_STEPS:
        sizes = good.value[changes] - good.value[changes - 1]
        steps = zip(good.time[changes].tolist(), sizes.tolist(), strict=True)
        return replace(plain, steps=tuple(steps))
    if len(changes) < _MOVING * bins.count / 2:
        return plain
    sp = bins.means(signals.sp, is_held=True)
    pv = bins.means(signals.pv, is_held=False) if pv is None else pv
    if sp is None or pv is None:
        return plain
    lag = _lag(sp, pv)
    return replace(plain, moving_sp=(sp - sp[0]).astype(np.float32), lag=lag and lag * bins.width)


def _readings(samples: Samples) -> Samples:
    """Usually all are, and then they need no copy."""
    good = samples.is_reading
    return samples if good.all() else samples.take(good)


def _lag(sp: Floats, pv: Floats) -> float | None:
    """In bins. A loop that lags by T keeps an error of T times the PV's rate of change, which says
    nothing where that rate is all noise."""
    error, rate = (sp - pv)[3:-3], np.gradient(pv)[3:-3]
    trend = pv[6:] - pv[:-6]  # shares no noise with the other two
    movement = float(rate @ trend)
    if movement <= _PLAIN_MOVEMENT * math.sqrt(float(rate @ rate * (trend @ trend)) / len(rate)):
        return None
    return max(float((error - error.mean()) @ trend) / movement, 0.0)
