"""Cascades and interacting loops, from the loop list and from the loops' trends."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from loopmon.audit.fleet.balance import Balance, balances
from loopmon.audit.fleet.job import Job
from loopmon.audit.fleet.likeness import chance_likeness, moves, moving_together
from loopmon.audit.fleet.sketch import MOST_BINS, Bins, Sketch, own_bins, sketch
from loopmon.control.arrays import Floats
from loopmon.plant.loop import Loop
from loopmon.plant.neighbours import Neighbours
from loopmon.trends.quantiles import median
from loopmon.trends.samples import Signals

COMPARED_ROLES = ("pv", "op", "sp")
"""The signals by which neighbours are found. A nightly run reads no others for that."""

_IN_STEP = 0.85  # the correlation of a slave's setpoint with its master's output
_NO_CHANCE = 4.0  # standard deviations
_WIDTHS = (2, 8, 32)  # bins over which an output's shift is measured
_PLAIN_SHIFT = 4.0  # standard deviations of the shifts that the output makes anyway
_BY_CHANCE = 0.005  # loops that one loop's steps may be linked with wrongly
_SUSPECT_BY_CHANCE = 0.5  # allowing for an upset that was none costs only a little precision
_RAREST = 0.01  # a day cannot show that large shifts are rarer than this
_MOST_UPSETS = 16
_MOST_WAITING = 2000  # loops, of up to 70 kB each


@dataclass
class _Links:
    """For each loop: the loops whose steps it feels, those that its output moves with, and the
    times of the steps that it felt most."""

    feels: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    moves_with: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    upsets: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))


def neighbours_among(jobs: Iterable[Job]) -> dict[str, Neighbours]:
    """Every loop's, by name. No job is kept."""
    known: list[Bins] = []
    sketches: dict[str, Sketch | None] = {}
    masters: dict[str, str | None] = {}
    sparse: list[tuple[Loop, Signals, Bins]] = []

    def shared(own: Bins) -> Bins | None:
        return next((bins for bins in known if bins.suits(own)), None)

    def add(waiting: list[tuple[Loop, Signals, Bins]]) -> None:
        for loop, signals, own in sorted(waiting, key=lambda its: -its[2].count):
            if (bins := shared(own)) is None:
                known.append(bins := own)
            sketches[loop.name] = sketch(loop, signals, bins)
        waiting.clear()

    for job in jobs:
        loop, signals = job.loop, job.signals
        masters[loop.name], sketches[loop.name] = loop.master, None
        if (own := own_bins(signals)) is None:
            continue
        # The first loop of a window sets the bins for all, so a sparse one waits for a better.
        if own.count == MOST_BINS or shared(own):
            add([(loop, signals, own)])
        else:  # a copy, since a view would keep all that was read with it
            sparse.append((loop, deepcopy(Signals(signals.pv, signals.op, signals.sp)), own))
        if len(sparse) >= _MOST_WAITING:
            add(sparse)
    add(sparse)
    return find_neighbours(list(filter(None, sketches.values())), masters)


def find_neighbours(
    sketches: list[Sketch], listed: Mapping[str, str | None]
) -> dict[str, Neighbours]:
    """`listed` holds every loop's master as the loop list has it, which outranks the data."""
    masters = {name: master for name, master in listed.items() if master}
    links, together = _Links(), defaultdict(list)
    balanced: dict[str, Balance] = {}
    for one in sketches:
        together[one.bins].append(one)
    for group in together.values():
        for area in {one.area for one in group}:
            nearby = [one for one in group if one.area == area]
            _add_masters(nearby, masters)
            _add_links(nearby, links)
            links.moves_with |= moving_together(nearby)
            balanced |= balances(nearby, masters)
    by_name, slaves, felt_by = {s.name: s for s in sketches}, defaultdict(list), defaultdict(list)
    for slave, master in masters.items():
        slaves[master].append(slave)
    for name, sources in links.feels.items():
        for source in sources:
            felt_by[source].append(name)

    def of(name: str) -> Neighbours:
        master, balance = by_name.get(masters.get(name, "")), balanced.get(name)
        lags = [by_name[slave].lag or 0.0 for slave in slaves[name] if slave in by_name]
        return Neighbours(
            master=masters.get(name),
            slaves=tuple(sorted(slaves[name])),
            slave_lag=max(lags, default=0.0) or None,
            felt_by=tuple(sorted(felt_by[name])),
            feels=tuple(sorted(links.feels[name])),
            moves_with=tuple(links.moves_with[name]),
            upsets=tuple(sorted(links.upsets[name])),
            master_steps=tuple(time for time, _ in master.steps) if master else (),
            balances_with=balance.flow if balance else None,
            fill_rate=balance.rate if balance else None,
        )

    return {name: of(name) for name in listed}


