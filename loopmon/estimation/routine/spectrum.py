"""The control error's spectrum in logarithmic bands, with the lines of steady cycles left out.

A machine or a timer makes a narrow line at any frequency, whatever the tuning. A loop's own
ringing makes a broad peak, which stays when the lines are gone.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from loopmon.control.arrays import Complexes, Flags, Floats
from loopmon.errors import Declined
from loopmon.estimation.routine.bands import Bands, hiss_of, ordinates_of, taper_of
from loopmon.estimation.routine.seen_error import SeenError, with_less_noise
from loopmon.estimation.routine.setpoint import SetpointPart, as_logged, as_seen
from loopmon.estimation.routine.upsets import find_upsets
from loopmon.trends.quantiles import median
from loopmon.trends.spans import moving_mean, runs

_FEWEST_SAMPLES = 120
_BRIDGED = 3  # samples: a gap up to this long is drawn through
_TAPERED = 0.1  # of a stretch, at each end
# No model is right to the last few percent, so a band counts for no more ordinates than this.
_MOST_ORDINATES, _MOST_IN_UPSETS = 100.0, 300.0
_LINE, _SHARP, _OVERTONE = 150.0, 40.0, 12.0  # times the power of both its sides
_NARROWEST = 0.05  # of its frequency: the half width of the peak of a very fragile loop
_LINE_SHARE = 0.05  # of the power within half its frequency
_SKIRT = 0.22  # of its frequency: how far a line spreads when its period wanders
_OVERTONES = 15
_ABOVE_NOISE = 8.0  # in power: chance seldom lifts even one ordinate so high
_FEW_SWINGS = 6.0
_HUMP = 4.0  # in power
_LOBE = 2  # ordinates over which the taper spreads a line, each way
_FLOOR_ERROR = 0.15  # relative
_ABOVE_FLOOR = 8.0  # in power
_ALL_JITTER = 100.0  # times the power of the PV's noise, which is then negligible


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Mean `power` in bands at `frequency` (rad/s), each worth `weight` independent ordinates.

    `lines` are the frequencies that were left out, with their skirts and overtones up to
    `lines_end`. `upsets` counts the single upsets that it was
    taken from, if it was, and `duration` is the seconds of data on hand. Where it is known, `floor`
    is the power of noise that was logged but never moved the loop. `setpoint` is given if it moved,
    and `action` is the sign of the process gain if the output has confirmed the controller, else 0.
    """

    frequency: Floats
    power: Floats
    weight: Floats
    lines: tuple[float, ...]
    upsets: int
    duration: float
    dt: float
    floor: Floats | None = None
    setpoint: SetpointPart | None = None
    action: int = 0
    lines_end: float = 0.0

    @cached_property
    def _noise(self) -> float:
        return median(self.power[-10:])

    @cached_property
    def main_period(self) -> float:
        """The period, in seconds, around which most of the error's variance lies, noise aside."""
        beyond_noise = np.maximum(self.power - _ABOVE_NOISE * self._noise, 0.0)
        variance = moving_mean(beyond_noise * self.frequency, 2)
        return float(2 * np.pi / self.frequency[np.argmax(variance) if variance.any() else -1])

    @property
    def noise_share(self) -> float:
        """The share of the error's variance that is noise."""
        widths = np.gradient(self.frequency)
        return float(np.minimum(self.power, self._noise) @ widths / (self.power @ widths))

    @property
    def has_hump(self) -> bool:
        """Whether the error swings at about its main period, rather than wanders more slowly."""
        ratio = self.frequency * self.main_period / (2 * np.pi)
        near, slower = self.power[(ratio > 2 / 3) & (ratio < 1.5)], self.power[ratio <= 0.5]
        return bool(len(near) and len(slower) and near.mean() > _HUMP * slower.mean())

    @property
    def has_few_swings(self) -> bool:
        return not self.upsets and self.duration < _FEW_SWINGS * self.main_period


def error_spectrum(error: Floats, dt: float) -> Spectrum:
    """The spectrum of `error`, in which NaN marks what to leave out. Raises Declined when there
    is too little to go on."""
    return spectrum_of(error, dt, None, None)


