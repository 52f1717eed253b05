"""Compiled fits of a closed loop to its error's spectrum, by Whittle's likelihood.

With S = 1 / (1 + C G), the spectrum is

    |S|² (load |G|² smooth(ω) / (ω² + 1 / memory²) + noise / (1 + (ω damping)²) + other(ω)) + floor

for G = rate exp(-delay s) / (minor s² + s + leak). `floor` is noise that the loop never sees, as
when the controller scans faster than the historian logs. A point holds the logarithms of the
parameters. A longer one adds `smooth`, for loads that arrive gradually, and the longest adds
`other`, a disturbance of free shape that may ring by itself. A setpoint that moves adds a known
part to the error, which is taken out before the spectra are compared.

A cost is a negative log-likelihood, zero for a perfect fit, plus the price of crossing `walls`.
Each row of those is a lower bound, an upper bound and a stiffness: first for each parameter, then
for the figures that follow them below.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from loopmon.api.signals import Complexes, Floats, compiled

RATE, DELAY, LEAK, MINOR, LOAD, MEMORY, NOISE, DAMPING, FLOOR = range(9)
SMOOTHING, SMOOTHING_FALL, OTHER, OTHER_FREQUENCY, OTHER_ZETA, OTHER_FALL = range(9, 15)
MS, SLOWNESS, MEMORY_PER_IAE, EFFECTIVE_DELAY = range(15, 19)
GAIN, LAG, DELAY_PER_LAG, MINOR_PER_LAG, SMOOTHING_PER_LAG, FLOOR_PER_NOISE, WALLS = range(19, 26)
PLAIN, SMOOTH, FULL = SMOOTHING, OTHER, MS  # the lengths of points

# J* of a PI is about this many times the dead time plus the minor lag.
_BEST_IAE = 2.1
# How widely each parameter's logarithm varies from loop to loop.
_RANGES = np.array([1.5, 1.2, 1.5, 1.5, 4, 1.5, 3, 1, 3, 1.5, 0.5, 4, 1.5, 1.5, 0.8])
_RESCALINGS = 6
_MOST_STEPS = 40
_SETTLED = 0.02
_HOPELESS = 0.02  # of its cost: a fit that is far off and gains less than this gets nowhere

_MISSED = 0.05  # of the setpoint's effect on error or PV: no model follows it more closely


class Data(NamedTuple):
    """The bands of a spectrum. Those of no `weight` extend the grid for Ms and stability.

    `control` is C, of which the share `followed` acts on the setpoint. `floor` is the shape of the
    noise that the loop never sees, and `drive`, `cross` and `jitter` are the setpoint's part. The
    load `is_direct` if it reaches the PV other than through G. A process that `runs_away` has a
    negative leak.
    """

    frequency: Floats
    power: Floats
    weight: Floats
    control: Complexes
    followed: Complexes
    floor: Floats
    drive: Floats
    cross: Complexes
    jitter: Floats
    is_direct: bool
    runs_away: bool

    def coarser(self, ratio: float) -> "Data":
        """In bands whose edges are about this `ratio` apart."""
        starts = np.unique(np.log(self.frequency) // math.log(ratio), return_index=True)[1]
        weight = self.weight + 1e-9
        totals = np.add.reduceat(weight, starts)
        means: dict[str, Any] = {
            name: np.add.reduceat(weight * values, starts) / totals
            for name, values in self._asdict().items()
            if isinstance(values, np.ndarray)
        }
        return self._replace(**means)._replace(weight=np.add.reduceat(self.weight, starts))


class _Fit(NamedTuple):
    """A point's spectrum `shape`, and the power that is `left` for it once the setpoint's effect
    is taken out. `slopes` are those of logarithms: the bands' rows first, then the walls'. `moves`
    holds the slopes of the setpoint's effect, and last the cross power that it misses."""

    shape: Floats
    left: Floats
    slopes: Floats
    moves: Complexes
    figures: Floats


@compiled
def _blank(bands: int, size: int) -> _Fit:
    slopes, moves = np.zeros((bands + WALLS, size)), np.empty((bands, LOAD + 1), np.complex128)
    return _Fit(np.ones(bands), np.ones(bands), slopes, moves, np.zeros(WALLS))


