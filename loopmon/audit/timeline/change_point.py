"""The moment at which a controller's settings changed, found from its signals alone.

A PID's output changes are a linear function of the changes in setpoint and PV and of the error.
Least squares on either side of every possible moment finds the best one quickly. That fit is
easily misled by noise and compression, so the change counts only if the controller recovered on
each side also refutes that of the other.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from loopmon.api import Declined, Loop, Pid, Trend
from loopmon.audit.timeline.comparing import differ, is_reweighted
from loopmon.audit.timeline.split_fit import FEWEST_EQUATIONS, ControllerTerms, Split, best_split
from loopmon.estimation.recovery import Recovery, explains_output, recover_controller
from loopmon.trends.episodes import find_episodes
from loopmon.trends.quantiles import median

_PLAIN = 1.4  # settings further apart than this are not the same settings
_STRIDES = (1, 6, 36)  # samples over which changes are taken; slow ones outlast compression
_SAME_JUMP = 0.85  # as the ratio of two jumps of the output, each per unit of setpoint
_SEEN = 3.0  # standard deviations of the output's noise, which a jump must exceed
_ALL_STORED, _BLUR = 0.95, 0.15
_LEFT_AT_MOST, _LEFT_IF_PLAIN = 0.95, 0.7  # of one controller's squared misfit, that two leave


@dataclass(frozen=True)
class ChangePoint:
    """The settings from `at` on, on the loop's basis. With `is_gain_only` the times are unknown."""

    at: float
    pid: Pid
    is_gain_only: bool


def change_points(trend: Trend, loop: Loop, depth: int = 2) -> list[ChangePoint]:
    """Oldest first. An engineer often makes a second try, so the later side is searched again."""
    if trend.sp is None or not depth:
        return []
    terms = ControllerTerms(trend)
    splits = [split for stride in _STRIDES if (split := best_split(*terms.equations(stride)))]
    if not any(split.left <= _LEFT_AT_MOST and split.is_beyond_chance for split in splits):
        return []
    left, index, _ = min(splits)
    index = _between_moves(trend, index, splits[0])
    depth = depth if left < _LEFT_IF_PLAIN else 1
    before, after = stretch_of(trend, 0, index), stretch_of(trend, index, len(trend))
    earlier, later = change_points(before, loop, depth - 1), change_points(after, loop, depth - 1)
    start = round((earlier[-1].at - trend.start) / trend.dt) if earlier else 0
    stop = round((later[0].at - trend.start) / trend.dt) if later else len(trend)
    new = _confirmed(stretch_of(trend, start, index), stretch_of(trend, index, stop), loop)
    if new is None:
        return [*earlier, *later]
    pid = replace(new.pid, kc=new.pid.kc / loop.gain_scale)
    return [*earlier, ChangePoint(trend.time_at(index), pid, new.is_gain_only), *later]


def reweighting(trend: Trend, loop: Loop) -> ChangePoint | None:
    """A change of the setpoint weight alone. It shows only in the output's jump at a setpoint
    step, which the search above leaves out, so it is dated between two steps."""
    steps = [e for e in find_episodes(trend) if e.kind == "setpoint_step" and 1 < e.at < len(trend)]
    jumps = np.abs([(trend.op[e.at] - trend.op[e.at - 2]) / e.size for e in steps])
    if len(steps) < 2 or not np.isfinite(jumps).all():
        return None
    last = int(np.argmax(np.abs(np.diff(jumps))))
    old_jump, new_jump = median(jumps[: last + 1]), median(jumps[last + 1 :])
    if min(old_jump, new_jump) >= _SAME_JUMP * max(old_jump, new_jump):
        return None
    if max(old_jump, new_jump) * max(abs(step.size) for step in steps) < _SEEN * trend.op_noise:
        return None
    index = _shortly_before(steps[last + 1].at, steps[last].at)
    listed = loop.settings and replace(loop.settings, kc=loop.settings.kc * loop.gain_scale)
    old = recovered(stretch_of(trend, 0, index), loop, listed)
    new = old and recovered(stretch_of(trend, index, len(trend)), loop, listed)
    if not (old and new) or old.is_gain_only or new.is_gain_only:
        return None
    is_otherwise_same = not differ(replace(old.pid, structure=new.pid.structure), new.pid, _PLAIN)
    if not (is_otherwise_same and is_reweighted(old.pid, new.pid)):
        return None
    pid = replace(new.pid, kc=new.pid.kc / loop.gain_scale)
    return ChangePoint(trend.time_at(index), pid, False)


