"""Instruments: a basis for everything that an outside excitation can have caused.

Under feedback the output carries the PV's own noise, and a plain fit mistakes that echo for the
process. Noise is unrelated to the excitation, so projecting onto this basis removes it.
"""

import math

import numpy as np

from loopmon.control.arrays import Flags, Floats, Indices, compiled

_KNOT_RATIO = 1.22
_NEGLIGIBLE = 1e-7  # of the largest eigenvalue
_DUST = 1e-18  # of the largest row's square
_CANCELLED = 1e-12  # of a row's square: what rounding leaves when all of it is taken away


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
    products = rows @ rows.T
    basis: Floats = np.dot(_mixing(products, _DUST * products.max(initial=0)), rows)
    return basis


class Span:
    """The span of some `rows`, of which several bases may be wanted."""

    def __init__(self, rows: Floats) -> None:
        self._rows, self._products = rows, rows @ rows.T

    def basis_without(self, others: Floats) -> Floats:
        """Orthonormal rows for what is left of it without the orthonormal rows `others`."""
        shared, own = self._rows @ others.T, self._products.diagonal()
        least = np.maximum(_CANCELLED * own, _DUST * own.max(initial=0))
        mixing = _mixing(self._products - shared @ shared.T, least)
        basis: Floats = np.hstack([mixing, -mixing @ shared]) @ np.vstack([self._rows, others])
        return basis

    def coordinates(self, values: Floats) -> Floats:
        """Of the part of `values` that lies in it, on an orthonormal basis."""
        mixing = _mixing(self._products, _DUST * self._products.max(initial=0))
        return mixing @ (self._rows @ values)


def _mixing(products: Floats, least: Floats | float) -> Floats:
    """The sums of rows that are orthonormal, from their products. Rows whose own product is no
    more than `least` are left out."""
    squares = products.diagonal()
    scale = np.where(squares > least, squares, np.inf) ** -0.5
    if len(scale) <= 1:
        return scale[scale > 0].reshape(-1, 1) if len(scale) else products
    values, vectors = np.linalg.eigh(products * scale * scale[:, None])
    kept = values > _NEGLIGIBLE * max(values[-1], 1.0)
    mixing: Floats = vectors.T[kept] * scale / np.sqrt(values[kept])[:, None]
    return mixing