@compiled
def _evaluate(point: Floats, data: Data, fit: _Fit) -> bool:
    """Fill in `fit`. False if the loop is unstable."""
    shape, left, slopes, moves, figures = fit
    size, bands, value = len(point), len(data.frequency), np.exp(point)
    value[LEAK] *= 1 - 2 * data.runs_away
    rate, delay, leak, minor = value[RATE], value[DELAY], value[LEAK], value[MINOR]
    walled = slopes[bands:]
    walled[:] = 0.0
    peak = slowest = above = 0.0
    crossing, share = -1, 0.0
    for k in range(bands):
        w = data.frequency[k]
        lags = complex(leak - minor * w * w, -w) * (1 / ((leak - minor * w * w) ** 2 + w * w))
        process = rate * complex(math.cos(w * delay), -math.sin(w * delay)) * lags
        loop = process * data.control[k]
        gain = loop.real**2 + loop.imag**2
        if above >= 1 > gain:
            crossing, share = k, math.log(above) / math.log(above / gain)
        above = gain
        sensitivity = 1 / (1 + 2 * loop.real + gain)
        follows = (loop + gain) * sensitivity
        changes = (1 + 0j, complex(0, -w * delay), -leak * lags, minor * w * w * lags)
        if sensitivity > peak:
            peak = sensitivity
            _set_process_slopes(walled, MS, -follows, changes)
        if sensitivity > slowest * w * w:
            slowest = sensitivity / (w * w)
            _set_process_slopes(walled, SLOWNESS, -follows, changes)
            _set_process_slopes(walled, MEMORY_PER_IAE, follows, changes)
        if not data.weight[k]:
            continue
        forgotten, undamped = (
            1 / (1 + (w * value[MEMORY]) ** 2),
            1 / (1 + (w * value[DAMPING]) ** 2),
        )
        load, noise, other = (
            value[LOAD] * value[MEMORY] ** 2 * forgotten,
            value[NOISE] * undamped,
            0.0,
        )
        if not data.is_direct:
            load *= process.real**2 + process.imag**2
        if size >= SMOOTH:
            x = (w * value[SMOOTHING]) ** 2
            fall = value[SMOOTHING_FALL] * math.log(1 + x)
            load *= math.exp(-fall)
            slopes[k, SMOOTHING] = -2 * load * value[SMOOTHING_FALL] * x / (1 + x)
            slopes[k, SMOOTHING_FALL] = -load * fall
        if size == FULL:
            x, zeta = (w / value[OTHER_FREQUENCY]) ** 2, 4 * value[OTHER_ZETA] ** 2
            ring, fall = 1 / ((1 - x) ** 2 + zeta * x), value[OTHER_FALL] * math.log(1 + x)
            other = value[OTHER] * ring * math.exp(-fall)
            slopes[k, OTHER], slopes[k, OTHER_FALL] = other, -other * fall
            slopes[k, OTHER_ZETA] = -2 * other * zeta * x * ring
            steepness = (zeta - 2 + 2 * x) * ring + value[OTHER_FALL] / (1 + x)
            slopes[k, OTHER_FREQUENCY] = 2 * other * x * steepness
        inside, floor = load + noise + other + data.jitter[k], value[FLOOR] * data.floor[k]
        shape[k], left[k] = sensitivity * inside + floor, data.power[k]
        drive = data.drive[k]
        if drive:
            answer, cross = follows * data.followed[k] - 1, data.cross[k]
            smaller = min(cross.real**2, (cross.real + drive) ** 2) + cross.imag**2
            shape[k] += _MISSED**2 * smaller / drive
            missed = cross - answer * drive
            moves[k, LOAD] = missed
            left[k] += (missed.real**2 + missed.imag**2 - cross.real**2 - cross.imag**2) / drive
            for j in range(LOAD):
                moves[k, j] = (answer + 1) * (1 - follows) * changes[j]
        pull = (0.0 if data.is_direct else load) - follows * inside
        _set_process_slopes(slopes, k, 2 * pull, changes)
        slopes[k, LOAD], slopes[k, MEMORY] = load, 2 * load * forgotten
        slopes[k, NOISE], slopes[k, DAMPING] = noise, -2 * noise * (1 - undamped)
        inverse = 1 / shape[k]
        for j in range(size):
            slopes[k, j] *= sensitivity * inverse
        slopes[k, FLOOR] = floor * inverse
    figures[MS], figures[SLOWNESS] = math.log(peak) / 2, math.log(slowest) / 2
    _complete_figures(point, data.is_direct, figures, walled)
    return above < 1 and (
        not data.runs_away if crossing < 0 else _has_phase_margin(value, data, crossing, share)
    )


@partial(compiled, inline="always")
def _set_process_slopes(
    slopes: Floats, row: int, factor: complex, changes: tuple[complex, ...]
) -> None:
    """`changes` are the slopes of the logarithm of G."""
    for j in range(LOAD):
        slopes[row, j] = (factor * changes[j]).real


