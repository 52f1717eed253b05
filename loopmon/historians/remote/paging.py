"""Turning a server's pages into batches that never claim more than has arrived."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from loopmon.api import Batch, LoopmonError, Quality, TagFailure
from loopmon.historians.remote.rows import SampleRow, samples_of, utc

# From ten minutes to 228 days. Each is tried only if the one before held nothing.
_LOOK_BACK = tuple(600.0 * 8**power for power in range(6))
_ROUNDING = 1e-3  # seconds by which a request, or the server, may move the end of a range


class TagError(Exception):
    """One request failed, and others to the same source may still succeed."""


class UnansweredError(LoopmonError):
    """The server is there but did not serve a request, which may be the doing of a few tags."""


@dataclass(frozen=True)
class Page:
    """The rows from some time on, perhaps with their neighbours outside the range.

    `is_cut` says that later rows may be missing. `faults` are the times at which the server
    failed to deliver a value, with the reason. One outside the range puts all of it in doubt.
    """

    rows: list[SampleRow]
    is_cut: bool
    faults: tuple[tuple[float, str], ...] = ()


def read_pages(
    tag: str, fetch: Callable[[float], Page], start: float, end: float
) -> Iterator[Batch | TagFailure]:
    """Read to `end` with `fetch(since)`, restarting at the last timestamp of each cut page.

    Several rows can share that timestamp, so they are held back until the next page has them all.
    """
    since = start
    faults: list[tuple[float, str]] = []
    try:
        while since < end:
            page = fetch(since)
            rows = [row for row in page.rows if since <= row.time < end and not _marks(row, end)]
            until = _complete_until(page, rows, since, end)
            if since == start:
                rows[:0] = latest_before(page.rows, start)
            placed = [(time if since <= time < end else since, why) for time, why in page.faults]
            faults = sorted([*faults, *(fault for fault in placed if fault[0] < until)])[:1]
            samples = samples_of(row for row in rows if row.time < until)
            yield Batch(tag, samples, faults[0][0] if faults else until)
            since = until
    except TagError as error:
        yield TagFailure(tag, str(error))
    else:
        for time, reason in faults:
            yield TagFailure(tag, f"no value for {utc(time):%Y-%m-%d %H:%M:%S} UTC: {reason}")


def _marks(row: SampleRow, end: float) -> bool:
    """Whether it is the "No Data" that servers make up at the end of a range.

    Should it be a stored sample after all, the next read gets it as the last before its start.
    """
    return row.quality == Quality.BAD and end - row.time < _ROUNDING


def _complete_until(page: Page, rows: list[SampleRow], since: float, end: float) -> float:
    if not page.is_cut:
        return end
    last = max((row.time for row in rows), default=since)
    if last > since:
        return last
    if any(row.time >= end for row in page.rows):
        return end
    raise TagError("a whole page of samples shares one timestamp; raise page_size")


def latest_before(rows: Iterable[SampleRow], start: float) -> list[SampleRow]:
    """The last row before `start` as a list of one, or of none."""
    latest: list[SampleRow] = []
    for row in rows:
        if row.time < start and (not latest or row.time >= latest[0].time):
            latest = [row]
    return latest


def look_back(
    rows_between: Callable[[float, float], Iterable[SampleRow]], start: float
) -> list[SampleRow]:
    """`latest_before` for a source that only answers ranges: a setpoint can rest for months."""
    until = start
    for distance in _LOOK_BACK:
        if found := latest_before(rows_between(start - distance, until), start):
            return found
        until = start - distance
    return []
