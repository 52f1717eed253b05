"""The error that the controller acted on, recovered from its output.

A controller scans several times for each sample that a historian logs. So most of the logged noise
never moved the loop, and it buries what the loop did with the rest. But the integral term adds up
every scan: what the output gained between two samples, proportional action aside, is the mean error
between them.
"""

import math
from typing import NamedTuple

import numpy as np

from loopmon.control.arrays import Complexes, Flags, Floats
from loopmon.control.pid import Pid
from loopmon.estimation.routine.bands import hiss_of
from loopmon.trends.trend import Trend

_NEAR_LIMIT = 0.005  # of the output's range: a scan between two samples may have clipped
_MOSTLY = 0.95
_FIRST_OCTAVE = 16  # ordinates
_SLOW = 0.5  # radians a sample, below which the two errors differ only by the unlogged scans
_BY_CHANCE = 4.0  # in power
_MISMATCH = 0.2  # of a setting


class SeenError(NamedTuple):
    """The `values` of PV less setpoint, and as `action` the sign of the process gain."""

    values: Floats
    action: int


def seen_error(trend: Trend, pid: Pid, used: Flags) -> SeenError | None:
    """NaN where not `used`, and None if the output cannot show it. `pid` is in output units per
    PV unit."""
    assert trend.sp is not None
    if pid.td or not pid.ki or trend.op_stored[used].mean() < _MOSTLY:
        return None
    low, high = trend.op_limits
    is_free = used & (np.minimum(trend.op - low, high - trend.op) > _NEAR_LIMIT * (high - low))
    at = np.flatnonzero(is_free[1:] & is_free[:-1]) + 1
    if len(at) < _MOSTLY * used.sum():
        return None
    error = trend.pv - trend.sp
    acted_on = trend.pv - trend.sp * pid.gains.kp_setpoint / pid.kc
    op_move, midway = trend.op[at] - trend.op[at - 1], (error[at] + error[at - 1]) / 2
    terms = np.array([acted_on[at] - acted_on[at - 1], midway])
    # The gain is fitted, since a slow integral magnifies the least error in the listed one.
    gain, reset = np.linalg.lstsq(terms @ terms.T, terms @ op_move, rcond=None)[0]
    if abs(abs(gain) - pid.kc) > _MISMATCH * pid.kc + pid.ki * trend.dt:
        return None
    seen = np.where(used, error, np.nan)
    seen[at] += (op_move - gain * terms[0]) / np.copysign(pid.ki * trend.dt, reset) - midway
    return SeenError(seen, 1 if reset < 0 else -1)


def with_less_noise(logged: Complexes, seen: Complexes) -> tuple[Complexes, Floats] | None:
    """Each Fourier ordinate from whichever error is less noisy there, and the power of the noise
    that is left in it. The output's rounding makes the seen error the noisier at short periods.
    None if the two disagree by more than noise."""
    count = len(logged)
    octaves = math.ceil(math.log2(_SLOW / math.pi * count / _FIRST_OCTAVE))
    if octaves < 1:
        return None
    edges = np.append(1, _FIRST_OCTAVE * 2 ** np.arange(octaves))

    def by_octave(power: Floats) -> Floats:
        means: Floats = np.add.reduceat(power[: edges[-1]], edges[:-1]) / np.diff(edges)
        return means

    rise = np.sin(np.pi / 2 * np.arange(count) / count) ** 2
    logged_power, seen_power, apart = (
        by_octave(np.abs(x) ** 2) for x in (logged, seen, seen - logged)
    )
    hiss = hiss_of(logged)
    unlogged = min(float(np.median(np.sort(apart)[:3])), hiss)
    rounding = rise * max(hiss_of(seen) - hiss + unlogged, unlogged) / rise[count // 2 :].mean()
    if (apart > _BY_CHANCE * (hiss + by_octave(rounding)) + _MISMATCH**2 * logged_power).any():
        return None
    # The logged error is the seen one plus noise of its own, unless the integral time is wrong.
    is_clear = seen_power > _BY_CHANCE * by_octave(rounding)
    worth = np.diff(edges) * is_clear / (1 + apart / seen_power)
    if worth.any():
        slope = np.average(by_octave((logged * seen.conj()).real) / seen_power, weights=worth)
        if abs(slope - 1) > _MISMATCH + 2 / math.sqrt(worth.sum()):
            return None
    return np.where(rounding < unlogged, seen, logged), np.minimum(rounding, unlogged) + 1e-9 * hiss
