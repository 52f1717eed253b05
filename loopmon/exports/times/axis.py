"""The rows that share a time column, and their times in UTC or elapsed seconds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from loopmon.control.arrays import Flags, Floats, Indices
from loopmon.exports.times import clock_changes
from loopmon.exports.times.clock_changes import ClockChange
from loopmon.exports.times.repeated_hour import EitherPass
from loopmon.exports.times.row_order import is_newest_first, unwrapped
from loopmon.exports.times.text_formats import DAY
from loopmon.exports.times.types import Times
from loopmon.trends.quantiles import median
from loopmon.trends.samples import Samples

_STRAY = 300 * DAY
_PERIODS = {"daily": DAY, "hourly": 3600.0}


@dataclass(frozen=True, eq=False)
class Axis:
    """`rows` have a time and are in the order of recording; `unplaced` are those that a clock
    change left without one, and `unsure` counts those that it may have put an hour out.
    `open_hours` has, where those are a quiet tag's, their first and last time and that hour's
    length."""

    rows: Indices
    seconds: Floats
    unplaced: Indices
    unsure: int = 0
    open_hours: tuple[tuple[float, float, float], ...] = ()

    def place(self, every: Samples, is_blank: Flags) -> tuple[Samples, Indices]:
        """Of a sample for every row of the sheet, those stored on this axis, and their rows."""
        is_whole = len(self.rows) == len(every) and self.rows[0] == 0 and not is_blank.any()
        if is_whole:
            return replace(every, time=self.seconds), self.rows
        is_stored = ~is_blank[self.rows]
        rows = self.rows[is_stored]
        return replace(every.take(rows), time=self.seconds[is_stored]), rows

    def in_either_pass(self, samples: Samples) -> Iterator[EitherPass]:
        for first, last, shift in self.open_hours:
            is_inside = (samples.time >= first) & (samples.time <= last)
            if is_inside.any():
                yield EitherPass(samples.take(is_inside), shift)

    @cached_property
    def covers(self) -> tuple[float, float]:
        """From the first to the last time, leaving out a few that are years from the rest."""
        if not len(self.seconds):
            return np.inf, -np.inf
        first, last = float(self.seconds.min()), float(self.seconds.max())
        if last - first > _STRAY:
            low, high = np.quantile(self.seconds, [0.02, 0.98], method="nearest")
            near = self.seconds[(self.seconds > low - _STRAY) & (self.seconds < high + _STRAY)]
            first, last = float(near.min()), float(near.max())
        return first, last

    @cached_property
    def step(self) -> float:
        steps = np.abs(np.diff(self.seconds[:500]))
        return median(steps[steps > 0]) if steps.any() else 0.0


def oldest_first(times: Times, rows: Indices) -> tuple[Indices, Floats]:
    """Those of the ascending `rows` that have a time, turned round if the newest came first."""
    seconds = times.seconds if len(rows) == len(times.seconds) else times.seconds[rows]
    if not (is_timed := np.isfinite(seconds)).all():
        rows, seconds = rows[is_timed], seconds[is_timed]
    return (rows[::-1], seconds[::-1]) if is_newest_first(seconds) else (rows, seconds)


def make_axis(times: Times, rows: Indices) -> Axis:
    """For times that no clock change can upset."""
    rows, seconds = oldest_first(times, rows)
    if len(rows) and times.basis in _PERIODS:
        seconds = unwrapped(seconds, _PERIODS[times.basis])
    return Axis(rows, seconds, rows[:0])


def local_axis(
    times: Times, rows: Indices, zone: str | None, changes: list[ClockChange], is_own: bool
) -> Axis:
    """Local times go by `zone`, or without one by the `changes` that the file shows.

    `is_own` if the rows are a single tag's. Put an hour out, a setpoint's step would then come
    apart from the PV's answer, so the pass is left open.
    """
    rows, wall = oldest_first(times, rows)
    if not len(rows):
        return Axis(rows, wall, rows)
    if zone:
        changes, seconds = clock_changes.changes_near(wall, zone), clock_changes.to_utc(wall, zone)
    else:
        seconds = wall - sum(clock_changes.shifts(wall, change) for change in changes)
    unsure, open_hours = 0, []
    for change in changes:
        is_unsure = clock_changes.in_either_pass(wall, change, is_own)
        unsure += int(is_unsure.sum())
        if is_own and is_unsure.any() and clock_changes.is_stored_on_change(wall, is_unsure):
            if clock_changes.shifts(wall, change)[is_unsure][0]:  # taken for the second pass
                seconds[is_unsure] += change.shift
            open_hours.append((seconds[is_unsure][0], seconds[is_unsure][-1], -change.shift))
    is_placed = np.isfinite(seconds)
    return Axis(rows[is_placed], seconds[is_placed], rows[~is_placed], unsure, tuple(open_hours))


def part_of(whole: Axis, rows: Indices) -> Axis:
    """One tag's `rows`, with the times that they have among all the rows of the sheet."""
    is_own = np.zeros(max(whole.rows.max(initial=0), rows.max(initial=0)) + 1, bool)
    is_own[rows] = True
    kept = is_own[whole.rows]
    return Axis(whole.rows[kept], whole.seconds[kept], np.intersect1d(whole.unplaced, rows))
