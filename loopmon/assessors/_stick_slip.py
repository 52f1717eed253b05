"""Stick and slip, event by event: the PV rests while the output travels, and then jumps.

A worn valve breaks away at a different force each time, which no fitted model predicts. The order
of events still gives it away: after a disturbance the PV jumps first and the output follows.
A lag rounds the jumps off, so the PV is also tried with a lag undone. That leaves a sine a sine.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from loopmon.api.signals import Floats, noise_level, quantile, resolution, runs
from loopmon.assessors._swings import Swings

_LAGS = (0.0, 0.1, 0.3, 1.0)  # of the period; the longest is as good as an integrator
_SHORTEST_LAGGED = 24  # samples in a period from which a slope can be taken
_JUMP_WIDTH = 1 / 16  # of the period
_JUMP = 0.4  # of the PV's largest quick moves
_CLEAR_OF_NOISE = 5.0  # standard deviations
_CREEP = 0.25  # of the jump: how far a resting PV may drift
_WOBBLE = 0.75  # of the jump: and how far it may wander meanwhile
_LEAST_TRAVEL = 0.3  # of the output's usual swing
_IN_STEP = 0.97  # a PV that correlates so with its output never rests while that travels
_FEWEST_SLIPS = 4
_MOST_LOPSIDED = 0.6  # at least a fifth of the slips go each way, unlike a sawtooth's
_LEAST_SHARE = 0.4  # of the jumps


@dataclass(frozen=True)
class Slips:
    """Of the PV's `jumps`, `count` came after a rest in which the output travelled their way.

    `band` is the output's usual travel from one jump to the next.
    """

    jumps: int
    count: int
    band: float


def find_slips(swings: Swings) -> Slips | None:
    """The slips, if they go both ways and make up much of the PV's jumps."""
    if not swings.pv.std() > 0 or abs(np.corrcoef(swings.pv, swings.op)[0, 1]) > _IN_STEP:
        return None
    width = max(round(swings.period * _JUMP_WIDTH), 2)
    smooth = np.convolve(swings.pv, np.full(width, 1 / width), "valid")
    slope = np.zeros(len(smooth))
    slope[width // 2 : width // 2 - width] = (smooth[width:] - smooth[:-width]) / width
    noise, step = noise_level(swings.pv) * (2 / width) ** 0.5, resolution(swings.pv)
    for lag in _LAGS:
        boost = lag * swings.period
        floor = max(_CLEAR_OF_NOISE * noise, 2.5 * step) * (1 + 3 * (boost / width) ** 2) ** 0.5
        level = smooth + boost * slope
        change = level[width:] - level[:-width]
        least = _JUMP * quantile(np.abs(change), 0.98)
        # Undoing a lag magnifies noise, and under a high floor even a sine seems to rest.
        if lag and (floor > least or swings.period < _SHORTEST_LAGGED):
            break
        least = max(least, floor)
        moves = sorted(runs(change > least) + runs(change < -least))
        if slips := _slips(swings, level, width, moves):
            return slips
    return None


def _slips(swings: Swings, level: Floats, width: int, moves: list[tuple[int, int]]) -> Slips | None:
    """`level[k]` is the mean of `width` samples from k; it jumps from k to k + `width` for every
    k in one of the `moves`."""
    # Friction gives about one jump to each swing of the output.
    if not swings.count / 3 <= len(moves) <= 3 * swings.count:
        return None
    needed = max(_FEWEST_SLIPS, _LEAST_SHARE * (len(moves) - 1))
    rests = [
        (moved, rested, start, stop)
        for (moved, rested), (start, stop) in pairwise(moves)
        if start - rested >= max(stop - start, 2 * width)
    ]
    if len(rests) < needed:
        return None
    jumps, travels, bands = np.zeros((3, len(rests)))
    for k, (moved, rested, start, stop) in enumerate(rests):
        jumps[k] = level[stop - 1 + width] - level[start]
        during = slice(rested + width, start + width)
        if swings.good[during].all() and _is_still(level[rested + width - 1 : start + 1], jumps[k]):
            travels[k] = _steady_travel(swings.op[during])
            # The stem was already at rest while the PV finished its last jump.
            bands[k] = np.ptp(swings.op[moved + width : during.stop])
    signs = np.sign(jumps * travels) * (np.abs(travels) >= _LEAST_TRAVEL * swings.size)
    agree = signs == (1 if signs.sum() >= 0 else -1)  # the process gain has one sign, either one
    if agree.sum() < needed or abs(np.sign(jumps[agree]).mean()) > _MOST_LOPSIDED:
        return None
    return Slips(len(moves) - 1, int(agree.sum()), float(np.median(bands[agree])))


def _is_still(level: Floats, jump: float) -> bool:
    third = max(len(level) // 3, 1)
    creep = abs(level[-third:].sum() - level[:third].sum()) / third
    return bool(creep <= _CREEP * abs(jump) and level.max() - level.min() < _WOBBLE * abs(jump))


def _steady_travel(op: Floats) -> float:
    """The output's signed travel to its last value; 0 if it came as one kick, after which a PV
    merely waits out its dead time."""
    rise, fall = op[-1] - op.min(), op[-1] - op.max()
    travel = float(rise if rise > -fall else fall)
    return travel if np.abs(op[1:] - op[:-1]).max() < 0.5 * abs(travel) else 0.0
