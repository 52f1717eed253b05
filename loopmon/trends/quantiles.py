"""Medians and quantiles as numpy defines them. On a loop's few thousand samples, one vectorised
sort costs less than numpy's selection and its checks."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike


def quantiles(values: ArrayLike, shares: Sequence[float]) -> list[float]:
    """Interpolated between the two nearest values. NaN if there are none, or any is NaN."""
    ordered = np.sort(values, axis=None)
    if not len(ordered) or math.isnan(ordered[-1]):
        return [math.nan] * len(shares)
    found = []
    for share in shares:
        place = share * (len(ordered) - 1)
        low, high = float(ordered[math.floor(place)]), float(ordered[math.ceil(place)])
        found.append(low if low == high else low + place % 1 * (high - low))
    return found


def quantile(values: ArrayLike, share: float) -> float:
    """The value that this share of the `values` lie below."""
    return quantiles(values, (share,))[0]


def median(values: ArrayLike) -> float:
    """The middle value; NaN if there are none, or any is NaN."""
    return quantiles(values, (0.5,))[0]
