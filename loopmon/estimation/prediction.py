"""How well a model predicts a loop's episodes. Every identifier is scored by this."""

import math
from functools import lru_cache

import numpy as np

from loopmon.control import kernels
from loopmon.control.arrays import Floats
from loopmon.control.pid import Pid
from loopmon.control.process import Process
from loopmon.errors import Declined
from loopmon.estimation.instruments import orthonormal
from loopmon.estimation.stretches import Stretches, stretches_of
from loopmon.estimation.whitening import NoiseModel
from loopmon.trends.episodes import Episode
from loopmon.trends.quality import noise_level
from loopmon.trends.spans import moving_mean
from loopmon.trends.trend import Trend

PARAMETER_PRICE = 4.0
"""The fall in chi-square that a further parameter must earn."""

_UPSET_LAGS = (0.05, 0.15, 0.5, 2.0)  # response times; together they follow a known upset's effect


class Predictor:
    """Weighs prediction errors under the noise model that a `reference` process leaves.

    Only the part of the errors that goes with the excitation counts. Each stretch has its own
    level and, where it need not begin at rest, its own initial transient.
    """

    def __init__(self, data: Stretches, reference: Process) -> None:
        self.data = data
        misfit = _without_nuisance(data, reference)
        self.noise = NoiseModel(misfit, data.valid, data.bounds, data.floor)
        nuisance = [self.noise.whiten(row) for row in _nuisance(data, reference)]
        self._unexplainable = orthonormal(np.array(nuisance))
        deviation = math.sqrt(self.noise.variance_with(data.blur / data.floor))
        self.basis = data.span.basis_without(self._unexplainable, 1 / deviation)
        if len(self.basis) < 6:
            raise Declined("too few good samples follow the excitation")
        self._pv = self.weighed(data.pv)
        self._movement = math.sqrt(self._pv @ self._pv)

    def innovations(self, process: Process) -> Floats:
        """The one-step prediction errors, point by point."""
        errors = self.cleaned(self.data.pv - response(self.data, process))
        if self.data.unknown_moves:
            shapes = np.array([self.cleaned(row) for row in _unknown_responses(self.data, process)])
            return _without(shapes, errors)
        return errors

    def errors(self, process: Process) -> Floats:
        """The prediction errors that go with the excitation, in standard deviations."""
        if self.data.unknown_moves:
            return self.basis @ self.innovations(process)
        return self._pv - self.weighed(response(self.data, process))

    def parts(self, process: Process) -> tuple[Floats, Floats]:
        """The PV and the model's response, weighed as `errors` are, which are their difference."""
        answer = response(self.data, process)
        if not self.data.unknown_moves:
            return self._pv, self.weighed(answer)
        shapes = np.array([self.cleaned(row) for row in _unknown_responses(self.data, process)])
        pv, answer = (_without(shapes, self.cleaned(x)) for x in (self.data.pv, answer))
        return self.basis @ pv, self.basis @ answer

    def weighed(self, values: Floats) -> Floats:
        """The part of a change in the PV that goes with the excitation, in standard deviations."""
        return self.basis @ self.noise.whiten(values)

    def chi_square(self, process: Process) -> float:
        errors = self.errors(process)
        total = float(errors @ errors)
        return total if math.isfinite(total) else math.inf

    def dispersion(self, chi_square: float, parameter_count: int) -> float:
        """How many times larger than noise explains the squared errors are; at least 1."""
        return max(chi_square / max(len(self.basis) - parameter_count, 1), 1.0)

    def unexplained(self, process: Process) -> float:
        """The share of the PV's answer that is missed, beyond what noise accounts for."""
        count = len(self.basis)
        excess = max(self.chi_square(process) - count - 2 * math.sqrt(2 * count), 0.0)
        return math.sqrt(excess) / self._movement if self._movement else math.inf

    def cleaned(self, values: Floats) -> Floats:
        """Whitened, and without the shapes that say nothing about the process."""
        white = self.noise.whiten(values)
        return _less_its_parts(white, self._unexplainable)


@lru_cache(maxsize=2)
def fit_of(data: Stretches, process: Process) -> float:
    """The share of the PV's movement, while it answers an excitation, that the model follows."""
    left = np.linalg.norm(_plain_misfit(data, process)[data.excited])
    levels = [
        data.pv[part][data.valid[part]].sum() / max(data.valid[part].sum(), 1)
        for part in data.slices
    ]
    total = np.linalg.norm((data.pv - np.repeat(levels, np.diff(data.bounds)))[data.excited])
    return float(1 - left / total) if total and np.isfinite(left) else 0.0


def disturbed_share(data: Stretches, process: Process) -> float:
    """What the model leaves of the PV's movement at the loop's own pace, white noise aside, against
    what it explains. A master's reaction to that part can bias the model by about as much."""
    width = max(int(data.response_time / data.dt / 2), 1)
    misfit = _plain_misfit(data, process)

    def power(values: Floats) -> float:
        smooth = moving_mean(values * data.valid, width)
        changes = [smooth[part][2 * width :] - smooth[part][: -2 * width] for part in data.slices]
        return float(np.sum(np.concatenate(changes) ** 2)) / len(values)

    white = 2 * noise_level(misfit[data.valid]) ** 2 / (2 * width + 1)
    return math.sqrt(max(power(misfit) - 1.5 * white, 0.0) / (power(data.pv - misfit) or 1e-300))