def stretch_of(trend: Trend, start: int, stop: int) -> Trend:
    if start == 0 and stop == len(trend):
        return trend  # with all that was worked out about it
    arrays: dict[str, Any] = {
        name: value[start:stop]
        for name in trend.__dataclass_fields__
        if isinstance(value := getattr(trend, name), np.ndarray)
    }
    return replace(trend, start=trend.time_at(start), **arrays)


def recovered(trend: Trend, loop: Loop, believed: Pid | None = None) -> Recovery | None:
    """`believed` is in output units per PV unit, as the recovered settings are."""
    template = Pid(1.0, structure=loop.structure, filter_n=loop.filter_n)
    try:
        return recover_controller(trend, find_episodes(trend), template, believed)
    except Declined:
        gain = gain_on_noise(trend)
        return Recovery(replace(template, kc=gain), 0.0, is_gain_only=True) if gain else None


def gain_on_noise(trend: Trend) -> float | None:
    """A PI controller's gain in output units per PV unit, where the output plainly follows each
    wiggle of the PV within the sample. A filter, a derivative or compression blurs that."""
    if trend.sp is None or not trend.regulating.any():
        return None
    if (trend.pv_stored & trend.op_stored)[trend.regulating].mean() < _ALL_STORED:
        return None
    (pv, _, integral, rate, op), _ = ControllerTerms(trend).equations(1)
    if len(op) < FEWEST_EQUATIONS or not (op.any() and pv.any()):
        return None
    terms = np.stack([pv, rate, integral], axis=1)
    gains = np.linalg.lstsq(terms, op, rcond=None)[0]
    is_plain = np.linalg.norm(op - terms @ gains) < _BLUR * np.linalg.norm(gains[0] * pv)
    return float(abs(gains[0])) if is_plain and abs(gains[1]) < _BLUR * abs(gains[0]) else None


def _confirmed(before: Trend, after: Trend, loop: Loop) -> Recovery | None:
    if _both_bear_out_the_list(before, after, loop):
        return None
    old = recovered(before, loop)
    new = old and recovered(after, loop)
    if not (old and new):
        return None
    if old.is_gain_only or new.is_gain_only:
        return new if differ(Pid(old.pid.kc), Pid(new.pid.kc), _PLAIN) else None
    # Without a setpoint move the structure does not show, so it is no sign of a change.
    if not differ(replace(old.pid, structure=new.pid.structure), new.pid, _PLAIN):
        return None
    crossed = recovered(after, loop, old.pid), recovered(before, loop, new.pid)
    return new if any(its and its.refutes_listed for its in crossed) else None


def _both_bear_out_the_list(before: Trend, after: Trend, loop: Loop) -> bool:
    """This is far quicker to see than to recover two controllers."""
    listed = loop.settings and replace(loop.settings, kc=loop.settings.kc * loop.gain_scale)
    return listed is not None and all(
        explains_output(listed, side, find_episodes(side)) for side in (before, after)
    )


def _between_moves(trend: Trend, index: int, finest: Split) -> int:
    """Noise dates a change of gain to the sample. Otherwise the data only shows that the change
    lies between two moves, and the fit puts it early, within the answer to the first. A late date
    is the safe one, as long as the second move keeps some calm before it."""
    moves = [episode.at for episode in find_episodes(trend)]
    before, after = [at for at in moves if at < index], [at for at in moves if at >= index]
    if not (before and after):
        return index
    wait = after[0] - before[-1]
    is_early = index < before[-1] + wait / 3
    if is_early and not _gain_changes(trend, before[-1], finest.sample, after[0]):
        return _shortly_before(after[0], before[-1])
    is_between = before[-1] < finest.sample <= after[0]
    return finest.sample if is_between and finest.left < _LEFT_IF_PLAIN else index


def _shortly_before(move: int, earlier_move: int) -> int:
    return move - (move - earlier_move) // 4


def _gain_changes(trend: Trend, start: int, index: int, stop: int) -> bool:
    if not start < index < stop:
        return False
    old, new = (gain_on_noise(stretch_of(trend, *ends)) for ends in ((0, index), (index, stop)))
    return bool(old and new and differ(Pid(old), Pid(new), _PLAIN))
