"""Rows that come newest first, run past midnight, share a time, or overlap."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from loopmon.control.arrays import Floats, Indices
from loopmon.errors import InputError
from loopmon.trends.samples import Samples

_LONG_RUN = 10  # rows in time order, below which the rows count as simply unsorted
_MOST_STEPS = 0.02  # share of a tag's samples; more pairs than that are merely coarse timestamps
_JUST_BEFORE = 0.01  # of the usual time between samples


def is_newest_first(seconds: Floats) -> bool:
    earlier, later = seconds[:-1], seconds[1:]
    return bool(np.count_nonzero(later < earlier) > np.count_nonzero(later > earlier))


def unwrapped(seconds: Floats, period: float) -> Floats:
    """Times without a date, counted on past midnight."""
    if seconds.max() > period:
        return seconds
    return seconds + period * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -period / 2)


def in_order(samples: Samples, lines: Callable[[], Indices]) -> tuple[Samples, int]:
    """As `one_per_time`, but raises InputError for two records that are laid over each other."""
    if len(back := np.flatnonzero(samples.time[1:] < samples.time[:-1]) + 1):
        _check_one_record(samples, back, lines())
    return one_per_time(samples)


def one_per_time(samples: Samples) -> tuple[Samples, int]:
    """Sorted, with the last of the samples that share a time, and how many that leaves out.

    A logger may write a step as two rows with one time. The value before it is then kept too,
    just ahead of that time.
    """
    if (samples.time[1:] > samples.time[:-1]).all():
        return samples, 0
    rows = samples.take(np.argsort(samples.time, kind="stable"))
    times, starts = np.unique(rows.time, return_index=True)
    kept = rows.take(np.append(starts[1:], len(rows)) - 1)
    before = rows.take(starts)
    is_step = before.is_good_number & kept.is_good_number & (before.value != kept.value)
    is_step[1:] &= before.value[1:] == kept.value[:-1]
    if is_step.sum() > max(_MOST_STEPS * len(kept), 1):
        is_step[1:] = False
    if is_step.any() and len(times) > max(len(rows) / 2, 1):
        lead = max(round(_JUST_BEFORE * float(np.median(np.diff(times))), 5), 1e-5)
        kept = Samples.join([replace(before, time=times - lead).take(is_step), kept])
    return kept, len(samples) - len(kept)


def _check_one_record(samples: Samples, back: Indices, lines: Indices) -> None:
    if len(back) * _LONG_RUN > len(samples):
        return
    hours = samples.time // 3600 % 24
    one_pm = back[(hours[back - 1] == 12) & (hours[back] == 1)]
    if len(one_pm) and hours.max() == 12:
        raise InputError(
            f"line {lines[one_pm[0]]} goes from 12 to 1 o'clock without AM or PM; "
            "export it with a 24-hour clock"
        )
    runs = np.searchsorted(back, np.arange(len(samples)), "right")
    if disagree(samples.time, samples.value, runs):
        at = back[np.argmin(samples.time[back] - samples.time[back - 1])]
        raise InputError(
            f"at line {lines[at]} the time goes back {samples.time[at - 1] - samples.time[at]:g} s "
            "and is covered again with other values; if the clock changed give --timezone, "
            "else name another column with --time, or split the file there"
        )


def disagree(times: Floats, values: Floats, owners: Indices) -> bool:
    """Whether records overlap with different values, beyond a few late or corrected samples."""
    order = np.argsort(times, kind="stable")
    times, values, owners = times[order], np.nan_to_num(values[order]), owners[order]
    is_copy = (np.diff(times) == 0) & np.isclose(values[1:], values[:-1], rtol=1e-4, atol=0)
    owners = owners[np.append(True, ~is_copy)]
    return bool(np.count_nonzero(np.diff(owners)) > 20 + 3 * len(np.unique(owners)))
