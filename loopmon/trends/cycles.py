"""Sustained oscillations: their periods, sizes and the times at which they run.

Peaks of the spectrum suggest periods. Each is then checked in time, through a filter so wide that
noise alone cannot ring in it: the signal must go through several like cycles in a row.
"""

import math
from dataclasses import dataclass

import numpy as np

from loopmon.control.arrays import Complexes, Flags, Floats, Indices
from loopmon.trends.once import once_per_trend
from loopmon.trends.quantiles import quantiles
from loopmon.trends.spans import moving_mean, runs
from loopmon.trends.trend import Trend

_FEWEST_SAMPLES = 40
_SHORTEST_PERIOD = 4.0  # samples
_FEWEST_CYCLES = 4
_MOST_PERIODS = 3

_PEAK = 1.25  # a peak reaches this factor either side of its frequency
_FLANK = 2.5  # and its flanks, like the filter, this far
_PROMINENCE = 4.0  # a peak's power density over that of its higher flank
_LEAST_POWER = 0.05  # the share of the variance, slower drift aside, that a peak must hold
_NEGLIGIBLE = 0.003  # and the share of all the variance

_FADED = 0.35  # a cycle has died out below this share of its usual height
_UNLIKE = 1.6  # successive cycles differ in length by less than this factor
_LEAST_REGULARITY = 1.0
_DOUBT = 12.0  # cycles at which twice that is asked
_LEAST_IN_TRAINS = 0.7  # the share of the band's power that like cycles must hold


DOMINANT_SHARE = 0.25
"""Of the error's variance. So strong a cycle hides the tuning, and comes before any test."""


@dataclass(frozen=True, eq=False)
class Cycle:
    """One oscillation, which makes `count` cycles of one `period`. Times are in samples.

    `period_error` bounds the period, and `drift` is its relative growth from the first half of
    the cycles to the second. `regularity` is the period over three standard deviations of the
    single cycles' lengths. `power_share` is of the signal's variance while the cycle is
    `active`. `phase` counts turns at each sample.
    """

    period: float
    period_error: float
    drift: float
    regularity: float
    count: int
    power_share: float
    active: Flags
    phase: Floats

    def amplitude(self, values: Floats, harmonic: int = 1) -> float:
        """The cycle's amplitude in any signal of the same length: the part that keeps step."""
        at = np.flatnonzero(self.active & np.isfinite(values))
        if len(at) < self.period:
            return 0.0
        turning = np.exp(-2j * np.pi * harmonic * self.phase[at])
        return 2 * float(abs(np.mean((values[at] - values[at].mean()) * turning)))


@once_per_trend
def cycles_of(trend: Trend) -> tuple[Cycle, ...]:
    """The oscillations of a loop's control error, strongest first; found once per trend."""
    return find_cycles(control_error(trend))


def control_error(trend: Trend) -> Floats:
    """PV less setpoint while the loop is closed; the PV itself where no setpoint is recorded."""
    error = trend.pv if trend.sp is None else trend.pv - trend.sp
    return np.where(trend.usable & trend.closed, error, np.nan)


def find_cycles(values: Floats) -> tuple[Cycle, ...]:
    """The oscillations in `values`, strongest first. NaN marks the samples to leave out."""
    known = np.isfinite(values)
    if known.sum() < _FEWEST_SAMPLES:
        return ()
    signal = _levelled(values, known)
    size = 1 << int(1.5 * len(signal)).bit_length()
    spectrum = np.fft.rfft(signal, size)
    peaks = _peaks(spectrum.real**2 + spectrum.imag**2, size / int(known.sum()))
    cycles: list[Cycle] = []
    for peak in peaks:
        wave = _wave(spectrum, peak, peaks)[: len(signal)]
        cycle = _sustained(wave, signal, known)
        if cycle:
            cycles.append(cycle)
    own = [cycle for cycle in cycles if not any(_is_overtone(cycle, c, signal) for c in cycles)]
    return tuple(own[:_MOST_PERIODS])


def strongest_swings(values: Floats, period: float) -> Flags:
    """The quarter of the time in which `values` swing most at about `period` samples."""
    known = np.isfinite(values)
    turning = np.exp(-2j * np.pi * np.arange(len(values)) / period)
    wave = np.where(known, values - values[known].mean(), 0.0) * turning
    size = np.hypot(*(moving_mean(part, round(period)) for part in (wave.real, wave.imag)))
    size = moving_mean(size, round(period))
    strongest: Flags = known & (size > np.quantile(size[known], 0.75))
    return strongest


def _levelled(values: Floats, known: Flags) -> Floats:
    """Without its linear trend, and with spikes and brief upsets cut down so they hide nothing."""
    at, values_at = np.flatnonzero(known), values[known]
    time, centred = at - at.sum() / len(at), values_at - values_at.mean()
    centred -= time * ((time @ centred) / (time @ time))
    low, high = quantiles(centred, (0.05, 0.95))
    centred = centred.clip(low - (high - low) / 2, high + (high - low) / 2)
    signal = np.zeros(len(values))
    if high - low > 1e-9 * np.abs(values_at).max():
        signal[known] = centred - centred.mean()
    return signal


