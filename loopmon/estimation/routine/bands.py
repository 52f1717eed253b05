"""Fourier ordinates of a record with gaps, and their means in logarithmic bands."""

from typing import TypeVar, cast

import numpy as np

from loopmon.control.arrays import Complexes, Flags, Floats

Values = TypeVar("Values", Floats, Complexes)

_BAND = 1.1  # the ratio of a band's edges


class Bands:
    """Logarithmic bands of the ordinates that are `kept`, from the `first` on. Each has a `count`
    of them, whose mean is its `centre`."""

    def __init__(self, kept: Flags, first: int) -> None:
        edges = first * _BAND ** np.arange(np.log((len(kept) - 1) / first) / np.log(_BAND))
        self._kept, self._starts = kept, np.unique(np.round(edges)).astype(np.intp)
        count = np.add.reduceat(kept.astype(float), self._starts)
        self._is_filled = count > 0
        self.count: Floats = count[self._is_filled]
        self.centre = self.means(np.arange(len(kept), dtype=float))

    def means(self, rows: Values) -> Values:
        totals = np.add.reduceat(rows * self._kept, self._starts, axis=-1)
        return cast(Values, totals[..., self._is_filled] / self.count)

    def power(self, ordinates: Complexes) -> Floats:
        power = self.means(np.abs(ordinates) ** 2)
        return np.maximum(power, 1e-14 * float(power.max()))


def taper_of(count: int, stretches: list[tuple[int, int]], tapered: float) -> Floats:
    """Weights that fade in and out over the share `tapered` of each stretch."""
    taper = np.zeros(count)
    for start, stop in stretches:
        place = (np.arange(stop - start) + 0.5) / (stop - start)
        rise = np.minimum(np.minimum(place, 1 - place) / tapered, 1.0)
        taper[start:stop] = np.sin(np.pi / 2 * rise) ** 2
    return taper


def ordinates_of(values: Floats, taper: Floats) -> Complexes:
    """Scaled so that their squared size is the power."""
    values = np.where(taper > 0, values, 0.0)
    return np.fft.rfft((values - np.average(values, weights=taper)) * taper) / np.linalg.norm(taper)


def hiss_of(ordinates: Complexes) -> float:
    """The mean power at the shortest periods, where only noise is left."""
    return float(np.mean(np.abs(ordinates[len(ordinates) // 2 :]) ** 2))
