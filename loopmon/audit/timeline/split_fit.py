"""Least squares of a controller's output on its terms, either side of every possible moment."""

from typing import NamedTuple

import numpy as np

from loopmon.api import Trend
from loopmon.control.arrays import Flags, Floats, Indices, compiled

FEWEST_EQUATIONS = 40

_MOST_EQUATIONS = 20_000
_BLOCKS = 64
_TERMS = 5  # the PV, the setpoint, the error's integral, the PV's rate, and last the output
_RIDGE = 1e-9
_BY_CHANCE = 20.0  # the fall in chi-square that noise gives the best split about once in 100


class Split(NamedTuple):
    """Two controllers leave the share `left` of one's misfit. The second begins at `sample`."""

    left: float
    sample: int
    is_beyond_chance: bool


class ControllerTerms:
    """The signals of which a PID's output is a weighted sum, and the output itself."""

    def __init__(self, trend: Trend) -> None:
        assert trend.sp is not None
        error = trend.sp - trend.pv
        is_known = np.isfinite(error)
        self._is_sound = trend.regulating & is_known
        # What the output does within a sample or two of a setpoint step depends on its moment.
        jumps = np.flatnonzero(np.abs(trend.sp[1:] - trend.sp[:-1]) > 3 * trend.noise) + 1
        self._is_sound[np.minimum(jumps[:, None] + np.arange(3), len(trend) - 1)] = False
        error[~is_known] = 0.0
        rate = np.append(0.0, trend.pv[1:] - trend.pv[:-1])
        self._terms = np.array([trend.pv, trend.sp, error.cumsum() - error / 2, rate, trend.op])

    def equations(self, stride: int) -> tuple[Floats, Indices]:
        """A row for each term, of its changes over `stride` samples; and the sample of each."""
        spacing = max(stride // 2, len(self._is_sound) // _MOST_EQUATIONS, 1)
        return _changes(self._terms, self._is_sound, stride, spacing)


def best_split(terms: Floats, at: Indices) -> Split | None:
    if len(at) < 4 * FEWEST_EQUATIONS or not terms[-1].any():
        return None
    whole, split, first = _split(
        terms / np.maximum(np.sqrt(np.vecdot(terms, terms)), 1e-300)[:, None]
    )
    if not whole >= 1e-4:
        return None
    return Split(split / whole, int(at[first]), len(at) * (whole - split) > _BY_CHANCE * whole)


@compiled
def _changes(terms: Floats, is_sound: Flags, stride: int, spacing: int) -> tuple[Floats, Indices]:
    at, count, unbroken, due = np.empty(len(is_sound), np.intp), 0, 0, stride + 1
    for k in range(len(is_sound)):
        unbroken = unbroken + 1 if is_sound[k] else 0
        if k == due:
            due += spacing
            if unbroken > stride + 1:  # the rate looks one sample further back
                at[count] = k
                count += 1
    changes = np.empty((_TERMS, count))
    for i in range(_TERMS):
        for k in range(count):
            changes[i, k] = terms[i, at[k]] - terms[i, at[k] - stride]
    return changes, at[:count]


@compiled
def _split(terms: Floats) -> tuple[float, float, int]:
    """The squared misfit of one controller, that of two, and the equation between those two.
    The best boundary between blocks gives both their gains, and these give the very equation."""
    count = terms.shape[1]
    blocks = min(_BLOCKS, count // FEWEST_EQUATIONS)
    size, longer = divmod(count, blocks)
    total, before = _products(terms, 0, count), np.zeros((_TERMS, _TERMS))
    after, (old, whole), least = total.copy(), _fit(total), np.inf
    new = old
    for block in range(blocks - 1):
        start = block * size + min(block, longer)
        passed = _products(terms, start, start + size + (block < longer))
        for i in range(_TERMS):
            for j in range(_TERMS):
                before[i, j] += passed[i, j]
                after[i, j] -= passed[i, j]
        (first, first_left), (second, second_left) = _fit(before), _fit(after)
        if first_left + second_left < least:
            least, old, new = first_left + second_left, first, second
    least, lead, between = np.inf, 0.0, 0
    for k in range(count - FEWEST_EQUATIONS):
        by_old = by_new = 0.0
        for i in range(_TERMS):
            by_old += old[i] * terms[i, k]
            by_new += new[i] * terms[i, k]
        lead += by_old**2 - by_new**2
        if k >= FEWEST_EQUATIONS and lead < least:
            least, between = lead, k + 1
    split = _fit(_products(terms, 0, between))[1] + _fit(_products(terms, between + 1, count))[1]
    return whole, split, between


@compiled
def _products(terms: Floats, start: int, stop: int) -> Floats:
    products = np.empty((_TERMS, _TERMS))
    for i in range(_TERMS):
        for j in range(i + 1):
            one, other, total = terms[i, start:stop], terms[j, start:stop], 0.0
            for k in range(len(one)):
                total += one[k] * other[k]
            products[i, j] = products[j, i] = total
    return products


@compiled
def _fit(products: Floats) -> tuple[Floats, float]:
    """The gains, with -1 for the output, and the squared misfit; by Gaussian elimination."""
    left, gains = products.copy(), np.full(_TERMS, -1.0)
    for i in range(_TERMS - 1):
        left[i, i] += _RIDGE
        for j in range(i + 1, _TERMS):
            share = left[j, i] / left[i, i]
            for k in range(i, _TERMS):
                left[j, k] -= share * left[i, k]
    for i in range(_TERMS - 2, -1, -1):
        total = 0.0
        for k in range(i + 1, _TERMS):
            total -= left[i, k] * gains[k]
        gains[i] = total / left[i, i]
    return gains, left[-1, -1]