def jitter_share(predictor: Predictor, process: Process) -> float:
    """The share of the model's evidence that comes from white noise on the output. A controller
    scans several times a sample, so the process got far less of that noise than the log shows, and
    both gain and dead time come out too low."""
    data = predictor.data
    mirrored = np.fft.rfft(np.concatenate([data.op, data.op[::-1]]))
    power = np.abs(mirrored) ** 2
    # White noise takes back each of its moves, which an integral's random walk does not.
    moves = np.diff(data.op)
    hiss = 2 * max(-float(moves[1:] @ moves[:-1]), 0.0)
    white = np.minimum(hiss / (moving_mean(power, 8) + 1e-300), 1.0)
    jitter = np.fft.irfft(mirrored * white)[: len(data.op)]
    # The dead time is known by the response's slope, and so from the shortest periods.
    slopes = (np.diff(op, prepend=op[0]) for op in (data.op, jitter))
    whole, part = (predictor.weighed(response(data, process, slope)) for slope in slopes)
    return float(part @ whole / (whole @ whole or 1.0))


def _plain_misfit(data: Stretches, process: Process) -> Floats:
    """The PV less the model's response. An integrator gathers every unmeasured load, so its slow
    drift is taken out."""
    misfit = _without_nuisance(data, process).copy()
    if process.is_integrating:
        for part in data.slices:
            misfit[part] -= moving_mean(misfit[part], int(4 * data.response_time / data.dt))
    return misfit


def response(data: Stretches, process: Process, op: Floats | None = None) -> Floats:
    """The model's response, from rest in each stretch, to the recorded output or to `op`."""
    num, den = np.array(process.num), np.array(process.den)
    level, change = (data.op, data.op_change) if op is None else (op, np.diff(op, append=op[-1]))
    answer = kernels.open_loop(num, den, process.delay, data.dt, level, change, data.bounds)
    if process.runaway and op is None:
        # Simulated on its own it would diverge, so what it adds to itself is taken from the record.
        pv = np.interp(np.arange(len(data.pv)), np.flatnonzero(data.valid), data.pv[data.valid])
        for part in data.slices:
            answer[part] += process.runaway * data.dt * (np.cumsum(pv[part]) - pv[part] / 2)
    return answer


def model_over_data(
    process: Process, trend: Trend, episodes: tuple[Episode, ...], listed: Pid | None
) -> Floats:
    """The PV that the model gives for the recorded output; NaN away from the episodes."""
    modelled = np.full(len(trend), np.nan)
    try:
        data = stretches_of(trend, episodes, listed)
    except Declined:
        return modelled
    fitted = np.where(data.valid, data.pv - _plain_misfit(data, process), np.nan)
    for origin, level, part in zip(data.origins, data.pv_levels, data.slices, strict=True):
        points = fitted[part] + level
        samples = np.arange(len(points) * data.block)
        centres = samples[:: data.block] + (data.block - 1) / 2
        modelled[origin + samples] = np.interp(samples, centres, points)
    return modelled


def _misfit(data: Stretches, process: Process) -> Floats:
    return (data.pv - response(data, process)) * data.valid


def _without(rows: Floats, values: Floats) -> Floats:
    return _less_its_parts(values, orthonormal(rows))


def _less_its_parts(values: Floats, basis: Floats) -> Floats:
    rest: Floats = values - np.dot(basis @ values, basis)
    return rest


@lru_cache(maxsize=1)
def _nuisance(data: Stretches, process: Process) -> Floats:
    """Shapes in the PV that say nothing about the process."""
    shapes: list[tuple[slice, Floats | float]] = []
    for part, is_settling in zip(data.slices, data.settling, strict=True):
        age = np.arange(part.stop - part.start) * data.dt
        shapes.append((part, 1.0))
        if (is_settling or process.runaway) and part.start not in data.cold_starts:
            lag = math.inf if process.is_integrating else process.total_lag
            shapes.append((part, age / age[-1] if lag > 100 * age[-1] else np.exp(-age / lag)))
        for point in (point for point in data.upsets if part.start < point < part.stop):
            since = np.maximum(age - (point - part.start) * data.dt, 0.0) / data.response_time
            shapes += [(part, -np.expm1(-since / share)) for share in _UPSET_LAGS]
    rows = np.zeros((len(shapes), len(data.pv)))
    for row, (part, values) in zip(rows, shapes, strict=True):
        row[part] = values * data.valid[part]
    return rows


def _unknown_responses(data: Stretches, process: Process) -> Floats:
    return np.array([response(data, process, move) for move in data.unknown_moves]) * data.valid


@lru_cache(maxsize=2)  # a model is scored, weighed and drawn in turn
def _without_nuisance(data: Stretches, process: Process) -> Floats:
    rows = _nuisance(data, process)
    if data.unknown_moves:
        rows = np.vstack([rows, _unknown_responses(data, process)])
    return _without(rows, _misfit(data, process))
