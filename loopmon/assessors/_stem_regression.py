"""Least squares of the PV on some given terms and on the recent past of each of many stems.

All sums of products are taken once, so that trying a stem costs little.
"""

from dataclasses import dataclass

import numpy as np

from loopmon.api.signals import Flags, Floats, Indices, compiled, runs

_RIDGE = 1e-7  # keeps a term that never moves from making the equations singular


@dataclass(frozen=True, eq=False)
class BestStem:
    """The stem in column `valve`, its `weights` from the oldest value to the newest, and their
    `information`, which is the inverse of their covariance per unit of squared error."""

    valve: int
    weights: Floats
    information: Floats


class StemRegression:
    """`pv` and each term hold a value for each moment, of which the `rows` count. The terms come
    in `groups`, each of one signal at successive ages, and are numbered through all groups. Each
    column of `stems` begins `reach` values before the first moment."""

    def __init__(self, pv: Floats, groups: list[list[Floats]], stems: Floats, rows: Flags) -> None:
        self._rows, self._stems, count = rows, stems, len(rows)
        groups, reach = [*groups, [pv]], len(stems) - count
        self._terms = terms = np.array([term for group in groups for term in group])
        terms[:, np.flatnonzero(~rows)] = 0.0
        self._products = terms @ terms.T + _RIDGE * np.eye(len(terms))
        is_oldest = np.array([not age for group in groups for age in range(len(group))])
        oldest, crosses = terms[is_oldest], np.empty((reach, len(terms), stems.shape[1]))
        crosses[0] = terms @ stems[:count]
        for age in range(1, reach):
            crosses[age, is_oldest] = oldest @ stems[age : age + count]
        spans = np.array(runs(rows))
        _shift_crosses(crosses, terms, is_oldest, stems, spans)
        self._with_stems = crosses.transpose(2, 0, 1).copy()
        self._among_stems = _lagged_products(stems, reach, spans)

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
            beside = np.concatenate([mixed, self._among_stems[valve]], axis=1)
            products = np.concatenate([np.concatenate([products, mixed.T], axis=1), beside])
            crosses = np.concatenate([crosses, self._with_stems[valve, :, -1]])
        solution, weights = np.linalg.solve(products, crosses), np.zeros(len(self._terms))
        weights[given], weights[-1] = solution[: len(given)], -1.0
        errors = weights @ self._terms
        if valve is not None:
            errors += np.correlate(self._stems[:-1, valve], solution[len(given) :])
        squares: Floats = errors[self._rows] ** 2
        return squares


# Making both factors of a sum of products one moment newer only shifts the sum, so it changes
# where the `spans` of rows start and stop. Most sums so follow from their neighbours.


@compiled
def _shift_crosses(
    crosses: Floats, terms: Floats, is_oldest: Flags, stems: Floats, spans: Indices
) -> None:
    """Fill in the sums by stem's age, term and stem, where neither factor is the oldest."""
    for age in range(1, len(crosses)):
        for k in range(len(terms)):
            if is_oldest[k]:
                continue
            for valve in range(stems.shape[1]):
                total = crosses[age - 1, k - 1, valve]
                for span in range(len(spans)):
                    start, stop = spans[span, 0], spans[span, 1]
                    total += terms[k, stop - 1] * stems[stop + age - 1, valve]
                    total -= terms[k - 1, start] * stems[start + age - 1, valve]
                crosses[age, k, valve] = total


@compiled
def _lagged_products(stems: Floats, reach: int, spans: Indices) -> Floats:
    """For each stem, the sums of the products of its values at two ages."""
    valves = stems.shape[1]
    with_oldest, products = np.zeros((reach, valves)), np.empty((valves, reach, reach))
    for span in range(len(spans)):
        for k in range(spans[span, 0], spans[span, 1]):
            for age in range(reach):
                for valve in range(valves):
                    with_oldest[age, valve] += stems[k, valve] * stems[k + age, valve]
    for valve in range(valves):
        for gap in range(reach):
            total = with_oldest[gap, valve] + (0.0 if gap else _RIDGE)
            for i in range(reach - gap):
                products[valve, i, i + gap] = products[valve, i + gap, i] = total
                for span in range(len(spans)):
                    start, stop = spans[span, 0] + i, spans[span, 1] + i
                    total += stems[stop, valve] * stems[stop + gap, valve]
                    total -= stems[start, valve] * stems[start + gap, valve]
    return products
