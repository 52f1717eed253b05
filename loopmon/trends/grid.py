"""A regular time grid, and where a tag's samples fall on it."""

from functools import cached_property

import numpy as np

from loopmon.control.arrays import Flags, Floats, Indices, compiled
from loopmon.trends.quantiles import median

JITTER = 0.25
"""Of the interval: a sample this late still belongs to its grid point."""

_TICK = 1e-7  # seconds: less than any two times differ by


class Grid:
    def __init__(self, time: Floats, dt: float) -> None:
        self.time, self.dt = time, dt
        self._placements: list[Placement] = []

    def place(self, times: Floats) -> "Placement":
        """A loop's tags are often stored at the same times, and then share the work."""
        for known in self._placements:
            if known.times is times or np.array_equal(known.times, times):
                return known
        self._placements.append(Placement(self.time, self.dt, times))
        return self._placements[-1]


class Placement:
    """Samples at `times`, seen from each point of a grid."""

    def __init__(self, points: Floats, dt: float, times: Floats) -> None:
        self._points, self._dt, self.times = points, dt, times

    def held(self, values: Floats) -> Floats:
        held: Floats = np.append(values, np.nan)[self._latest]
        return held

    def interpolated(self, values: Floats) -> Floats:
        # On a sample itself its own value counts, even beside a bad one.
        line, between = values[np.maximum(self._latest, 0)], self._between_samples
        if len(between):
            line[between] = np.interp(self._points[between], self.times, values, left=np.nan)
        return line

    @cached_property
    def stored(self) -> Flags:
        edges = np.append(self._points - self._dt / 2, self._points[-1] + self._dt / 2)
        before = _counts_below(self.times, edges)
        stored: Flags = before[1:] > before[:-1]
        return stored

    @cached_property
    def silence(self) -> Floats:
        """How long the interval between samples is that each grid point falls in."""
        silence, empty = np.zeros(len(self._points)), ~self.stored
        bounds = np.concatenate([self._points[:1], self.times, self._points[-1:]])
        after = self.times.searchsorted(self._points[empty]) + 1
        silence[empty] = bounds[after] - bounds[after - 1]
        return silence

    @cached_property
    def regular_step(self) -> float | None:
        return regular_step(np.diff(self.times))

    @cached_property
    def _latest(self) -> Indices:
        """The index of the last sample by then, allowing for clock jitter."""
        return _counts_below(self.times, self._points + (JITTER * self._dt + _TICK)) - 1

    @cached_property
    def _between_samples(self) -> Indices:
        nearest = self.times[np.maximum(self._latest, 0)]
        return np.flatnonzero(np.abs(nearest - self._points) >= 0.02 * self._dt)


def regular_step(steps: Floats) -> float | None:
    """The usual time between samples, if nearly all of the `steps` are about that long."""
    if len(steps) < 5:
        return None
    usual = median(steps)
    return usual if np.count_nonzero(np.abs(steps / usual - 1) < 0.5) > 0.97 * len(steps) else None


@compiled
def _counts_below(times: Floats, moments: Floats) -> Indices:
    """How many of the `times` lie before each moment. Both are in order, so one pass will do."""
    counts, count = np.empty(len(moments), np.intp), 0
    for k in range(len(moments)):
        while count < len(times) and times[count] < moments[k]:
            count += 1
        counts[k] = count
    return counts
