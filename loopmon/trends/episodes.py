"""Episodes: the stretches in which something from outside the loop moved the process.

Only these tell about the process. Under feedback with a constant setpoint, a fit of output to
PV returns the inverse of the controller.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from loopmon.control.arrays import Flags, Floats
from loopmon.trends.once import once_per_trend
from loopmon.trends.quality import noise_level
from loopmon.trends.relay import relay_spans
from loopmon.trends.spans import level_starts, runs
from loopmon.trends.trend import Trend

EpisodeKind = Literal["setpoint_step", "setpoint_move", "bump", "relay"]

_SHORTEST = 8  # samples that must follow a step
_STEP_WIDTH = 3  # samples over which one step may be spread by interpolation
_MOST_STEPS = 30
_SMALLEST_STEP = 2.0  # standard deviations of the PV's noise
_MEASURED_STEP, _AT_REST = 8.0, 2.0  # standard deviations of a measured input's noise
_SMALLEST_BUMP = 0.002  # of the output's range


@dataclass(frozen=True)
class Episode:
    """Samples `start` to `stop` (exclusive) of a trend; the excitation begins at sample `at`.

    `kind` is bump, relay, setpoint_step or setpoint_move. From `start` to `at` the moved signal
    stood still. `size` is the signed step of the setpoint or output, the range of a moving
    setpoint, or the relay's swing.

    `upsets` are the samples at which other loops' setpoint steps reached this one. A setpoint that
    `is_from_master` may be a reaction to this loop; `causes` are the only samples at which a noisy
    signal was moved from outside, where they are known.
    """

    kind: EpisodeKind
    start: int
    at: int
    stop: int
    size: float
    upsets: tuple[int, ...] = ()
    is_from_master: bool = False
    causes: tuple[int, ...] = ()

    @property
    def is_step(self) -> bool:
        return self.kind in ("setpoint_step", "bump")

    @property
    def is_closed_loop(self) -> bool:
        return self.kind in ("setpoint_step", "setpoint_move")


@once_per_trend
def find_episodes(trend: Trend) -> tuple[Episode, ...]:
    """Setpoint steps and moves, bumps in manual and relay tests, in time order."""
    episodes, free = [], np.ones(len(trend), bool)
    for start, stop in relay_spans(trend):
        swing = float(np.nanmax(trend.op[start:stop]) - np.nanmin(trend.op[start:stop]))
        episodes.append(Episode("relay", start, start, stop, swing))
        free[start:stop] = False
    episodes += _bumps(trend, ~trend.closed & free)
    if trend.sp is None and not trend.mode_is_known and not episodes:
        episodes += _measured_bumps(trend)
    if trend.sp is not None:
        episodes += _setpoint_episodes(trend, _carried_over_gaps(trend.sp), trend.closed & free)
    answered = (e for e in episodes if trend.usable[e.at : e.stop].sum() >= _SHORTEST)
    return tuple(sorted(answered, key=lambda episode: episode.at))


def _carried_over_gaps(values: Floats) -> Floats:
    known = np.isfinite(values)
    if known.all():
        return values
    latest = np.maximum.accumulate(np.where(known, np.arange(len(values)), np.argmax(known)))
    return values[latest]


def _moves(values: Floats, pause: int) -> list[tuple[int, int, int, int]]:
    """Changes less than `pause` samples apart as one move: (end of the previous move, first
    changed sample, last changed sample, start of the next move)."""
    changes = level_starts(values)[1:-1]
    if not len(changes):
        return []
    breaks = np.flatnonzero(np.diff(changes) >= pause)
    firsts = changes[np.append(0, breaks + 1)].tolist()
    lasts = changes[np.append(breaks, -1)].tolist()
    return list(zip([0, *lasts[:-1]], firsts, lasts, [*firsts[1:], len(values)], strict=True))


def _bumps(trend: Trend, manual: Flags) -> list[Episode]:
    bumps, op = [], _carried_over_gaps(trend.op)
    smallest = _SMALLEST_BUMP * (trend.op_limits[1] - trend.op_limits[0])
    for begin, end in runs(manual, _SHORTEST):
        # The output may be stepped at the very sample at which the loop is opened.
        origin = max(begin - 1, 0)
        for rest, first, last, following in _moves(op[origin:end], _STEP_WIDTH):
            at, size = origin + first, float(op[origin + last] - op[origin + first - 1])
            start, jitter = origin + rest, 0.0
            if at <= begin + _STEP_WIDTH and begin:
                start = max(at - (following - first) // 2, 0)
                jitter = noise_level(op[start:at])
            if abs(size) >= max(smallest, 5 * jitter):
                bumps.append(Episode("bump", start, at, origin + following, size))
    return bumps


def _measured_bumps(trend: Trend) -> list[Episode]:
    """Steps in an input that was measured, such as a flow: levels with nothing but noise on
    them."""
    op = _carried_over_gaps(trend.op)
    noise = noise_level(op)
    jumps = np.abs(op[_STEP_WIDTH:] - op[:-_STEP_WIDTH]) > _MEASURED_STEP * noise
    spans = [(first, stop + _STEP_WIDTH - 1) for first, stop in runs(jumps)]
    if not noise or not 0 < len(spans) <= _MOST_STEPS:
        return []
    edges = [0, *(edge for span in spans for edge in span), len(op)]
    rests = [op[start : stop + 1] for start, stop in zip(edges[::2], edges[1::2], strict=True)]
    if any(len(rest) < _SHORTEST or rest.std() > _AT_REST * noise for rest in rests):
        return []
    firsts = [a + int(np.argmax(np.abs(np.diff(op[a : b + 1])))) + 1 for a, b in spans]
    sizes = np.diff([rest.mean() for rest in rests]).tolist()
    bounds = [0, *firsts, len(op)]
    return [
        Episode("bump", bounds[k], at, bounds[k + 2], sizes[k], causes=(at,))
        for k, at in enumerate(firsts)
    ]


def _setpoint_episodes(trend: Trend, sp: Floats, closed: Flags) -> list[Episode]:
    episodes = []
    for begin, end in runs(closed, _SHORTEST):
        moves = _moves(sp[begin:end], _SHORTEST)
        if len(moves) > _MOST_STEPS:  # an optimiser's staircase, each step cut short by the next
            pause = 3 * int(np.median([following - last for _, _, last, following in moves]))
            moves = _moves(sp[begin:end], pause)
        for rest, first, last, following in moves:
            start, at, stop = begin + rest, begin + first, begin + following
            moving = sp[at - 1 : begin + last + 1]
            if last - first < _STEP_WIDTH:
                episode = Episode("setpoint_step", start, at, stop, float(moving[-1] - moving[0]))
            else:
                episode = Episode("setpoint_move", start, at, stop, float(np.ptp(moving)))
            if abs(episode.size) > _SMALLEST_STEP * trend.noise:
                episodes.append(episode)
    return episodes
