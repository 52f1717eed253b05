"""Where the fits to a spectrum start, since each finds only the nearest minimum."""

import math

import numpy as np

from loopmon.api import Pid, Process
from loopmon.api.behaviour import Spectrum
from loopmon.api.signals import Flags, Floats
from loopmon.assessors.routine import whittle as w

_SPILL = 10.0  # times a swing's frequency
_CROSSOVERS = (
    0.02,
    0.04,
    0.07,
    0.11,
    0.17,
    0.26,
    0.38,
    0.52,
    0.7,
    0.9,
    1.15,
    1.45,
)  # per dead time


def lowest_frequency(spectrum: Spectrum) -> float:
    """In radians a sample."""
    return float(min(spectrum.frequency[0], 2 * math.pi / spectrum.duration)) * spectrum.dt


def data_of(spectrum: Spectrum, pid: Pid, runs_away: bool) -> w.Data:
    """With time in samples, a controller gain of 1 and a mean power near 1."""
    seen, lowest = spectrum.frequency * spectrum.dt, lowest_frequency(spectrum)
    below = lowest * 1.5 ** np.arange(-2, math.log(seen[0] / lowest, 1.5) - 0.3)
    above = seen[-1] * 1.25 ** np.arange(1, math.log(8 / seen[-1], 1.25))
    frequency, unseen = np.concatenate([below, seen, above]), (len(below), len(above))
    scale = math.exp(np.average(np.log(spectrum.power), weights=spectrum.weight))
    gains, s = pid.gains, frequency.astype(complex) * 1j / spectrum.dt
    on_setpoint = gains._replace(kp=gains.kp_setpoint, kd=gains.kd_setpoint)
    moved, nothing = spectrum.setpoint, np.zeros(len(seen))
    floor = nothing + scale if spectrum.floor is None else spectrum.floor
    return w.Data(
        frequency,
        np.pad(spectrum.power / scale, unseen, "edge"),
        np.pad(spectrum.weight, unseen),
        gains.feedback(s) / pid.kc,
        on_setpoint.feedback(s) / gains.feedback(s),
        np.pad(floor / scale, unseen, "edge"),
        np.pad(moved.power / scale if moved else nothing, unseen),
        np.pad(moved.cross / scale if moved else nothing.astype(complex), unseen),
        np.pad(moved.jitter / scale if moved else nothing, unseen),
        False,
        runs_away,
    )


def grids_by_load(
    data: w.Data, spectrum: Spectrum, pid: Pid, is_level: bool
) -> list[tuple[Floats, bool]]:
    """Points for a sudden load, a gradual one and one straight at the PV, and which `is_direct`."""
    plain, frequency = _grid(spectrum, pid, is_level, data.runs_away), data.frequency
    strongest = frequency[np.argmax(_smoothed(data.power * np.sqrt(frequency), data.weight))]
    smooth = np.hstack([plain, np.tile(np.log([0.7 / strongest, 1.5]), (len(plain), 1))])
    if is_level:  # only flows move a level
        return [(plain, False), (smooth, False)]
    direct = smooth.copy()
    direct[:, w.SMOOTHING] = np.minimum(-plain[:, w.LEAK], plain[:, w.DELAY] + 3) - 0.5
    direct[:, w.SMOOTHING_FALL] = 0.0
    return [(plain, False), (smooth, False), (direct, True)]


def best_of(points: Floats, screened: Floats, walls: Floats, count: int) -> list[Floats]:
    """The best of a grid inside the walls, no two with the same dead time."""
    cost, figures = screened[:, 0], screened[:, 1:]
    low, high = walls[[w.MS, w.SLOWNESS], :2].T
    inside = np.flatnonzero(((figures >= low) & (figures <= high)).all(1) & np.isfinite(cost))
    ranked = inside[np.argsort(cost[inside])]
    firsts = np.sort(np.unique(points[ranked, w.DELAY], return_index=True)[1])
    return list(points[ranked[firsts[:count]]])


def with_second_load(data: w.Data, point: Floats) -> Floats:
    """With a second disturbance that takes over most of the load."""
    unopposed = _unopposed(data, point, data.power)
    is_slow = (data.weight > 0) & (data.frequency < 0.3)
    at = np.argmax(unopposed * data.frequency * is_slow)
    return _with_other(point, unopposed[at], data.frequency[at], 1.5, 2.0)


