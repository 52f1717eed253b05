"""Which loops' outputs move together, by more than chance would have it."""

import numpy as np

from loopmon.audit.fleet.sketch import Sketch
from loopmon.control.arrays import Floats
from loopmon.estimation.reaction.smoothing import block_means

_WIDTHS = (3, 12)  # bins that are averaged, for quick loops and for slow ones
_ANSWER = 72  # bins in which an output answers its own setpoint step
_FEWEST_POINTS = 60
_LEAST_LIKENESS = 0.35
_PLAIN = 5.0  # standard deviations of the likeness of unrelated loops
_AT_A_TIME = 200  # loops compared with all the others, so that memory stays small
_MOST_LINKS = 8


def moves(values: Floats) -> Floats:
    """Changes of unit length, the largest clipped so that one shared jump proves nothing."""
    changes = np.diff(values)
    most = np.quantile(np.abs(changes), 0.9, axis=-1, keepdims=True)
    changes = np.clip(changes, -most, most)
    changes -= changes.mean(axis=-1, keepdims=True)
    unit: Floats = changes / (np.linalg.norm(changes, axis=-1, keepdims=True) + 1e-30)
    return unit


def chance_likeness(power: Floats, others: Floats, count: int) -> Floats:
    """The standard deviation of the likeness of `count` unrelated moves with these spectra, by
    Bartlett's formula. Loops with the same rhythm are often alike by chance."""
    chance: Floats = np.sqrt(2 * power @ others) / count + 1e-30
    return chance


def moving_together(group: list[Sketch]) -> dict[str, list[str]]:
    """For each loop, those most like it. One may lead the other by a point."""
    outputs = np.array([_without_own_steps(one) for one in group])
    scales = []
    for width in (w for w in _WIDTHS if outputs.shape[1] >= w * _FEWEST_POINTS):
        rows = moves(np.array([block_means(output, width) for output in outputs]))
        scales.append((rows, np.abs(np.fft.rfft(rows)) ** 2))
    live = np.array([one.is_live for one in group], np.float32)
    linked, shares = {}, live.mean(axis=1) + 1e-9
    for first in range(0, len(group) if scales else 0, _AT_A_TIME):
        some = slice(first, first + _AT_A_TIME)
        plainness = np.max([_plainness(rows, power, some) for rows, power in scales], axis=0)
        # Loops that are idle at the same times have that many fewer chances to differ.
        shared = live[some] @ live.T / live.shape[1]
        plainness /= np.sqrt(np.maximum(shared / np.outer(shares[some], shares), 1.0))
        for own, row in enumerate(plainness, first):
            row[own] = 0.0
            others = np.flatnonzero(row > _PLAIN)
            likest = others[np.argsort(-row[others])][:_MOST_LINKS]
            linked[group[own].name] = sorted(group[k].name for k in likest)
    return linked


def _without_own_steps(loop: Sketch) -> Floats:
    """Operators step unrelated loops at the same time."""
    changes = np.diff(loop.op, prepend=loop.op[:1])
    for at in (loop.bins.index(time) for time, _ in loop.steps):
        changes[max(at - 1, 0) : at + _ANSWER] = 0.0
    return np.cumsum(changes)


def _plainness(rows: Floats, power: Floats, some: slice) -> Floats:
    """The likeness of `some` rows to all, in standard deviations of what chance gives."""
    own = rows[some]
    products = (own @ rows.T, own[:, 1:] @ rows[:, :-1].T, own[:, :-1] @ rows[:, 1:].T)
    likeness = np.abs(products).max(axis=0)
    chance = chance_likeness(power[some], power.T, rows.shape[1])
    plainness: Floats = likeness / chance * (likeness > _LEAST_LIKENESS)
    return plainness
