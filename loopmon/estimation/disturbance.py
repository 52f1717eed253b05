"""The path from a measured disturbance to the PV.

The output's effect is first taken out of the PV through the process model, so the loop may be
open or closed. Without a model, only a stretch with the output held can be used. What is left
is fitted by prediction error, which keeps an unrelated drift from passing as the dv's effect.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from loopmon.control.arrays import Flags, Floats
from loopmon.control.process import Process
from loopmon.control.simulation import respond
from loopmon.errors import Declined
from loopmon.estimation.whitening import NoiseModel
from loopmon.trends.spans import level_starts, runs
from loopmon.trends.trend import Trend

_FEWEST_POINTS = 40
_MOST_POINTS = 2000
_POINTS_PER_RESPONSE = 25
_LONGEST_GAP = 5  # samples of the output or the dv that may be filled in
_FINEST_DETAIL = 0.002  # of the PV's movement; no low-order model is right beyond it
_NOISE_REFITS = 3
_LEAST_FIT = 0.25
_WIDEST_GAIN_ERROR = 0.25


@dataclass(frozen=True)
class DisturbancePath:
    """One lag (after an integrator, on a level) and dead time, in PV units per dv unit.

    `fit` is the share of the PV's movement that it explains once the output's effect is out,
    and `gain_error` a relative 95% bound.
    """

    process: Process
    fit: float
    gain_error: float


@dataclass(frozen=True, eq=False)
class _DisturbedRecord:
    """`effect` is the PV less the output's part in it, and zero where not `valid`."""

    dt: float
    dv: Floats
    effect: Floats
    valid: Flags

    def averaged(self, block: int) -> "_DisturbedRecord":
        """Means of `block` samples, from the stretch of bounded length where the dv moves most."""
        count = len(self.dv) // block

        def means(values: Floats | Flags) -> Floats:
            result: Floats = values[: count * block].reshape(count, block).mean(axis=1)
            return result

        dv, share, kept = means(self.dv), means(self.valid), slice(None)
        if count > _MOST_POINTS:
            energy = np.cumsum(np.diff(dv, prepend=dv[0]) ** 2 * share)
            length = _MOST_POINTS * 3 // 4  # the rest is margin, mostly for the PV to answer in
            first = int(np.argmax(energy[length:] - energy[:-length]))
            first = max(first - _MOST_POINTS // 20, 0)
            kept = slice(first, first + _MOST_POINTS)
        valid = share > 0.7
        effect = np.where(valid, means(self.effect) / np.maximum(share, 0.7), 0.0)
        return _DisturbedRecord(self.dt * block, dv[kept], effect[kept], valid[kept])


def identify_disturbance(trend: Trend, process: Process | None) -> DisturbancePath:
    """`process` is signed and in engineering units. Raises Declined where the data cannot tell."""
    record = _record(trend, process)
    if process:
        return _trusted_path(record, process.is_integrating)
    try:
        return _trusted_path(record, is_integrating=False)
    except Declined:  # a PV that never settles leaves the gain open, but not the slope
        return _trusted_path(record, is_integrating=True)


def _trusted_path(record: _DisturbedRecord, is_integrating: bool) -> DisturbancePath:
    """A long record is fitted coarsely, then again where and as finely as the path calls for."""
    block = math.ceil(len(record.dv) / _MOST_POINTS)
    path = _DisturbanceFit(record.averaged(block), is_integrating).solve()
    finer = max(int(path.process.residence_time / _POINTS_PER_RESPONSE / record.dt), 1)
    if finer < block / 2:
        path = _DisturbanceFit(record.averaged(finer), is_integrating).solve()
    if not path.fit >= _LEAST_FIT:
        raise Declined("the disturbance explains little of the PV's movement")
    is_unsettled = path.process.total_lag > len(record.dv) * record.dt
    if is_unsettled or not path.gain_error <= _WIDEST_GAIN_ERROR:
        raise Declined("the data does not pin the disturbance's gain down")
    return path


def _record(trend: Trend, process: Process | None) -> _DisturbedRecord:
    if trend.dv is None:
        raise Declined("the loop has no measured disturbance")
    dv, op = _filled(trend.dv), _filled(trend.op)
    spans = runs(np.isfinite(dv) & np.isfinite(op), _FEWEST_POINTS)
    if process is None:
        spans = [held for span in spans for held in _held(op, *span)]
    moved = [slice(*span) for span in spans if _moves(dv[slice(*span)])]
    if not moved:
        held = "" if process else " while the output was held, and there is no process model"
        raise Declined(f"the disturbance did not move{held}")
    span = max(moved, key=lambda part: float(np.var(dv[part]) * trend.usable[part].sum()))
    effect, valid = trend.pv[span], trend.usable[span]
    if process:
        effect = effect - respond(process, op[span] - op[span][:5].mean(), trend.dt, held=False)
    return _DisturbedRecord(trend.dt, dv[span], np.where(valid, effect, 0.0), valid)


def _filled(values: Floats) -> Floats:
    """Short gaps bridged, so that one bad sample does not cut a record in two."""
    missing = ~np.isfinite(values)
    if missing.all() or not missing.any():
        return values
    index = np.arange(len(values))
    filled = np.interp(index, index[~missing], values[~missing])
    for start, stop in runs(missing, _LONGEST_GAP + 1):
        filled[start:stop] = np.nan
    return filled


def _held(op: Floats, start: int, stop: int) -> list[tuple[int, int]]:
    edges = start + level_starts(op[start:stop])
    long = np.flatnonzero(np.diff(edges) >= _FEWEST_POINTS)
    return [(int(edges[k]), int(edges[k + 1])) for k in long]


def _moves(dv: Floats) -> bool:
    """Whether the dv ranges further than its noise: white noise spans under 5 median bends."""
    return bool(np.ptp(dv) > 7 * np.median(np.abs(np.diff(dv, 2))))


class _DisturbanceFit:
    """The prediction errors at a point (gain, log lag, dead time), with times in samples."""

    def __init__(self, record: _DisturbedRecord, is_integrating: bool) -> None:
        if record.valid.sum() < _FEWEST_POINTS or not np.ptp(record.effect[record.valid]):
            raise Declined("the PV has too few good samples, or does not move")
        self.record, self.is_integrating = record, is_integrating
        self.count = len(record.dv)
        self.mask, self.age = record.valid.astype(float), np.arange(self.count, dtype=float)
        self.dv = record.dv - record.dv[0]
        # A step at the very start looks like an initial transient, so rest is then assumed.
        early_jump = np.abs(np.diff(self.dv[: self.count // 10])).max(initial=0.0)
        self.may_be_settling = early_jump < 0.3 * np.ptp(self.dv)
        self.floor = _FINEST_DETAIL * float(np.ptp(self._less_nuisance(record.effect, 1.0)))

    def solve(self) -> DisturbancePath:
        start = self._start()
        scale = np.array([abs(start[0]) or 1.0, 1.0, max(math.exp(start[1]) / 4, 1.0)])
        limits = [-np.inf, -2.0, 0.0], [np.inf, math.log(4 * self.count), self.count / 3]
        for _ in range(_NOISE_REFITS):  # each noise model is fitted to the last round's misfit
            found = scipy.optimize.least_squares(
                self._errors,
                start,
                bounds=limits,
                x_scale=scale,
                ftol=1e-4,
                max_nfev=15,
                args=(self._noise(start),),
            )
            start = found.x
        gain, lag, delay = float(found.x[0]), math.exp(found.x[1]), float(found.x[2])
        if not gain:
            raise Declined("the disturbance explains none of the PV's movement")
        slopes = found.jac * scale
        spread = np.linalg.pinv(slopes.T @ slopes, rcond=1e-12)[0, 0] * 2 * found.cost
        gain_error = 2 * scale[0] * math.sqrt(spread / self.mask.sum()) / abs(gain)
        dt = self.record.dt
        process = self._process(gain / (dt if self.is_integrating else 1), lag * dt, delay * dt)
        return DisturbancePath(process, self._fit(gain, lag, delay), float(gain_error))

    def _start(self) -> Floats:
        """The best of a grid, each with its gain solved by least squares on changes."""
        trials = []
        for time in np.geomspace(1.5, self.count / 2, 9).tolist():
            for lag, delay in ((0.9 * time, 0.1 * time), (0.5 * time, 0.5 * time)):
                shape, effect = map(self._changes, (self._shape(lag, delay), self.record.effect))
                gain = float(shape @ effect) / (float(shape @ shape) or 1.0)
                trials.append((gain * float(shape @ effect), gain, math.log(lag), delay))
        best = (np.array(trial[1:]) for trial in sorted(trials, reverse=True)[:3])
        return min(best, key=lambda point: self._noise(point).variance)

    def _changes(self, values: Floats) -> Floats:
        """Changes over a fiftieth of the record, which slow drift does not dominate."""
        stride = max(self.count // 50, 2)
        both = self.record.valid[stride:] & self.record.valid[:-stride]
        changes: Floats = (values[stride:] - values[:-stride])[both]
        return changes - changes.mean() if self.is_integrating and len(changes) else changes

    def _process(self, gain: float, lag: float, delay: float) -> Process:
        if self.is_integrating:
            return Process.integrating(gain, delay, lag)
        return Process.fopdt(gain, lag, delay)

    def _shape(self, lag: float, delay: float) -> Floats:
        return respond(self._process(1.0, lag, delay), self.dv, 1.0, held=False)

    def _rows(self, values: Floats, lag: float) -> Floats:
        """The level and the ramp or initial transient, which are not the dv's doing; `values`."""
        drift = self.age / self.count
        if not self.is_integrating:
            drift = np.exp(-self.age / lag) * self.may_be_settling
        return np.array([self.mask, drift * self.mask, values * self.mask])

    def _less_nuisance(self, values: Floats, lag: float) -> Floats:
        return _last_row_less_the_others(self._rows(values, lag))

    def _misfit_rows(self, point: Floats) -> Floats:
        gain, lag, delay = point[0], math.exp(point[1]), point[2]
        return self._rows(self.record.effect - gain * self._shape(lag, delay), lag)

    def _noise(self, point: Floats) -> NoiseModel:
        misfit = _last_row_less_the_others(self._misfit_rows(point))
        return NoiseModel(misfit, self.record.valid, np.array([0, self.count]), self.floor)

    def _errors(self, point: Floats, noise: NoiseModel) -> Floats:
        return _last_row_less_the_others(np.array([*map(noise.whiten, self._misfit_rows(point))]))

    def _fit(self, gain: float, lag: float, delay: float) -> float:
        """On an integrator any small load piles up, so there the fit is that of the changes."""
        before, after = self.record.effect, self.record.effect - gain * self._shape(lag, delay)
        if self.is_integrating:
            before, after = self._changes(before), self._changes(after)
        else:
            before, after = self._less_nuisance(before, lag), self._less_nuisance(after, lag)
        size = float(np.linalg.norm(before))
        return 1 - float(np.linalg.norm(after)) / size if size else 0.0


def _last_row_less_the_others(rows: Floats) -> Floats:
    others, last = rows[:-1], rows[-1]
    weights = np.linalg.lstsq(others @ others.T, others @ last, rcond=None)[0]
    left: Floats = last - weights @ others
    return left