def with_ringing_load(data: w.Data, point: Floats, shape: Floats, left: Floats) -> Floats:
    """With a second disturbance that rings where the power `left` most exceeds the `shape`."""
    left = np.maximum(left, 1e-3 * shape)
    at = np.argmax(_smoothed(np.sqrt(data.weight) * np.log(left / shape), data.weight > 0))
    return _with_other(point, _unopposed(data, point, left)[at], data.frequency[at], 0.15, 0.7)


def beside_slow_swing(data: w.Data, period: float) -> w.Data:
    """Without the bands that a swing of this `period`, in samples, spills into."""
    return data._replace(weight=data.weight * (data.frequency * period > 2 * math.pi * _SPILL))


def with_slow_swing(data: w.Data, point: Floats) -> Floats:
    """With a second disturbance for the strongest swing, whose skirt is steep."""
    at = np.argmax(data.power * (data.weight > 0))
    longer = _with_other(point, _unopposed(data, point, data.power)[at], data.frequency[at], 0.3, 0)
    longer[w.OTHER_FALL] = math.log(2.5)
    return longer


def point_of(process: Process, spectrum: Spectrum, pid: Pid) -> Floats:
    """The part of a point that stands for a process on the controller's basis."""
    dt, den = spectrum.dt, np.array([0.0, *process.den]) / process.den[-2]
    rate = process.num[-1] / process.den[-2] * pid.kc * dt
    delay = (process.delay + max(-process.num[0] / process.num[-1], 0.0)) / dt
    leak = max(den[-1] * dt, lowest_frequency(spectrum) / 30)
    return np.log([rate, max(delay, 0.3), leak, max(den[-3] / dt, 0.05)])


def _grid(spectrum: Spectrum, pid: Pid, is_level: bool, runs_away: bool) -> Floats:
    """Processes of every speed, each at gains that put the crossover at every likely place."""
    slowest, lowest = spectrum.frequency[0] * spectrum.dt, lowest_frequency(spectrum)
    delays = 0.8 * 1.6 ** np.arange(math.log(0.15 / slowest / 0.8 + 2, 1.6))
    lags = (math.inf,) if is_level else (1.0, 3.0, 10.0, 50.0)
    lags = (4.0, 8.0, 16.0, 50.0) if runs_away else lags
    delay, lag, crossover = (a.ravel() for a in np.meshgrid(delays, lags, _CROSSOVERS))
    minor, at = 0.25 * delay, crossover / (1.25 * delay)
    leak = np.maximum(1 / (lag * delay), lowest / 10)
    size = np.abs(pid.frequency_response(at / spectrum.dt)) / pid.kc
    points = np.ones((len(delay), w.PLAIN))
    points[:, w.RATE] = np.hypot(leak - minor * at**2, at) / size
    points[:, w.DELAY], points[:, w.LEAK], points[:, w.MINOR] = delay, leak, minor
    points[:, w.MEMORY], points[:, w.DAMPING] = 2 / lowest if spectrum.upsets else 4 / at, 0.3
    return np.log(points)


def _unopposed(data: w.Data, point: Floats, power: Floats) -> Floats:
    """The power that the disturbances would have without the loop."""
    rate, delay, leak, minor = np.exp(point[: w.LOAD])
    s, leak = 1j * data.frequency, -leak if data.runs_away else leak
    loop = data.control * rate * np.exp(-delay * s) / (minor * s * s + s + leak)
    return _smoothed(power * np.abs(1 + loop) ** 2, data.weight)


def _with_other(point: Floats, power: float, frequency: float, zeta: float, cut: float) -> Floats:
    """The logarithm of the first load is lowered by `cut`."""
    other = np.log([0.3, 1.0, max(power * 4 * zeta**2, 1e-300), frequency, zeta, 0.5])
    longer = np.concatenate([point, other[len(point) - w.PLAIN :]])
    longer[w.LOAD] -= cut
    return longer


def _smoothed(values: Floats, weight: Floats | Flags) -> Floats:
    kernel = np.array([1.0, 2.0, 3.0, 2.0, 1.0])
    total = np.convolve(values * weight, kernel, "same")
    means: Floats = total / np.maximum(np.convolve(weight, kernel, "same"), 1e-9)
    return means
