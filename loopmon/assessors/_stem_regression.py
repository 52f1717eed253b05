"""Least squares of the PV on some given terms and on the recent past of each of many stems.

All sums of products are taken once, so that trying a stem costs little.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from loopmon.api.signals import Flags, Floats, Indices, compiled, runs

_RIDGE = 1e-7  # keeps a term that never moves from making the equations singular


@dataclass(frozen=True, eq=False)
class StemFit:
    """The stem in column `valve`, its `weights` from the oldest value to the newest, and their
    `information`, which is the inverse of their covariance per unit of squared error. `misses` are
    the squared errors of the prediction."""

    valve: int
    weights: Floats
    information: Floats
    misses: Floats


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

    def misses(self, given: Indices) -> Floats:
        """The squared errors of the prediction by the `given` terms alone."""
        scaling, explained = self._orthonormal(given)
        return self._errors(given, scaling @ explained)[self._rows] ** 2

    def best_stem(self, given: Indices, among: Indices | None = None) -> StemFit:
        """The stem that explains most of what the `given` terms leave."""
        valves = np.arange(self._stems.shape[1]) if among is None else among
        scaling, explained = self._orthonormal(given)
        with_stems = self._with_stems[valves]
        shared = with_stems[:, :, given] @ scaling
        information = self._among_stems[valves] - shared @ shared.mT
        crosses = with_stems[:, :, -1] - shared @ explained
        weights = np.linalg.solve(information, crosses[..., None])[..., 0]
        best = np.vecdot(weights, crosses).argmax()
        errors = self._errors(given, scaling @ (explained - weights[best] @ shared[best]))
        errors += np.correlate(self._stems[:-1, valves[best]], weights[best])
        return StemFit(int(valves[best]), weights[best], information[best], errors[self._rows] ** 2)

    def _orthonormal(self, given: Indices) -> tuple[Floats, Floats]:
        """The matrix that makes the `given` terms orthonormal, and the PV's part along each."""
        lower, failure = scipy.linalg.lapack.dpotrf(self._products[given][:, given], lower=True)
        if failure:
            raise np.linalg.LinAlgError("the terms cannot be told apart")
        scaling = scipy.linalg.lapack.dtrtri(lower, lower=True)[0].T
        return scaling, self._products[-1, given] @ scaling

    def _errors(self, given: Indices, solution: Floats) -> Floats:
        weights = np.zeros(len(self._terms))
        weights[given], weights[-1] = solution, -1.0
        errors: Floats = weights @ self._terms
        return errors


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
