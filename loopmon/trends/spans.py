"""Stretches of consecutive samples."""

import numpy as np

from loopmon.control.arrays import Flags, Floats, Indices, compiled


def runs(mask: Flags, shortest: int = 1) -> list[tuple[int, int]]:
    """(start, stop) of each stretch of at least `shortest` true samples; `stop` is exclusive."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0]
    starts, stops = edges[::2], edges[1::2]
    if shortest > 1:
        is_long = stops - starts >= shortest
        starts, stops = starts[is_long], stops[is_long]
    return list(zip(starts.tolist(), stops.tolist(), strict=True))


def level_starts(values: Floats | Indices) -> Indices:
    """Where each stretch of one unchanging value begins, followed by the length of `values`."""
    if not len(values):
        return np.zeros(2, np.intp)
    is_start = np.ones(len(values) + 1, bool)
    np.not_equal(values[1:], values[:-1], out=is_start[1:-1])
    return is_start.nonzero()[0]


def moving_mean(values: Floats, half_width: int) -> Floats:
    """A centred mean that narrows toward both ends."""
    return _moving_mean(np.array(values, np.float64), max(int(half_width), 0))


@compiled
def _moving_mean(values: Floats, half_width: int) -> Floats:
    """The means take the place of the values."""
    count = len(values)
    sums, total = np.zeros(count + 1), 0.0
    for k in range(count):
        total += values[k]
        sums[k + 1] = total
    for k in range(min(half_width, (count + 1) // 2)):
        values[k] = sums[2 * k + 1] / (2 * k + 1)
        values[count - 1 - k] = (total - sums[count - 2 * k - 1]) / (2 * k + 1)
    middle, later = values[half_width:], sums[2 * half_width + 1 :]
    for k in range(len(later)):
        middle[k] = (later[k] - sums[k]) / (2 * half_width + 1)
    return values
