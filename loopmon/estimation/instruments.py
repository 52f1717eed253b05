"""Instruments: a basis for everything that an outside excitation can have caused.

Under feedback the output carries the PV's own noise, and a plain fit mistakes that echo for the
process. Noise is unrelated to the excitation, so projecting onto this basis removes it.
"""

import math

import numpy as np

from loopmon.control.arrays import Flags, Floats, Indices, compiled

_KNOT_RATIO = 1.22
_NEGLIGIBLE = 1e-6  # of a row's square: what the other rows leave of one that adds nothing
_DUST = 1e-18  # of the largest row's square
_CANCELLED = 1e-8  # of a row's square: with less left, rounding would pass for a new row


def response_shapes(changes: Floats, reach: int, valid: Flags) -> Floats:
    """Rows that span every response to the steps `changes` which is piecewise linear between
    knots. The knots spread out geometrically up to `reach` samples, and then the response holds.
    The rows are zero where not `valid`."""
    growth = np.arange(math.log(max(reach, 2), _KNOT_RATIO))
    later = {round(knot) for knot in (_KNOT_RATIO**growth).tolist()}
    knots = [0, *sorted(knot for knot in later if knot < len(changes))]
    return _hats(changes, np.array([*knots, knots[-1] + 1]), valid)


@compiled
def _hats(changes: Floats, knots: Indices, valid: Flags) -> Floats:
    """Row i is a step that rises between knots i and i + 1, less the one that rises next."""
    count, rows, lead = len(changes), len(knots) - 1, knots[-1]
    ramps, level, ramp = np.zeros(lead + count), 0.0, 0.0
    for k in range(count):
        level += changes[k]
        ramp += level
        ramps[lead + k] = ramp
    hats, following = np.empty((rows, count)), np.zeros(count)
    for i in range(rows - 1, -1, -1):
        newer, older, hat = ramps[lead - knots[i] :], ramps[lead - knots[i + 1] :], hats[i]
        share = 1 / (knots[i + 1] - knots[i])
        for k in range(count):
            rise = (newer[k] - older[k]) * share
            hat[k], following[k] = (rise - following[k]) * valid[k], rise
    return hats


def orthonormal(rows: Floats) -> Floats:
    """Orthonormal rows with the same span."""
    products = rows @ rows.copy().T  # on a few rows, BLAS's symmetric product takes twice as long
    basis: Floats = np.dot(_mixing(products, products), rows)
    return basis


class Span:
    """The span of some `rows`, of which several bases may be wanted."""

    def __init__(self, rows: Floats) -> None:
        self._rows, self._products = rows, rows @ rows.T

    def basis_without(self, others: Floats, length: float = 1.0) -> Floats:
        """Orthogonal rows of this `length` for what is left without the orthonormal `others`."""
        shared = self._rows @ others.T
        mixing = length * _mixing(self._products - shared @ shared.T, self._products)
        weights = np.concatenate([mixing, -mixing @ shared], axis=1)
        basis: Floats = weights @ np.concatenate([self._rows, others])
        return basis

    def coordinates(self, values: Floats) -> Floats:
        """Of the part of `values` that lies in it, on an orthonormal basis."""
        return _mixing(self._products, self._products) @ (self._rows @ values)


@compiled
def _mixing(products: Floats, original: Floats) -> Floats:
    """Weights that make orthonormal sums of rows which have these `products`, and had the
    `original` ones before anything was taken from them.

    This is Gram-Schmidt, taking next the row of which the largest share is left.
    """
    count, largest = len(products), 0.0
    for i in range(count):
        largest = max(largest, original[i, i])
    left, weights, mixing = products.copy(), np.zeros((count, count)), np.zeros((count, count))
    for i in range(count):
        weights[i, i] = 1.0
    for found in range(count):
        chosen, most = -1, _NEGLIGIBLE
        for i in range(count):
            is_real = products[i, i] > max(_DUST * largest, _CANCELLED * original[i, i])
            if is_real and left[i, i] > most * products[i, i]:
                chosen, most = i, left[i, i] / products[i, i]
        if chosen < 0:
            return mixing[:found]
        overlaps, scale = left[chosen].copy(), 1 / math.sqrt(left[chosen, chosen])
        for j in range(count):
            mixing[found, j] = weights[chosen, j] * scale
        for i in range(count):
            for j in range(count):
                weights[i, j] -= overlaps[i] * scale * mixing[found, j]
                left[i, j] -= overlaps[i] * overlaps[j] * scale**2
    return mixing
