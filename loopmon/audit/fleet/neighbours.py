"""Cascades and interacting loops, from the loop list and from the loops' trends."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from copy import deepcopy

import numpy as np

from loopmon.audit.fleet.balance import Balance, balances
from loopmon.audit.fleet.felt_steps import Felt, felt_steps
from loopmon.audit.fleet.job import Job
from loopmon.audit.fleet.likeness import chance_likeness, moves, moving_together
from loopmon.audit.fleet.sketch import MOST_BINS, Bins, Sketch, own_bins, sketch
from loopmon.plant.loop import Loop
from loopmon.plant.neighbours import Neighbours
from loopmon.trends.samples import Signals

COMPARED_ROLES = ("pv", "op", "sp")
"""The signals by which neighbours are found. A nightly run reads no others for that."""

_IN_STEP = 0.85  # the correlation of a slave's setpoint with its master's output
_NO_CHANCE = 4.0  # standard deviations
_MOST_WAITING = 2000  # loops, of up to 70 kB each


def neighbours_among(jobs: Iterable[Job]) -> dict[str, Neighbours]:
    """Every loop's, by name. No job is kept."""
    known: list[Bins] = []
    sketches: dict[str, Sketch | None] = {}
    masters: dict[str, str | None] = {}
    sparse: list[tuple[Loop, Signals, Bins]] = []

    def shared(own: Bins) -> Bins | None:
        return next((bins for bins in known if bins.suits(own)), None)

    def add(loop: Loop, signals: Signals, own: Bins) -> None:
        if (bins := shared(own)) is None:
            known.append(bins := own)
        sketches[loop.name] = sketch(loop, signals, bins)

    def add_the_sparse() -> None:
        for waiting in sorted(sparse, key=lambda its: -its[2].count):
            add(*waiting)
        sparse.clear()

    for job in jobs:
        loop, signals = job.loop, job.signals
        masters[loop.name], sketches[loop.name] = loop.master, None
        if (own := own_bins(signals)) is None:
            continue
        # The first loop of a window sets the bins for all, so a sparse one waits for a better.
        if own.count == MOST_BINS or shared(own):
            add(loop, signals, own)
        else:  # a copy, since a view would keep all that was read with it
            sparse.append((loop, deepcopy(Signals(signals.pv, signals.op, signals.sp)), own))
        if len(sparse) >= _MOST_WAITING:
            add_the_sparse()
    add_the_sparse()
    return find_neighbours(list(filter(None, sketches.values())), masters)


def find_neighbours(
    sketches: list[Sketch], listed: Mapping[str, str | None]
) -> dict[str, Neighbours]:
    """`listed` holds every loop's master as the loop list has it, which outranks the data."""
    masters = {name: master for name, master in listed.items() if master}
    together = defaultdict(list)
    for one in sketches:
        together[one.bins, one.area].append(one)
    felt: dict[str, Felt] = defaultdict(Felt)
    moves_with: dict[str, list[str]] = {}
    balanced: dict[str, Balance] = {}
    for nearby in together.values():
        _add_masters(nearby, masters)
        felt |= felt_steps(nearby)
        moves_with |= moving_together(nearby)
        balanced |= balances(nearby, masters)
    by_name, slaves, felt_by = {s.name: s for s in sketches}, defaultdict(list), defaultdict(list)
    for slave, master in masters.items():
        slaves[master].append(slave)
    for name, its in felt.items():
        for source in its.loops:
            felt_by[source].append(name)

    def of(name: str) -> Neighbours:
        master, balance = by_name.get(masters.get(name, "")), balanced.get(name)
        lags = [by_name[slave].lag or 0.0 for slave in slaves[name] if slave in by_name]
        return Neighbours(
            master=masters.get(name),
            slaves=tuple(sorted(slaves[name])),
            slave_lag=max(lags, default=0.0) or None,
            felt_by=tuple(sorted(felt_by[name])),
            feels=felt[name].loops,
            moves_with=tuple(moves_with.get(name, ())),
            upsets=felt[name].upsets,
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
