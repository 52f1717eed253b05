"""Numbers that exporters write where they have no value."""

from dataclasses import replace

import numpy as np

from loopmon.trends.samples import Quality, Samples
from loopmon.wording import counted

_NINES = (-999.0, -999.9, -9999.0, -9999.9, -99999.0, -999999.0)
_HUGE = 1e30  # the largest single-precision number, 3.4e38, is the usual one


def mask_placeholders(samples: Samples, tag: str) -> tuple[Samples, list[str]]:
    """A row of nines is a real value in a signal that comes near it at other times."""
    value = samples.value
    if not ((value <= _NINES[0]) | (value >= _HUGE)).any():
        return samples, []
    is_huge = np.abs(value) >= _HUGE
    is_real = samples.is_good_number & ~is_huge & ~np.isin(value, _NINES)
    lowest = value[is_real].min(initial=0.0)
    is_far = np.isin(value, [nines for nines in _NINES if nines < 2 * lowest])
    masked = (is_huge | is_far) & samples.is_good_number
    if not masked.any():
        return samples, []
    quality = np.where(masked, np.uint8(Quality.BAD), samples.quality)
    count = counted(int(masked.sum()), "sample")
    note = f"{value[masked][0]:g} was taken to mean no value, in {count} of {tag}"
    return replace(samples, quality=quality), [note]
