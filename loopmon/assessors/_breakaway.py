"""Single slips: the output travels far while the PV rests, and then the PV jumps to a new rest.

A slow loop slips once or twice in a window, which is too seldom for a fit or a cycle. So each jump
is examined by itself, and everything else that could explain it is ruled out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopmon.api import Case
from loopmon.api.behaviour import turning_points
from loopmon.api.signals import (
    Flags,
    Floats,
    Indices,
    bridged,
    compiled,
    median,
    moving_mean,
    resolution,
    runs,
)
from loopmon.assessors._common import in_relay_test, reads_nothing

_FEWEST_SAMPLES = 60
_MOST_JUMPS = 8  # examined at each width, the largest first
_OTHER_SWINGS = 4  # of the PV, as large as a jump, for each slip
_CLEAR = 7.0  # times the PV's median change over the same time
_FEWEST_COUNTS = 3.5  # of a coarse sensor
_SMALLEST = 0.1  # of the PV's range
_WOBBLE, _CREEP = 0.35, 0.2  # of the jump: how far a resting PV may wander, and follow the output
_REST, _SHORTEST_REST = 3, 12  # times the jump's width, and samples
_FAR = 0.2  # of all that the output covers in the window
_OFF_SETPOINT = 0.08  # of the jump
_ON_SETPOINT = 0.2  # of the jump
_ASKED = 0.2  # of the jump: a setpoint move that a free valve would have shown
_BACK = 0.4  # of the travel before the jump
_SAG = 0.12  # of the jump: how far the PV may sink back afterwards
_STAY = 0.3  # of the time for which the output pushed: how long the PV stays at its new level
_LEAP = 0.5  # of the travel or the jump
_ABRUPT = 4  # times the jump's width for which the output pushed


@dataclass(frozen=True)
class Breakaway:
    """The PV rested from sample `start` while the output travelled by `travel`, and jumped by
    `jump` in about `width` samples at sample `at`.

    A load that ramps and stops looks the same. It is ruled out where the resting PV
    `ignored_setpoint`, or `stuck_again` while the output came back. It is likely where the jump
    `is_recovery`, part of the PV's way back to a setpoint that it had left.
    """

    start: int
    at: int
    width: int
    travel: float
    jump: float
    ignored_setpoint: bool
    stuck_again: bool
    is_recovery: bool
    is_abrupt: bool


@dataclass(frozen=True, eq=False)
class _View:
    """The signals, smoothed to suit jumps that take `width` samples."""

    width: int
    pv: Floats
    recorded_op: Floats
    recorded_sp: Floats | None
    good: Flags
    least_travel: float

    @cached_property
    def op(self) -> Floats:
        return moving_mean(self.recorded_op, self.width // 2)

    @cached_property
    def sp(self) -> Floats | None:
        if self.recorded_sp is None or not (is_known := np.isfinite(self.recorded_sp)).any():
            return None
        return moving_mean(bridged(self.recorded_sp, is_known), self.width // 2)

    @property
    def shortest_rest(self) -> int:
        return max(_REST * self.width, _SHORTEST_REST)


def find_breakaways(case: Case) -> list[Breakaway]:
    trend = case.trend
    # A shut valve passes nothing until it lifts off its seat, which is no stiction.
    good = trend.regulating & ~in_relay_test(case) & ~reads_nothing(case)
    count = np.count_nonzero(good)
    if count < _FEWEST_SAMPLES or case.loop.kind == "level":  # a level ramps after a slip
        return []
    pv, op = bridged(trend.pv, good), bridged(trend.op, good)
    smallest = max(
        _SMALLEST * float(np.ptp(pv)), _FEWEST_COUNTS * resolution(trend.pv[good & trend.pv_stored])
    )
    far = max(_FAR * float(np.ptp(op)), 5 * trend.op_noise)
    found: list[Breakaway] = []
    width = max(round(trend.pv_hold), 2)
    while width <= count / 12:
        view = _View(width, moving_mean(pv, width // 2), op, trend.sp, good, far)
        for before, first, after in _jumps_between_rests(view, smallest):
            is_new = all(abs(first + width - other.at) > 2 * width for other in found)
            if is_new and (slip := _examine(view, before, first, after)):
                found.append(slip)
        width = round(1.5 * width)
    if found:
        # Among many like swings of the PV, a few will look like slips by chance.
        jump = float(np.median([abs(slip.jump) for slip in found]))
        smooth = moving_mean(pv, min(slip.width for slip in found) // 2)
        if len(turning_points(smooth, 0.7 * jump)) > _OTHER_SWINGS * len(found):
            return []
    return _of_one_sign(sorted(found, key=lambda slip: slip.at))


def _jumps_between_rests(view: _View, smallest: float) -> list[list[int]]:
    """For the PV's clear changes over twice the width: where the rest before each begins, where
    the change begins, and where the rest after it ends."""
    width, good = view.width, view.good[view.width : -view.width]
    size = np.abs(view.pv[2 * width :] - view.pv[: -2 * width])
    if size.max() <= smallest:
        return []
    least = max(_CLEAR * median(size[good][:: width // 2]), smallest)
    found: list[list[int]] = _rested_peaks(
        view.pv, view.good, size, least, width, view.shortest_rest
    ).tolist()
    return found


@compiled
def _rested_peaks(
    pv: Floats, good: Flags, size: Floats, least: float, width: int, shortest_rest: int
) -> Indices:
    """Those of the largest peaks of `size` that have a rest on either side."""
    peaks = _peaks_above(size, good[width:], least)
    heights, found, count = size[peaks], np.empty((_MOST_JUMPS, 3), np.intp), 0
    for _ in range(min(len(peaks), _MOST_JUMPS)):
        highest = heights.argmax()
        heights[highest] = 0.0
        first, last = peaks[highest], peaks[highest] + 2 * width
        before = _rest_length(pv, good, first, -1, size[first])
        after = _rest_length(pv, good, last, 1, size[first])
        if before >= shortest_rest and after >= shortest_rest / 2 and good[first:last].all():
            found[count] = first - before, first, last + after
            count += 1
    return found[:count]


@compiled
def _peaks_above(size: Floats, good: Flags, least: float) -> Indices:
    """The highest sample of each stretch of good ones above `least`."""
    peaks, count, was_above = np.empty(len(size), np.intp), 0, False
    for k in range(len(size)):
        is_above = size[k] > least and good[k]
        if is_above and not was_above:
            count += 1
        if is_above and (not was_above or size[k] > size[peaks[count - 1]]):
            peaks[count - 1] = k
        was_above = is_above
    return peaks[:count]


def _examine(view: _View, before: int, first: int, after: int) -> Breakaway | None:
    """The PV rests from sample `before` to `first`, jumps, and rests again until `after`."""
    width, last = view.width, first + 2 * view.width
    jump = float(view.pv[last] - view.pv[first])
    before, after = before + width, max(after - width, last + 2)  # clear of the jumps either side
    rest, next_rest = slice(before, first + 1), slice(last, after)
    travel, pushing = _futile_travel(view.op[rest], view.pv[rest], width, jump)
    if abs(travel) <= view.least_travel:
        return None
    back, _ = _futile_travel(view.op[next_rest], view.pv[next_rest], width, jump)
    stuck_again = -back / travel > _BACK
    early, _, late = (float(part.mean()) for part in np.array_split(view.pv[last : after + 1], 3))
    stays = after - last > _STAY * len(pushing) or after + width >= len(view.pv) - 1
    if (early - late) / jump > _SAG or not (stays or stuck_again):
        return None  # a free valve is bringing the PV back from an upset
    # An output or a setpoint that leaps as the PV does may simply have moved a free valve.
    leap = np.max((view.op[first:last] - view.op[first]) / travel)
    if leap > 1:  # the output moved further with the jump than it had in vain
        return None
    ignored_setpoint = is_excused = False
    if view.sp is not None and view.recorded_sp is not None:
        asked, target = median(view.sp[before + pushing]), float(view.sp[last])
        error = median(view.sp[before + pushing] - view.pv[before + pushing]) / jump
        if not error > _OFF_SETPOINT:
            return None
        moved = np.fmax.reduce((asked - view.sp[before:first]) / jump)
        ignored_setpoint = bool(min(moved, error) > _ASKED)
        # Any PV trails a master's wandering setpoint a little, so there it takes more.
        is_held = np.ptp(view.recorded_sp[before + pushing]) == 0
        is_excused = ignored_setpoint and (is_held or error > _LEAP)
        leap = max(leap, (target - asked) / jump)
    if leap > _LEAP and not is_excused:
        return None
    return Breakaway(
        start=before,
        at=(first + last) // 2,
        width=width,
        travel=travel,
        jump=jump,
        ignored_setpoint=ignored_setpoint,
        stuck_again=stuck_again,
        is_recovery=_is_excursion(view, before, last, jump),
        is_abrupt=len(pushing) >= _ABRUPT * width,
    )


def _is_excursion(view: _View, start: int, stop: int, jump: float) -> bool:
    """Whether the PV was on its setpoint before `start`, and settles on it again after `stop`.
    A free valve does that when a load has stopped ramping; a slip seldom lands so well."""
    target = view.pv[view.width] if view.sp is None else view.sp
    is_on = np.abs(view.pv - target) < _ON_SETPOINT * abs(jump)
    was_on = bool(runs(is_on[:start], view.width))
    return was_on and bool(runs(is_on[stop:], view.shortest_rest))


@compiled
def _rest_length(pv: Floats, good: Flags, start: int, step: int, jump: float) -> int:
    """For how many samples, forward or backward, the PV stays near its value at `start`."""
    k = start
    while 0 <= k < len(pv) and good[k] and abs(pv[k] - pv[start]) <= _WOBBLE * abs(jump):
        k += step
    return abs(k - start) - 1


@compiled
def _futile_travel(op: Floats, pv: Floats, width: int, jump: float) -> tuple[float, Indices]:
    """The output's signed travel up to the end of a rest, and the samples in the thick of it.

    It is 0 if the PV crept along, or if the travel came as one kick, after which a PV merely
    waits out its dead time.
    """
    start = 0
    for k in range(len(op)):
        start = k if abs(op[k] - op[-1]) > abs(op[start] - op[-1]) else start
    travel, pushing, count = op[-1] - op[start], np.empty(len(op), np.intp), 0
    mean = op[start:].mean()
    product = square = 0.0
    for k in range(start, len(op)):
        if 0.3 < (op[k] - op[start]) / (travel or 1.0) < 0.9:
            pushing[count] = k
            count += 1
        product += (op[k] - mean) * (pv[k] - pv[start])
        square += (op[k] - mean) ** 2
    is_futile = count >= max(1.5 * width, 8) and abs(product / square * travel) <= _CREEP * abs(
        jump
    )
    return (travel if is_futile else 0.0), pushing[:count]


def _of_one_sign(slips: list[Breakaway]) -> list[Breakaway]:
    """A valve moves the PV one way for each way of the output; where jumps disagree, few count."""
    signs = np.sign([slip.jump * slip.travel for slip in slips])
    if abs(signs.sum()) < 0.6 * len(slips):
        return []
    return [slip for slip, sign in zip(slips, signs, strict=True) if sign * signs.sum() > 0]
