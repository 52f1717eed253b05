"""A model of the noise and drift in a misfit, and the filter that turns them into white noise."""

import numpy as np

from loopmon.control.arrays import Flags, Floats, Indices, compiled

# The noise is predicted from the means of its past between these ages, in samples. Spans that
# grow geometrically catch both quick noise and slow drift with few coefficients.
_AGES = (0, 1, 2, 3, 4, 6, 9, 14, 22, 36, 68)
_WIDTHS = np.diff(_AGES)


class NoiseModel:
    """An autoregression fitted to `misfit`, as if white noise of size `floor` were added to it.

    `bounds` separate stretches that share no past. Samples that are not `valid` predict nothing.
    """

    def __init__(self, misfit: Floats, valid: Flags, bounds: Indices, floor: float) -> None:
        self._valid, self._bounds = valid, bounds
        count = int(np.count_nonzero(valid))
        spans = sum(age <= max(count // 10, 1) for age in _AGES) - 1
        products = _past_products(misfit, valid, bounds, spans)
        ridge, crosses = count * floor**2 / _WIDTHS[:spans], products[-1, :-1]
        weights = np.linalg.solve(products[:-1, :-1] + np.diag(ridge), crosses)
        # A mean is the difference of two running sums, so the filter weighs the sums themselves.
        self._weights = np.zeros(len(_AGES))
        self._weights[:spans] += weights / _WIDTHS[:spans]
        self._weights[1 : spans + 1] -= weights / _WIDTHS[:spans]
        errors = self.whiten(misfit)
        self._floor_share = float(ridge @ weights**2) / count + floor**2
        self.variance = float(errors @ errors) / count + self._floor_share

    def variance_with(self, share: float) -> float:
        """The variance of the whitened noise if the floor were only `share` of its size."""
        return self.variance - (1 - share**2) * self._floor_share

    def whiten(self, values: Floats) -> Floats:
        """What the past of `values` cannot predict of them; zero where they are not valid."""
        return _whitened(values, self._valid, self._bounds, self._weights)


@compiled
def _running_sums(values: Floats, valid: Flags) -> Floats:
    """The sum of all before each sample, after as many zeros as the oldest age. The last valid
    value stands in for one that is not."""
    sums, held, total = np.zeros(_AGES[-1] + len(values) + 1), 0.0, 0.0
    later = sums[_AGES[-1] + 1 :]
    for k in range(len(values)):
        held = values[k] if valid[k] else held
        total += held
        later[k] = total
    return sums


@compiled
def _past_products(values: Floats, valid: Flags, bounds: Indices, spans: int) -> Floats:
    """The sums of products of the means over the first `spans` of the past, and last the values."""
    means, products = np.empty((spans, len(values))), np.zeros((spans + 1, spans + 1))
    for stretch in range(len(bounds) - 1):
        part = slice(bounds[stretch], bounds[stretch + 1])
        known = valid[part]
        sums = _running_sums(values[part], known)
        for i in range(spans):
            newer, older = sums[_AGES[-1] - _AGES[i] :], sums[_AGES[-1] - _AGES[i + 1] :]
            row, share = means[i][part], 1 / _WIDTHS[i]
            for k in range(len(known)):
                row[k] = (newer[k] - older[k]) * share * known[k]
    for i in range(spans + 1):
        for j in range(min(i + 1, spans)):
            one, other, total = means[i] if i < spans else values, means[j], 0.0
            for k in range(len(values)):
                total += one[k] * other[k]
            products[i, j] = products[j, i] = total
    return products


@compiled
def _whitened(values: Floats, valid: Flags, bounds: Indices, weights: Floats) -> Floats:
    white = np.empty(len(values))
    for stretch in range(len(bounds) - 1):
        part = slice(bounds[stretch], bounds[stretch + 1])
        source, known, target = values[part], valid[part], white[part]
        sums = _running_sums(source, known)
        for k in range(len(source)):
            left = source[k]
            for i in range(len(_AGES)):
                left -= weights[i] * sums[np.uintp(k + _AGES[-1] - _AGES[i])]
            target[k] = left if known[k] else 0.0
    return white