def _add_masters(group: list[Sketch], masters: dict[str, str]) -> None:
    """A slave's setpoint makes the same moves as its master's output."""
    slaves = [one for one in group if one.moving_sp is not None and one.name not in masters]
    if not slaves or len(group) < 2:
        return
    outputs = moves(np.array([one.op for one in group]))
    for slave, asked in zip(slaves, moves(np.array([s.moving_sp for s in slaves])), strict=True):
        likeness = np.abs(outputs @ asked)
        likeness[group.index(slave)] = 0.0
        best = int(np.argmax(likeness))
        # An output that merely answers a cycling setpoint is like it too, but is no copy.
        one, other = np.abs(np.fft.rfft([outputs[best], asked])) ** 2
        least = max(_IN_STEP, math.tanh(_NO_CHANCE * chance_likeness(one, other, len(asked))))
        if likeness[best] >= least and slave.name not in _chain(group[best].name, masters):
            masters[slave.name] = group[best].name


def _chain(name: str, masters: Mapping[str, str]) -> list[str]:
    chain = [name]
    while chain[-1] in masters and masters[chain[-1]] not in chain:
        chain.append(masters[chain[-1]])
    return chain


def _add_links(group: list[Sketch], links: _Links) -> None:
    """A loop feels a step if its own output shifts just after it. It feels the stepped loop if
    that happens after most of its steps, always the same way, and is unlikely by chance."""
    sources = [one for one in group if one.steps]
    if not sources or len(group) < 2:
        return
    bins = group[0].bins
    times, sizes = np.array([step for source in sources for step in source.steps]).T
    at = np.array([bins.index(time) for time in times])
    counts, signs = np.array([len(source.steps) for source in sources]), np.sign(sizes)
    owner = np.repeat(np.arange(len(sources)), counts)
    for loop in (one for one in group if one.moving_sp is None):
        is_linked, is_suspect = np.zeros((2, len(sources)), bool)
        strength, live = np.zeros(len(at)), max(int(loop.is_live.sum()), 1)
        for width in _WIDTHS:
            shifts = _shifts(loop, width)
            seen, often = shifts[at] * signs, np.sum(np.abs(shifts) > _PLAIN_SHIFT) / live
            strength = np.maximum(strength, np.abs(seen))
            chances = (max(float(often), _RAREST) / 2) ** np.arange(counts.max() + 1) * len(group)
            for side in (1, -1):
                hits = np.bincount(owner[side * seen > _PLAIN_SHIFT], minlength=len(sources))
                chance = chances[hits]
                is_linked |= (hits >= 2) & (2 * hits > counts) & (chance < _BY_CHANCE)
                is_suspect |= (hits >= 1) & (chance < _SUSPECT_BY_CHANCE)
        links.feels[loop.name] += [sources[k].name for k in np.flatnonzero(is_linked)]
        is_felt = (is_linked | is_suspect)[owner]
        strongest = np.lexsort((times[is_felt], strength[is_felt]))[-_MOST_UPSETS:]
        links.upsets[loop.name] += times[is_felt][strongest].tolist()


def _shifts(loop: Sketch, width: int) -> Floats:
    """How far the output's mean after each bin is from that before it, in its usual shifts; zero
    around the loop's own steps."""
    count = len(loop.op)
    shifts, sums = np.zeros(count + 1), np.append(0.0, np.cumsum(loop.op, dtype=float))
    if count < 8 * width:
        return shifts
    totals = sums[width:] - sums[:-width]
    shifts[width : count - width] = totals[width + 1 :] - totals[: -width - 1]
    is_live = np.append(loop.is_live, False)
    usual = 1.4826 * median(np.abs(shifts[is_live])) if is_live.any() else 0.0
    usual += 0.002 * width * float(np.ptp(loop.op))
    for time, _ in loop.steps:
        own = loop.bins.index(time)
        shifts[max(own - width - 1, 0) : own + 2 * width + 2] = 0.0
    return shifts / (usual or 1.0)