@compiled
def _complete_figures(point: Floats, is_direct: bool, figures: Floats, slopes: Floats) -> None:
    """SLOWNESS comes in as the peak of |S| / ω, which is the IAE of a step that does not
    overshoot, and less than that of any other."""
    for j in range(len(point)):
        figures[j], slopes[j, j] = point[j], 1.0
    delay, lag, minor = math.exp(point[DELAY]), math.exp(-point[LEAK]), math.exp(point[MINOR])
    figures[MEMORY_PER_IAE] = point[MEMORY] - figures[SLOWNESS]
    slopes[MEMORY_PER_IAE, MEMORY] = 1.0
    figures[EFFECTIVE_DELAY] = math.log(delay + minor)
    figures[SLOWNESS] -= math.log(_BEST_IAE * (delay + minor))
    for j, part in ((DELAY, delay), (MINOR, minor)):
        slopes[EFFECTIVE_DELAY, j] = part / (delay + minor)
        slopes[SLOWNESS, j] -= part / (delay + minor)
    for figure, one, another, sign in (
        (GAIN, RATE, LEAK, -1.0),
        (DELAY_PER_LAG, DELAY, LEAK, 1.0),
        (MINOR_PER_LAG, MINOR, LEAK, 1.0),
        (FLOOR_PER_NOISE, FLOOR, NOISE, -1.0),
    ):
        figures[figure] = point[one] + sign * point[another]
        slopes[figure, one], slopes[figure, another] = 1.0, sign
    figures[LAG], slopes[LAG, LEAK] = -point[LEAK], -1.0
    if is_direct:
        figures[SMOOTHING_PER_LAG] = point[SMOOTHING] - math.log(delay + lag)
        slopes[SMOOTHING_PER_LAG, SMOOTHING] = 1.0
        slopes[SMOOTHING_PER_LAG, DELAY] = -delay / (delay + lag)
        slopes[SMOOTHING_PER_LAG, LEAK] = lag / (delay + lag)


@compiled
def _has_phase_margin(value: Floats, data: Data, crossing: int, share: float) -> bool:
    """The loop gain last falls through 1 at `share` of the way to the band `crossing`."""
    frequency, control, phase = data.frequency, data.control, 0.0
    for k, part in ((crossing - 1, 1 - share), (crossing, share)):
        w = frequency[k]
        lag = w * value[DELAY] + math.atan2(w, value[LEAK] - value[MINOR] * w * w)
        phase += part * (math.atan2(control[k].imag, control[k].real) - lag)
    return phase > -math.pi


@compiled
def _cost(data: Data, fit: _Fit, walls: Floats, size: int) -> float:
    power, weight, shape, figures = data.power, data.weight, fit.shape, fit.figures
    cost = 0.0
    for k in range(len(power)):
        if weight[k]:
            cost += weight[k] * (fit.left[k] / shape[k] + math.log(shape[k] / power[k]) - 1)
    for j in range(WALLS):
        if not size <= j < FULL:
            beyond = max(walls[j, 0] - figures[j], figures[j] - walls[j, 1], 0.0)
            cost += walls[j, 2] * beyond**2 / 2
    return cost


@compiled
def screen(points: Floats, data: Data, walls: Floats) -> Floats:
    """Give each point the sizes of load and noise that suit its process, in place. Returns
    rows of the cost (infinite if unstable), log Ms and log slowness."""
    fit, found = _blank(len(data.weight), points.shape[1]), np.full((len(points), 3), np.inf)
    parts = np.empty((4, len(data.weight)))
    for n in range(len(points)):
        if not _evaluate(points[n], data, fit):
            continue
        scales = _rescale(data, fit, parts)
        for i, j in enumerate((LOAD, NOISE, FLOOR)):
            points[n, j] += math.log(scales[i])
            fit.figures[j] = points[n, j]
        fit.figures[FLOOR_PER_NOISE] = 0.0
        found[n, 0] = _cost(data, fit, walls, points.shape[1])
        found[n, 1], found[n, 2] = fit.figures[MS], fit.figures[SLOWNESS]
    return found


@compiled
def _rescale(data: Data, fit: _Fit, parts: Floats) -> tuple[float, float, float]:
    """The factors by which load, noise and floor best match the power. They are applied to the
    fit's shape. `parts` is room for those three and the rest."""
    weight, shape, left = data.weight, fit.shape, fit.left
    for k in range(len(weight)):
        rest = shape[k] * (data.drive[k] > 0)
        for i, j in enumerate((LOAD, NOISE, FLOOR)):
            parts[i, k] = fit.slopes[k, j] * shape[k]
            rest = max(rest - parts[i, k], 1e-30)
        parts[3, k] = rest
    load, noise, floor = _alone(data, parts, 0), _alone(data, parts, 1), _alone(data, parts, 2)
    for _ in range(_RESCALINGS):  # multiplicative updates, which keep the sizes positive
        more_load = more_noise = more_floor = by_load = by_noise = by_floor = 0.0
        for k in range(len(weight)):
            shape[k] = parts[3, k] + load * parts[0, k] + noise * parts[1, k] + floor * parts[2, k]
            inverse = 1 / shape[k]
            share, wanted = weight[k] * inverse, weight[k] * inverse * inverse * left[k]
            more_load, by_load = more_load + wanted * parts[0, k], by_load + share * parts[0, k]
            more_noise, by_noise = more_noise + wanted * parts[1, k], by_noise + share * parts[1, k]
            more_floor, by_floor = more_floor + wanted * parts[2, k], by_floor + share * parts[2, k]
        load *= more_load / by_load
        noise *= more_noise / by_noise
        floor *= more_floor / by_floor
    return load, noise, floor