def spectrum_of(
    error: Floats, dt: float, seen: SeenError | None, setpoint: Floats | None
) -> Spectrum:
    """As `error_spectrum`. `seen` is the same error as the controller's output shows it, and
    `setpoint` one that moved."""
    error = _bridged(error)
    stretches = runs(np.isfinite(error), max(len(error) // 50, _FEWEST_SAMPLES // 4))
    used = sum(stop - start for start, stop in stretches)
    if used < _FEWEST_SAMPLES:
        raise Declined("the loop regulates at a steady setpoint for too short a time")
    if not np.nanstd(error) > 0:
        raise Declined("the control error does not vary")
    error = error - median(error[np.isfinite(error)])
    if setpoint is None and (upsets := find_upsets(error)):
        return _of_upsets(error, upsets, dt, used * dt)
    first, count = stretches[0][0], stretches[-1][1] - stretches[0][0]
    stretches = [(start - first, stop - first) for start, stop in stretches]
    taper = taper_of(count, stretches, 0.5)

    def transformed(values: Floats) -> Complexes:
        return ordinates_of(_bridged(values)[first : first + count], taper)

    is_line, peaks = _lines(np.abs(transformed(error)) ** 2)
    if not peaks:  # only lines need the deep taper, which wastes the data near either end
        taper = taper_of(count, stretches, _TAPERED)
    # Nothing slower than the longest stretch was seen.
    bands = Bands(~is_line, max(round(count / max(stop - start for start, stop in stretches)), 1))
    independent = float(taper @ taper) ** 2 / (count * float(np.sum(taper**4)))
    step, logged = 2 * np.pi / (count * dt), transformed(error)
    drive = None if setpoint is None else transformed(setpoint)
    weight = _capped(independent * bands.count, _MOST_ORDINATES)
    lines = tuple(step * peak for peak in peaks)
    plain = Spectrum(step * bands.centre, bands.power(logged), weight, lines, 0, used * dt, dt)
    plain = replace(plain, lines_end=step * float(np.flatnonzero(is_line).max(initial=0)))
    if seen and (cleaner := with_less_noise(logged, transformed(seen.values))):
        return _cleaned(replace(plain, action=seen.action), bands, logged, drive, *cleaner)
    if drive is None:
        return plain
    return replace(plain, setpoint=as_logged(logged, drive, bands, np.zeros(len(logged), bool)))


def _cleaned(
    plain: Spectrum,
    bands: Bands,
    logged: Complexes,
    drive: Complexes | None,
    error: Complexes,
    noise: Floats,
) -> Spectrum:
    """With the cleaner `error` in place of the `logged` one. `noise` is what is left in it."""
    power, floor = bands.power(error), bands.means(noise)
    if drive is not None and hiss_of(drive) > _ALL_JITTER * hiss_of(logged + drive):
        weight = np.where(power > _ABOVE_FLOOR * floor, plain.weight, 1e-3)
        return replace(
            plain, power=power, weight=weight, setpoint=as_seen(error, logged + drive, bands)
        )
    weight = 1 / (1 / plain.weight + (_FLOOR_ERROR * np.minimum(floor / power, 1.0)) ** 2)
    moved = None if drive is None else as_logged(error, drive, bands, error != logged)
    return replace(plain, power=power, weight=weight, floor=floor, setpoint=moved)


def _of_upsets(error: Floats, upsets: list[tuple[int, int]], dt: float, used: float) -> Spectrum:
    """A whole upset has a smooth spectrum with nothing random in it. So a band in which the
    upsets agree, their sizes aside, counts for far more than its ordinates would."""
    length = max(stop - start for start, stop in upsets)
    ordinates = []
    for start, stop in upsets:
        edge = np.minimum(np.arange(stop - start, 0, -1) / (_TAPERED * (stop - start)), 1.0)
        values = error[start:stop] * np.sin(np.pi / 2 * edge) ** 2
        ordinates.append(np.fft.rfft(values, length))
    bands = Bands(np.ones(length // 2 + 1, bool), 1)
    centre, count, means = bands.centre, bands.count, bands.power(np.array(ordinates))
    logs, power = np.log(means), means.sum(axis=0)
    logs -= logs.mean(axis=0)
    logs -= np.average(logs, axis=1, weights=power * count)[:, None]
    scatter = moving_mean(logs.var(axis=0, ddof=1), 3) / len(upsets)
    total = sum(stop - start for start, stop in upsets)
    weight = np.maximum(1 / scatter, count * total / length)
    frequency = 2 * np.pi * centre / (length * dt)
    return Spectrum(
        frequency, power / total, _capped(weight, _MOST_IN_UPSETS), (), len(upsets), used, dt
    )


def _capped(weight: Floats, most: float) -> Floats:
    return 1 / (1 / weight + 1 / most)


def _bridged(error: Floats) -> Floats:
    known = np.isfinite(error)
    if known.all() or not known.any():
        return error
    filled: Floats = np.interp(np.arange(len(error)), np.flatnonzero(known), error[known])
    for start, stop in runs(~known, _BRIDGED + 1):
        filled[start:stop] = np.nan
    return filled


def _lines(power: Floats) -> tuple[Flags, list[int]]:
    """Which ordinates belong to lines, and where those peak, strongest first."""
    is_line, peaks = np.zeros(len(power), bool), []
    ordinates = np.arange(len(power))
    tops = np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
    tops = tops[tops > 2 * _LOBE]
    # A line holds much of the power near it; that leaves few tops to look at.
    gathered = np.cumsum(power)
    near = gathered[np.minimum(3 * tops // 2, len(power) - 1)] - gathered[2 * tops // 3]
    tops = tops[power[tops] > _LINE_SHARE * near]
    for top in tops[np.argsort(-power[tops])].tolist():
        if is_line[top] or not _is_a_line(power, top):
            continue
        peaks.append(top)
        skirt = max(_SKIRT * top, _LOBE + (power[top] / _sides(power, top)) ** (1 / 6) / 2)
        for multiple in range(1, min(_OVERTONES, len(power) // top) + 1):
            around = np.abs(ordinates - multiple * top) <= min(skirt + multiple / 2, top / 2.5)
            if multiple == 1 or power[around].max() > _OVERTONE * _sides(
                power, multiple * top, top
            ):
                is_line |= around
    return is_line, peaks


def _is_a_line(power: Floats, top: int) -> bool:
    """Whether a peak is far narrower than any that a loop's own ringing makes."""
    fall = 1 + (2 * _LOBE + 1) ** 2 / (_NARROWEST * top) ** 2
    is_sharp = power[top] > max(_SHARP, _OVERTONE * fall) * _sides(power, top, 1)
    return bool(is_sharp or power[top] > _LINE * _sides(power, top))


def _sides(power: Floats, at: int, base: int | None = None) -> float:
    """The typical power on the louder side of a peak, clear of the peak's own skirt."""
    near = max(round(_SKIRT * (base or at)), _LOBE + 1)
    far = max(2 * near, near + 5)
    below, above = power[max(at - far, 1) : at - near + 1], power[at + near : at + far + 1]
    return max(median(side) for side in (below, above) if len(side))
