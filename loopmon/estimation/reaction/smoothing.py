"""Reading a noisy curve as one would by eye: its noise, its smooth course and its turns."""

import math
from typing import NamedTuple

import numpy as np

from loopmon.control.arrays import Flags, Floats
from loopmon.trends.quality import noise_level

_WANTED_NOISE = 0.002  # of the curve's height, after smoothing


class Smoothed(NamedTuple):
    """`values` have noise of standard deviation `noise` left, and each is drawn from `reach`
    points on either side."""

    values: Floats
    noise: float
    reach: int


class Turn(NamedTuple):
    """A peak or a valley; `at` is in points, and need not be whole."""

    at: float
    value: float


def bridged(values: Floats, known: Flags) -> Floats:
    """Straight lines across what is not known. Callers first check that the gaps are short."""
    if known.all():
        return values
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


def block_means(values: Floats, size: int) -> Floats:
    """One mean for each whole block of `size` values."""
    means: Floats = values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
    return means


def trend_line(values: Floats) -> tuple[float, Floats]:
    """The least-squares slope per point, and the scatter about that line."""
    offsets = np.arange(len(values)) - (len(values) - 1) / 2
    slope = float(offsets @ values / (offsets @ offsets)) if len(values) > 1 else 0.0
    return slope, values - values.mean() - slope * offsets


def noise_at_scale(steady: Floats, size: int) -> float:
    """The white noise that would disturb means of `size` points as much as `steady` is disturbed.

    Real noise is seldom white, and averaging removes less of it than its size suggests.
    """
    if len(steady) < 4:
        return 0.0
    size = max(min(size, len(steady) // 8), 1)
    means = block_means(steady, size)
    slow = float(np.std(np.diff(means))) * math.sqrt(size / 2)
    # Few means say little, so two standard errors of what they say are discounted.
    return max(noise_level(steady), slow / (1 + 1.7 / math.sqrt(len(means))))


def smoothed(values: Floats, noise: float, widest: float) -> Smoothed:
    """Savitzky-Golay smoothing, no wider than the noise needs, of a curve from 0 to about 1."""
    reach = int(min((1.5 * noise / _WANTED_NOISE) ** 2 / 2, widest, len(values) / 4))
    if reach < 2:
        return Smoothed(values, noise, 1)
    weights = 3.0 * reach * (reach + 1) - 1 - 5 * np.arange(-reach, reach + 1) ** 2
    weights /= weights.sum()
    padded = np.concatenate([np.zeros(reach), values, values[-2 : -reach - 2 : -1]])
    course = np.convolve(padded, weights, "valid")
    return Smoothed(course, noise * math.sqrt(weights @ weights), reach)


def swings(values: Floats, smooth: Smoothed, first: int, most: int) -> list[Turn]:
    """The peak at point `first` and the valleys and peaks after it, as long as each stands clear
    of the noise and is smaller than the one before."""
    least = max(6 * smooth.noise, 1e-4)
    points, side, previous = [first], 1, math.inf
    while len(points) < most:
        side = -side
        ahead = side * smooth.values[points[-1] :]
        if len(points) > 1:  # the next turn is due after as long again as the last one took
            ahead = ahead[: 2 * (points[-1] - points[-2])]
        best = np.maximum.accumulate(ahead)
        travel = best - ahead[0]
        turned = (best - ahead > np.maximum(least / 2, 0.05 * travel)) & (travel > least)
        if not turned.any():
            break
        point = int(np.argmax(ahead[: np.argmax(turned)]))
        if travel[point] > 1.2 * previous:
            break
        previous = float(travel[point])
        points.append(points[-1] + point)
    reach = min(2 * smooth.reach, (points[-1] - first) / max(len(points) - 1, 1) / 2.5)
    return [turn_near(values, point, reach) for point in points]


def turn_near(values: Floats, point: int, reach: float) -> Turn:
    """The turning point of a cubic through the raw values around `point`."""
    reach = max(int(reach), 2)
    offsets = np.arange(max(-reach, -point), min(reach + 1, len(values) - point))
    cubic = np.linalg.lstsq(np.vander(offsets / reach, 4), values[point + offsets])[0]
    roots = np.roots(np.polyder(cubic))
    near = roots.real[(roots.imag == 0) & (np.abs(roots) < 1)]
    offset = float(min(near, key=abs, default=0.0))
    return Turn(point + offset * reach, float(np.polyval(cubic, offset)))