def _peaks(power: Floats, bins_per_cycle: float) -> list[float]:
    """The bins at which the spectrum stands well above both its flanks, strongest first."""
    lowest, highest = _FEWEST_CYCLES * bins_per_cycle, 2 * len(power) / _SHORTEST_PERIOD
    below = np.append(0.0, np.cumsum(power))
    if lowest >= highest or not below[-1] > 0:
        return []
    centres = lowest * 1.04 ** np.arange(math.log(highest / lowest, 1.04))
    # Each flank counts by its quieter half, so that a second cycle nearby does not hide this one.
    middle = math.sqrt(_PEAK * _FLANK)
    factors = np.array([1 / _FLANK, 1 / middle, 1 / _PEAK, _PEAK, middle, _FLANK])
    edges = np.minimum(factors[:, None] * centres + 0.5, len(power))
    bins = np.minimum(edges.astype(np.intp), len(power) - 1)
    reached = below[bins] + (edges - bins) * power[bins]
    totals = reached[1:] - reached[:-1]
    far_under, under, density, over, far_over = totals / np.maximum(edges[1:] - edges[:-1], 1e-9)
    held, flank = totals[2], np.maximum(np.minimum(far_under, under), np.minimum(over, far_over))
    stands_out = density > _PROMINENCE * flank
    stands_out &= held > _LEAST_POWER * (below[-1] - reached[0])
    stands_out &= held > _NEGLIGIBLE * below[-1]
    peaks: list[float] = []
    for k in sorted(np.flatnonzero(stands_out).tolist(), key=lambda k: -held[k]):
        bins = np.arange(int(centres[k] / _PEAK), int(centres[k] * _PEAK) + 2)
        weights = power[bins] ** 2
        peak = float(bins @ weights / weights.sum())
        if all(max(peak / other, other / peak) > _PEAK**2 for other in peaks):
            peaks.append(peak)
    return peaks


def _wave(spectrum: Complexes, peak: float, peaks: list[float]) -> Complexes:
    """The analytic signal of the band round a peak, which stops short of any other peak."""
    low = max([peak / _FLANK, *(math.sqrt(peak * p) for p in peaks if p < peak)])
    high = min([peak * _FLANK, *(math.sqrt(peak * p) for p in peaks if p > peak)])
    corners = low, math.sqrt(low * peak), math.sqrt(high * peak), high
    gain = np.interp(np.arange(len(spectrum)), corners, (0.0, 2.0, 2.0, 0.0))
    return np.fft.ifft(spectrum * gain, 2 * (len(spectrum) - 1))


def _sustained(wave: Complexes, signal: Floats, known: Flags) -> Cycle | None:
    phase = np.angle(wave) / (2 * np.pi)
    phase[1:] -= np.rint(phase[1:] - phase[:-1]).cumsum()
    rising = np.maximum.accumulate(phase)
    turns = np.arange(math.ceil(2 * rising[0]), 2 * rising[-1]) / 2
    if len(turns) < 2 * _FEWEST_CYCLES:
        return None
    halves = np.interp(turns, rising, np.arange(len(wave)))
    edges = np.round(halves).astype(np.intp)
    heights = _means(np.abs(wave), edges)
    lengths = halves[2:] - halves[:-2]  # of whole cycles, one starting at each half
    usual = float(lengths @ heights[1:] ** 2 / (heights[1:] @ heights[1:]))
    is_strong = heights > _FADED * _median_by_power(heights)
    is_strong &= _means(known, edges) > 0.5
    is_like = is_strong[1:] & is_strong[:-1] & (np.abs(np.log(lengths / usual)) < np.log(_UNLIKE))
    trains = runs(is_like, 2 * _FEWEST_CYCLES - 2)
    if not trains:
        return None
    active = np.zeros(len(wave), bool)
    for first, last in trains:
        active[edges[first] : edges[last + 1]] = True
    single = np.concatenate([lengths[first:last] for first, last in trains])
    period, spread, count = float(single.mean()), float(single.std()), (len(single) + 1) // 2
    early, late = np.array_split(single, 2)
    cycle = Cycle(
        period=period,
        period_error=_period_error(period, spread, count, len(trains)),
        drift=float(late.mean() - early.mean()) / period,
        regularity=min(period / (3 * spread or 1e-9), 100.0),
        count=count,
        power_share=min(float(np.mean(wave.real[active] ** 2) / signal[active].var()), 1.0),
        active=active,
        phase=phase,
    )
    return cycle if _is_beyond_chance(cycle, wave) else None


def _median_by_power(heights: Floats) -> float:
    ordered = np.sort(heights)
    power = (ordered**2).cumsum()
    return float(ordered[power.searchsorted(power[-1] / 2)])


def _means(values: Floats | Flags, edges: Indices) -> Floats:
    """Between each edge and the next; zero where they coincide."""
    sums, counts = np.add.reduceat(values, edges, dtype=float)[:-1], edges[1:] - edges[:-1]
    means: Floats = sums * (counts > 0) / np.maximum(counts, 1)
    return means


def _period_error(period: float, spread: float, count: int, trains: int) -> float:
    """An unbroken train is timed by its ends, however its period wanders in between."""
    by_ends = 0.15 * period * math.sqrt(trains) / count
    return by_ends if trains == 1 else max(by_ends, 2 * spread / math.sqrt(count))


def _is_beyond_chance(cycle: Cycle, wave: Complexes) -> bool:
    """Noise, too, makes a few like cycles now and then, but most of its power lies outside them.
    The fewer and weaker the cycles, the more regular they must be."""
    power = np.abs(wave) ** 2
    in_trains = power[cycle.active].sum() / power.sum()
    needed = _LEAST_REGULARITY + _DOUBT / (cycle.count * math.sqrt(cycle.power_share))
    return bool(in_trains > _LEAST_IN_TRAINS and cycle.regularity > needed)


def _is_overtone(cycle: Cycle, base: Cycle, signal: Floats) -> bool:
    """Whether `cycle` is only part of the shape of a slower one."""
    multiple = round(base.period / cycle.period)
    return multiple > 1 and base.amplitude(signal, multiple) > 0.5 * cycle.amplitude(signal)
