"""The stretch of a trend in which the output swings to and fro, where friction can show."""

import math
from dataclasses import dataclass

import numpy as np

from loopmon.api import Case, Declined
from loopmon.api.behaviour import controller_action, cycles_of, turning_points
from loopmon.api.signals import (
    Flags,
    Floats,
    bridged,
    level_starts,
    median,
    moving_mean,
    resolution,
)
from loopmon.assessors._common import in_relay_test

_FEWEST_SAMPLES = 60
_FEWEST_SWINGS = 4
_MOST_SWINGS = 120  # more add time but no certainty
_MOST_IN_CYCLE = 600  # except in a steady cycle, whose swings are too alike to show much each
_SHORTEST_PERIOD = 10  # samples in which a wave's shape can be seen
_LEAP = 2.0  # usual swings within an eighth of a period
_CLIPPED = 0.2  # of the time
_BLOCK = 500  # samples over which the output's usual movement is measured
_BAND_PER_MISFIT = 4.5  # a band leaves over a third of itself unexplained
_FEWEST_LEVELS = 4  # steps of a coarse PV that its swing must span


@dataclass(frozen=True, eq=False)
class Swings:
    """PV and output from sample `start` of a trend, with gaps filled and marked not `good`.

    `size` is the output's usual travel between turns, and `period` the usual number of samples
    in two swings. `error` is the PV less any setpoint. `action` is the sign of the process's gain,
    or 0 where the controller does not show it.
    """

    start: int
    pv: Floats
    op: Floats
    good: Flags
    size: float
    period: float
    count: int
    error: Floats
    op_noise: float
    action: float

    @property
    def samples(self) -> tuple[int, int]:
        return self.start, self.start + len(self.pv)

    @property
    def widest_band(self) -> float:
        """The most friction that the valve can have, in output units. A PV that follows each move
        of the output closely leaves little room for any."""
        reach = max(round(self.period / 4), 1)
        smooth = (moving_mean(values, reach // 8) for values in (self.pv, self.op))
        pv, op = (values[reach:] - values[:-reach] for values in smooth)
        along = float(pv @ op)
        if along * self.action <= 0:  # the output only answers the PV
            return math.inf
        return _BAND_PER_MISFIT * float(np.std(op - pv * along / (pv @ pv)))


def find_swings(case: Case) -> Swings:
    """Raises Declined where the data could not show friction, or would feign it."""
    trend = case.trend
    # Saturated samples stay in: a line drawn across them would feign a rest at every peak.
    good = trend.usable & trend.closed & ~in_relay_test(case)
    for episode in case.episodes:
        if not episode.is_closed_loop and episode.causes:  # its swings are a flow meter's noise
            good[episode.start : episode.stop] = False
    at, is_known = np.flatnonzero(good), good.copy()
    if len(at) < _FEWEST_SAMPLES:
        raise Declined("the loop regulates for too short a time")
    turns = at[turning_points(trend.op[at], _least_swing(case, trend.op[at]))]
    if len(turns) <= _FEWEST_SWINGS:
        raise Declined("the output turns too seldom for friction to show")
    first, last = at[0], at[-1]
    most = _MOST_IN_CYCLE if cycles_of(trend) else _MOST_SWINGS
    if len(turns) > most:
        travel = np.cumsum(np.abs(np.diff(trend.op[turns], prepend=trend.op[turns[0]])))
        busiest = int(np.argmax(travel[most:] - travel[:-most]))
        turns = turns[busiest : busiest + most + 1]
        first, last = turns[0], turns[-1]
    period = median(turns[2:] - turns[:-2])
    if period < _SHORTEST_PERIOD:
        raise Declined("the output's swings span too few samples to show their shape")
    for episode in case.episodes:
        if episode.kind == "setpoint_step":  # a kick and its dead time look like stick and slip
            good[episode.at : episode.at + int(period / 8) + 1] = False
    samples = slice(first, last + 1)
    pv, op = (bridged(values[samples], is_known[samples]) for values in (trend.pv, trend.op))
    _check_sensor(pv, period)
    if trend.saturated[samples].mean() > _CLIPPED:
        raise Declined("the output's limits shape its swings")
    size = median(np.abs(np.diff(trend.op[turns])))
    good[samples] &= ~_leaps(op, size, period)
    error = trend.pv - (0.0 if trend.sp is None else np.where(np.isnan(trend.sp), 0.0, trend.sp))
    return Swings(
        start=int(first),
        pv=pv,
        op=op,
        good=good[samples],
        size=size,
        period=period,
        count=len(turns) - 1,
        error=bridged(error[samples], is_known[samples]),
        op_noise=trend.op_noise,
        action=controller_action(trend.op, -error, trend.regulating),
    )


def _least_swing(case: Case, op: Floats) -> float:
    """A turn must stand out of the output's usual movement, however far a load carries it."""
    blocks = np.array_split(op, min(max(len(op) // _BLOCK, 1), 8))
    least = 0.7 * median([block.std() for block in blocks])
    if cycles := cycles_of(case.trend):
        least = min(least, cycles[0].amplitude(case.trend.op))
    return max(least, 5 * case.trend.op_noise)


def _leaps(op: Floats, size: float, period: float) -> Flags:
    """Round each quick move of far more than a swing, such as a master's setpoint step makes. A
    few of them would outweigh all the other samples in a fit."""
    reach = max(round(period / 8), 1)
    is_leap = np.zeros(len(op))
    is_leap[:-reach] = np.abs(op[reach:] - op[:-reach]) > _LEAP * size
    near: Flags = moving_mean(is_leap, 2 * reach) > 0
    return near


def _check_sensor(pv: Floats, period: float) -> None:
    """A coarse sensor or an analyser also stands still and then jumps."""
    holds = np.diff(level_starts(pv))
    if len(holds) > len(pv) / 2:
        return
    low, high = np.quantile(pv, [0.02, 0.98])
    if high - low < (_FEWEST_LEVELS - 0.5) * resolution(pv) or len(holds) < 3:
        raise Declined("the PV's steps are too coarse to tell from a valve's")
    usual = float(np.median(holds))
    if usual > period / _SHORTEST_PERIOD and np.mean(np.abs(holds - usual) <= 1) > 0.8:
        raise Declined("the PV is updated too seldom to tell its steps from a valve's")
