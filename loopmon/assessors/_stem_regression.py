"""Least squares of the PV on some given terms and on the recent past of each of many stems.

All sums of products are taken once, so that trying a stem costs little.
"""

from dataclasses import dataclass

import numpy as np

from loopmon.api.signals import Flags, Floats, Indices, compiled

_RIDGE = 1e-7  # keeps a term that never moves from making the equations singular


@dataclass(frozen=True, eq=False)
class BestStem:
    """The stem in column `valve`, its `weights` from the oldest value to the newest, and their
    `information`, which is the inverse of their covariance per unit of squared error."""

    valve: int
    weights: Floats
    information: Floats


class StemRegression:
    """`pv` and the rows of `terms` hold a value for each moment, of which the `rows` count. Each
    column of `stems` begins `reach` values before the first moment."""

    def __init__(self, pv: Floats, terms: list[Floats], stems: Floats, rows: Flags) -> None:
        self._rows, self._stems, self._reach = rows, stems, len(stems) - len(rows)
        self._terms = np.vstack([*terms, pv])
        self._terms[:, ~rows] = 0.0
        self._products = self._terms @ self._terms.T + _RIDGE * np.eye(len(self._terms))
        self._with_stems = np.stack(
            [stems[age : age + len(rows)].T @ self._terms.T for age in range(self._reach)], axis=1
        )
        self._among_stems = _lagged_products(stems, rows) + _RIDGE * np.eye(self._reach)

    def best_stem(self, given: Indices) -> BestStem:
        """The stem that explains most of what the `given` terms leave."""
        scaling = np.linalg.inv(np.linalg.cholesky(self._products[given][:, given])).T
        shared = self._with_stems[:, :, given] @ scaling
        information = self._among_stems - shared @ shared.mT
        crosses = self._with_stems[:, :, -1] - shared @ (self._products[-1, given] @ scaling)
        weights = np.linalg.solve(information, crosses[..., None])[..., 0]
        valve = int(np.vecdot(weights, crosses).argmax())
        return BestStem(valve, weights[valve], information[valve])

    def misses(self, given: Indices, valve: int | None = None) -> Floats:
        """The squared errors of the prediction by the `given` terms, and by a stem if named."""
        products, crosses = self._products[given][:, given], self._products[-1, given]
        if valve is not None:
            mixed = self._with_stems[valve][:, given]
            products = np.vstack(
                [np.hstack([products, mixed.T]), np.hstack([mixed, self._among_stems[valve]])]
            )
            crosses = np.concatenate([crosses, self._with_stems[valve, :, -1]])
        solution, weights = np.linalg.solve(products, crosses), np.zeros(len(self._terms))
        weights[given], weights[-1] = solution[: len(given)], -1.0
        errors = weights @ self._terms
        if valve is not None:
            errors += np.correlate(self._stems[:-1, valve], solution[len(given) :])
        squares: Floats = errors[self._rows] ** 2
        return squares


@compiled
def _lagged_products(stems: Floats, rows: Flags) -> Floats:
    """For each stem, the sum over the rows k of its values at k + i and k + j.

    Adding one to both i and j only shifts the sum, so it changes where the rows start and stop.
    """
    count, valves = len(rows), stems.shape[1]
    reach = len(stems) - count
    sums = np.zeros((reach, reach, valves))
    for k in range(count + 1):
        counts = k < count and rows[k]
        if counts:
            for j in range(reach):
                total, one, other = sums[0, j], stems[k], stems[k + j]
                for valve in range(valves):
                    total[valve] += one[valve] * other[valve]
        if counts != (k > 0 and rows[k - 1]):
            sign = -1.0 if counts else 1.0
            for i in range(1, reach):
                for j in range(i, reach):
                    for valve in range(valves):
                        sums[i, j, valve] += (
                            sign * stems[k + i - 1, valve] * stems[k + j - 1, valve]
                        )
    products = np.empty((valves, reach, reach))
    for i in range(reach):
        for j in range(i, reach):
            for valve in range(valves):
                sums[i, j, valve] += sums[i - 1, j - 1, valve] if i else 0.0
                products[valve, i, j] = products[valve, j, i] = sums[i, j, valve]
    return products