@partial(compiled, inline="always")
def _alone(data: Data, parts: Floats, row: int) -> float:
    """The factor by which one part would best match the power on its own."""
    total = squares = 0.0
    for k in range(len(data.weight)):
        share = parts[row, k] / data.power[k]
        total += data.weight[k] * share
        squares += data.weight[k] * share**2
    return total / squares


@compiled
def _root(matrix: Floats, ridge: Floats) -> Floats:
    """Cholesky's factor of a matrix with `ridge` added to its diagonal, from the lower triangle.
    At this size a call to LAPACK costs more than the arithmetic."""
    root = np.empty(matrix.shape)
    for i in range(len(ridge)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = math.sqrt(rest + ridge[i]) if i == j else rest / root[j, j]
    return root


@compiled
def _solve(root: Floats, vector: Floats) -> Floats:
    size, x = len(vector), vector.copy()
    for i in range(size):
        for k in range(i):
            x[i] -= root[i, k] * x[k]
        x[i] /= root[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            x[i] -= root[k, i] * x[k]
        x[i] /= root[i, i]
    return x


@compiled
def descend(
    start: Floats, data: Data, walls: Floats
) -> tuple[float, Floats, Floats, Floats, Floats, float]:
    """The nearest minimum by damped Fisher scoring: its cost, point, figures and spectrum, the
    power that this is to match, and the coincidence that the point needs: the logarithm of how many
    times the data narrows down what was to be expected (Occam's factor, by Laplace's method)."""
    size, bands = len(start), len(data.power)
    fit, best = _blank(bands, size), _blank(bands, size)
    point, trial, cost, ridge, stalls = start.copy(), start.copy(), np.inf, 1.0, 0
    measured, information, downhill = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    for _ in range(_MOST_STEPS):
        reached = _cost(data, fit, walls, size) if _evaluate(trial, data, fit) else np.inf
        if reached < cost:
            stalls = (
                stalls + 1
                if cost - reached < _SETTLED + _HOPELESS * max(reached - 2 * bands, 0)
                else 0
            )
            cost, point, ridge = reached, trial, max(ridge / 3, 0.01)
            best, fit = fit, best
            if stalls == 2:
                break
            _score(data, best, measured, downhill)
            information[:] = measured
            for j in range(WALLS):
                figure = best.figures[j]
                pull = min(max(figure, walls[j, 0]), walls[j, 1]) - figure
                if pull:
                    _gather(best.slopes, bands + j, walls[j, 2], pull, information, downhill)
        elif math.isinf(cost) or ridge > 1e4:
            break
        else:
            ridge = max(5 * ridge, 0.3)
        step = _solve(_root(information, np.full(size, ridge)), downhill)
        trial = point + step / max(np.abs(step).max() / 1.5, 1.0)
    root, coincidence = _root(measured, 1 / _RANGES[:size] ** 2), 0.0
    for j in range(size):
        coincidence += math.log(root[j, j] * _RANGES[j])
    return cost, point, best.figures, best.shape, best.left, coincidence


@compiled
def _score(data: Data, fit: _Fit, information: Floats, downhill: Floats) -> None:
    """Fill in the lower triangle of the bands' information, and their pull on each parameter."""
    information[:], downhill[:] = 0.0, 0.0
    for k, weight in enumerate(data.weight):
        if not weight:
            continue
        pull = min(fit.left[k] / fit.shape[k] - 1, 10.0)
        _gather(fit.slopes, k, weight, pull, information, downhill)
        if data.drive[k]:
            moves, scale = fit.moves[k], 2 * weight / fit.shape[k]
            for i in range(LOAD):
                downhill[i] += scale * (moves[i].conjugate() * moves[LOAD]).real
                for j in range(i + 1):
                    information[i, j] += (
                        scale * data.drive[k] * (moves[i].conjugate() * moves[j]).real
                    )


@partial(compiled, inline="always")
def _gather(
    slopes: Floats, row: int, stiffness: float, pull: float, information: Floats, downhill: Floats
) -> None:
    for i in range(len(downhill)):
        weighted = stiffness * slopes[row, i]
        downhill[i] += weighted * pull
        for j in range(i + 1):
            information[i, j] += weighted * slopes[row, j]
