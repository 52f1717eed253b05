"""Which loops feel each other's setpoint steps.

A loop feels a step if its own output shifts just after it. It feels the stepped loop if that
happens after most of its steps, always the same way, and is unlikely by chance.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from loopmon.audit.fleet.sketch import Sketch
from loopmon.control.arrays import Flags, Floats

_WIDTHS = (2, 8, 32)  # bins over which an output's shift is measured
_PLAIN_SHIFT = 4.0  # standard deviations of the shifts that the output makes anyway
_BY_CHANCE = 0.005  # loops that one loop's steps may be linked with wrongly
_SUSPECT_BY_CHANCE = 0.5  # allowing for an upset that was none costs only a little precision
_RAREST = 0.01  # a day cannot show that large shifts are rarer than this
_MOST_UPSETS = 16
_AT_A_TIME = 50  # loops, so that memory stays small


@dataclass(frozen=True)
class Felt:
    """The `loops` whose steps one loop feels, and the times of the steps that it felt most."""

    loops: tuple[str, ...] = ()
    upsets: tuple[float, ...] = ()


def felt_steps(group: list[Sketch]) -> dict[str, Felt]:
    """For each of the `group` whose setpoint is not a master's."""
    if len(group) < 2 or not any(one.steps for one in group):
        return {}
    steps, loops = _Steps(group), [one for one in group if one.moving_sp is None]
    chunks = (loops[first : first + _AT_A_TIME] for first in range(0, len(loops), _AT_A_TIME))
    return {name: felt for some in chunks for name, felt in steps.felt_by(some)}


class _Steps:
    """All that were made in a group, and the `sources` that each is from."""

    def __init__(self, group: list[Sketch]) -> None:
        self._tries = len(group)
        self._sources = sources = [one for one in group if one.steps]
        self._times, sizes = np.array([step for one in sources for step in one.steps]).T
        self._at = np.array([group[0].bins.index(time) for time in self._times])
        self._signs = np.sign(sizes)
        self._counts = np.array([len(one.steps) for one in sources])
        self._source_of = np.repeat(np.arange(len(sources)), self._counts)

    def felt_by(self, loops: list[Sketch]) -> Iterator[tuple[str, Felt]]:
        shifts = _shifts(loops)
        is_linked, is_suspect = self._links(shifts, np.array([one.is_live.sum() for one in loops]))
        strength = np.abs(shifts).max(axis=0)
        for row, loop in enumerate(loops):
            [felt] = is_suspect[row][self._source_of].nonzero()
            times = self._times[felt]
            strongest = np.lexsort((times, strength[row, self._at[felt]]))[-_MOST_UPSETS:]
            names = sorted(self._sources[source].name for source in is_linked[row].nonzero()[0])
            yield loop.name, Felt(tuple(names), tuple(sorted(times[strongest].tolist())))

    def _links(self, shifts: Floats, live_bins: Floats) -> tuple[Flags, Flags]:
        """By loop and source: whether they are linked, and whether they may be."""
        sources = len(self._sources)
        is_linked, is_suspect = np.zeros((2, shifts.shape[1], sources), bool)
        for of_a_width in shifts:
            is_plain = np.abs(of_a_width) > _PLAIN_SHIFT
            often = np.maximum(is_plain.sum(axis=1) / np.maximum(live_bins, 1), _RAREST)
            rows, steps = np.divmod(np.flatnonzero(is_plain[:, self._at]), len(self._at))
            way = of_a_width[rows, self._at[steps]] * self._signs[steps]
            for is_one_way in (way > 0, way < 0):
                pairs = (rows * sources + self._source_of[steps])[is_one_way]
                pairs, hits = np.unique(pairs, return_counts=True)
                row, source = np.divmod(pairs, sources)
                chance = (often[row] / 2) ** hits * self._tries
                is_usual = (hits >= 2) & (2 * hits > self._counts[source])
                is_linked[row, source] |= is_usual & (chance < _BY_CHANCE)
                is_suspect[row, source] |= chance < _SUSPECT_BY_CHANCE
        return is_linked, is_suspect


def _shifts(loops: list[Sketch]) -> Floats:
    """By width, loop and bin: how far the output's mean after the bin is from that before it, in
    its usual shifts; zero around the loop's own steps."""
    outputs, count = np.array([one.op for one in loops]), loops[0].bins.count
    is_live = np.pad([one.is_live for one in loops], ((0, 0), (0, 1)))
    sums = np.pad(np.cumsum(outputs, axis=1, dtype=float), ((0, 0), (1, 0)))
    ranges = np.ptp(outputs, axis=1).astype(float)
    own = [(row, one.bins.index(time)) for row, one in enumerate(loops) for time, _ in one.steps]
    by_width = np.zeros((len(_WIDTHS), *sums.shape))
    for width, shifts in zip(_WIDTHS, by_width, strict=True):
        if count < 8 * width:
            continue
        totals = sums[:, width:] - sums[:, :-width]
        shifts[:, width : count - width] = totals[:, width + 1 :] - totals[:, : -width - 1]
        usual = 1.4826 * _medians(np.abs(shifts), is_live) + 0.002 * width * ranges
        shifts /= np.where(usual == 0, 1.0, usual)[:, None]
        for row, at in own:
            shifts[row, max(at - width - 1, 0) : at + 2 * width + 2] = 0.0
    return by_width


def _medians(rows: Floats, is_counted: Flags) -> Floats:
    """Zero for a row of which nothing is counted."""
    ordered, counts = np.sort(np.where(is_counted, rows, np.inf)), is_counted.sum(axis=1)
    middles = np.take_along_axis(ordered, np.column_stack([(counts - 1) // 2, counts // 2]), axis=1)
    return np.where(counts > 0, middles.mean(axis=1), 0.0)
