"""Noise, and the spells in which a signal says nothing about the process."""

import numpy as np

from loopmon.control.arrays import Flags, Floats
from loopmon.trends.quantiles import median
from loopmon.trends.spans import level_starts, runs

_MEDIAN_TO_SIGMA = 1.4826
_ROUNDING = 1e-9  # relative size of floating-point dust
_FEWEST_HOLDS = 4
_OFF_BEAT = 0.05  # of an analyser's cycle

_AT_LIMIT = 0.001  # of the output's range
_NEAR_LIMIT = 0.02  # of the range: how far noise may lift an output off its limit
_OVERTRAVEL = 0.1  # of the range: systems drive a valve this far past its ends to seat it
_SHORTEST_CLAMP = 10  # samples at one extreme value that show an unlisted limit


def noise_level(values: Floats) -> float:
    """The standard deviation of white noise on `values`, from second differences, which steps
    and slow movement hardly affect. Rounding counts as noise."""
    if len(values) < 4:
        return 0.0
    bends = np.abs(np.diff(values, 2))
    typical = _MEDIAN_TO_SIGMA * median(bends)
    if typical > _ROUNDING * float(bends.max()):
        return float(typical / 6**0.5)
    return float(min(resolution(values) / 12**0.5, bends.std()))


def resolution(values: Floats) -> float:
    """The smallest change that `values` make, or 0 if they make none."""
    changes = np.abs(np.diff(values))
    changes = changes[changes > 0]
    return float(changes.min()) if len(changes) else 0.0


def hold_length(values: Floats) -> float:
    """The samples between updates, where `values` change only on a regular beat; else 1."""
    starts = level_starts(values)
    lengths = np.diff(starts)[np.isfinite(values[starts[:-1]])][1:-1]
    if len(lengths) < _FEWEST_HOLDS or (usual := median(lengths)) < 2:
        return 1.0
    # A beat that is no whole number of samples is one off now and then.
    on_beat = np.abs(lengths - usual) <= (max(1, _OFF_BEAT * usual) if usual > 3 else 0.5)
    return float(lengths[on_beat].mean()) if on_beat.mean() > 0.8 else 1.0


def saturated_spells(op: Floats, limits: tuple[float, float]) -> Flags:
    """Where the output is at or past one of the given limits."""
    low, high = limits
    margin = _AT_LIMIT * (high - low)
    at_limit: Flags = (op <= low + margin) | (op >= high - margin)
    return at_limit


def pinned_spells(op: Floats, closed: Flags, limits: tuple[float, float]) -> Flags:
    """Where a controller holds its output at its real limit, which may not be the listed one."""
    low, high = limits
    driven = np.where(closed, op, np.nan)
    if not np.isfinite(driven).any():
        return np.zeros(len(op), bool)
    return _pinned_high(driven, high, high - low) | _pinned_high(-driven, -low, high - low)


def _pinned_high(op: Floats, listed: float, span: float) -> Flags:
    top, margin = float(np.fmax.reduce(op)), _AT_LIMIT * span
    at_top = op == top
    if top == listed or (abs(top - listed) <= margin and at_top.sum() > 1):
        # An output logged as 0 to 1 lies wholly near the foot of a range listed as 0 to 100.
        at_limit = op >= top - min(margin, 0.01 * (top - float(np.nanmin(op))))
    elif _is_clamp(op, at_top):
        is_overtravel = listed < top <= listed + _OVERTRAVEL * span
        at_limit = op >= listed if is_overtravel and np.nanmin(op) < top - 0.1 * span else at_top
    else:
        return np.zeros(len(op), bool)
    return _with_flutter(op, at_limit, top - _NEAR_LIMIT * span)


def _is_clamp(op: Floats, at_top: Flags) -> bool:
    """Whether the output rests at its extreme for far longer than at any value between."""
    if at_top.sum() < _SHORTEST_CLAMP or at_top.sum() == np.isfinite(op).sum():
        return False
    starts = level_starts(op)
    lengths, is_top = np.diff(starts), at_top[starts[:-1]]
    # A cycle between two limits rests as long at the other one.
    floor = np.nanmin(op) if is_top.sum() > 1 else -np.inf
    elsewhere = np.unique(op[(op > floor) & ~at_top], return_counts=True)[1]
    if len(elsewhere) < _SHORTEST_CLAMP or at_top.sum() < 5 * elsewhere.max():
        return False
    # A noise-free loop starts and ends at rest; a clamp is run into.
    rests = is_top & (starts[:-1] > 0)
    return bool(lengths[rests].sum() >= _SHORTEST_CLAMP or (is_top.sum() > 1))


def _with_flutter(op: Floats, at_limit: Flags, near: float) -> Flags:
    """Noise keeps lifting a saturated output just off its limit; those moments count too."""
    touches = np.flatnonzero(at_limit)
    dips = np.cumsum(~(op >= near))
    is_flutter = (np.diff(touches) <= _SHORTEST_CLAMP * 2) & (np.diff(dips[touches]) == 0)
    pinned = at_limit.copy()
    for first, last in runs(is_flutter):
        pinned[touches[first] : touches[last]] = True
    return pinned
