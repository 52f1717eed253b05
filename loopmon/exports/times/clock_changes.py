"""From the wall clock to UTC, across the changes to and from summer time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from loopmon.control.arrays import Flags, Floats
from loopmon.exports.times.text_formats import DAY

# One zone for each rule of summer time under which there is much industry.
_COMMON_ZONES = (
    "Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/Chicago", "Australia/Sydney",
    "Pacific/Auckland", "America/Santiago", "Asia/Jerusalem", "Africa/Cairo",
)  # fmt: skip
_LONG_SILENCE = 600.0
_YEARS = (0.0, 130 * 365 * DAY)


@dataclass(frozen=True)
class ClockChange:
    """At `moment` (UTC) the wall clock skipped from `start` to `end`, or went back from `end`
    to `start` if `shift` is negative."""

    moment: float
    start: float
    end: float
    shift: float

    def __str__(self) -> str:
        return f"{datetime.fromtimestamp(self.start, UTC):%Y-%m-%d %H:%M}"


def to_utc(wall: Floats, zone: str) -> Floats:
    """UTC for one tag's times, oldest first; NaN for those that cannot be placed."""
    days, day_of = np.unique(np.clip(wall, *_YEARS) // DAY, return_inverse=True)
    # Each time starts from the offset of two days before, and takes any change since then.
    earlier = (days - 2) * DAY
    seconds: Floats = wall - np.array([_offset(zone, moment) for moment in earlier])[day_of]
    for change in _changes(zone, days):
        seconds -= np.where(earlier[day_of] < change.moment, shifts(wall, change), 0.0)
    return seconds


def shifts(wall: Floats, change: ClockChange) -> Floats:
    """How far the change has moved the clock at each of one tag's times, oldest first."""
    moved = np.where(wall >= change.end, change.shift, 0.0)
    inside = np.flatnonzero((wall >= change.start) & (wall < change.end))
    if change.shift > 0:
        moved[inside] = np.nan
    elif len(inside):
        moved[inside] = _in_repeated_hour(wall, wall[inside], change)
    return moved


def in_either_pass(wall: Floats, change: ClockChange, is_own: bool) -> Flags:
    """Which times lie in a repeated hour with nothing to tell which pass they belong to.

    A record that begins or ends in that hour tells, unless the times are one tag's own
    (`is_own`) and it is stored on change: it may just have stood still.
    """
    is_inside: Flags = (wall >= change.start) & (wall < change.end) & (change.shift < 0)
    inside = wall[is_inside]
    is_at_an_end = (wall.min() < change.start) != (wall.max() >= change.end)
    is_told = is_at_an_end and not (is_own and is_stored_on_change(wall, is_inside))
    if is_told or (np.diff(inside) < 0).any() or _is_interleaved(wall, inside):
        is_inside[:] = False
    return is_inside


def is_stored_on_change(wall: Floats, where: Flags) -> bool:
    """Whether the tag falls silent for long beside any of these times."""
    steps = np.diff(wall)[where[1:] | where[:-1]]
    return not len(steps) or bool(steps.max() > min(_LONG_SILENCE, 10 * _usual_step(wall)))


def goes_back_once(wall: Floats, changes: Iterable[ClockChange]) -> bool:
    """Whether these rows are in the order of recording, and show a repeated hour."""
    back = np.flatnonzero(np.diff(wall) < 0)
    hours = [(c.start, c.end) for c in changes if c.shift < 0]
    counts = [((wall[back] < end) & (wall[back + 1] >= start)).sum() for start, end in hours]
    return max(counts, default=0) == 1 and sum(counts) == len(back)


def changes_near(wall: Floats, zone: str) -> list[ClockChange]:
    return list(_changes(zone, np.unique(np.clip(wall, *_YEARS) // DAY)))


def find_changes(wall: Floats) -> list[ClockChange]:
    """The clock changes of a common zone that these times, oldest first, plainly went through."""
    steps = np.diff(wall)
    if len(steps) < 2 or (steps == steps[0]).all():
        return []
    days = np.unique(np.clip(wall, *_YEARS) // DAY)
    found = ([c for c in _changes(zone, days) if _shows(wall, c)] for zone in _COMMON_ZONES)
    return max(found, key=len)


def _shows(wall: Floats, change: ClockChange) -> bool:
    inside = wall[(wall >= change.start) & (wall < change.end)]
    usual = _usual_step(wall)
    if change.shift < 0:
        back = np.diff(inside) < -min(1800.0, 2 * usual)
        return bool(back.sum() == 1) or _is_interleaved(wall, inside)
    before, after = wall[wall < change.start], wall[wall >= change.end]
    if len(inside) or not len(before) or not len(after):
        return False
    return bool(after.min() - before.max() - change.shift <= min(20 * usual, 1800.0))


def _in_repeated_hour(wall: Floats, inside: Floats, change: ClockChange) -> Floats:
    steps = np.diff(inside)
    back = np.flatnonzero(steps < 0)
    if len(back) == 1:
        return np.where(np.arange(len(inside)) > back[0], change.shift, 0.0)
    if len(back) or _is_interleaved(wall, inside):
        return np.full(len(inside), np.nan)
    # With only one pass on record, it is the second if the record begins there.
    is_second = wall.min() >= change.start and wall.max() >= change.end
    return np.full(len(inside), change.shift if is_second else 0.0)


def _is_interleaved(wall: Floats, inside: Floats) -> bool:
    """Whether a sort by local time has shuffled the two passes of the hour together."""
    outside = wall[(wall < inside.min(initial=np.inf)) | (wall > inside.max(initial=-np.inf))]
    if len(inside) < 4 or len(outside) < 4:
        return False
    different, counts = np.unique(outside, return_counts=True)
    usual = _usual_step(different) / counts.mean()
    return bool(len(inside) > 1.7 * (np.ptp(inside) / usual + 1) and np.ptp(inside) > 1800)


def _usual_step(wall: Floats) -> float:
    steps = np.diff(wall)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0


def _changes(zone: str, days: Floats) -> Iterator[ClockChange]:
    near = {day + shift for day in days.tolist() for shift in range(-2, 2)}
    return filter(None, (_change_on(zone, day) for day in sorted(near)))


@lru_cache(maxsize=4096)
def _change_on(zone: str, day: float) -> ClockChange | None:
    low, high = day * DAY, (day + 1) * DAY
    before, after = _offset(zone, low), _offset(zone, high)
    if before == after:
        return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _offset(zone, middle) == before else (low, middle)
    return ClockChange(high, high + min(before, after), high + max(before, after), after - before)


def _offset(zone: str, seconds: float) -> float:
    offset = datetime.fromtimestamp(max(seconds, DAY), ZoneInfo(zone)).utcoffset()
    return offset.total_seconds() if offset else 0.0
