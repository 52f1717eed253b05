"""One source's part of a pull: around its damaged moments, and without its misdated rows."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from loopmon.api import Batch
from loopmon.config.durations import iso_utc
from loopmon.config.tables import Config
from loopmon.control.arrays import Floats
from loopmon.pulling.narrowing import NARROWEST, around_holes
from loopmon.pulling.newest import APART, Newest, is_dense, newest_in_source
from loopmon.pulling.plan import first_start, incremental_starts, shared_starts
from loopmon.pulling.reader import SourceReader
from loopmon.pulling.tags import Wanted
from loopmon.store import Store
from loopmon.store.holes import Hole, add_hole
from loopmon.store.runs import run_id
from loopmon.trends.resampling import FEWEST_POINTS

Advance = Callable[[str, float], None]

_CLOCK_SLACK = 300.0  # seconds by which a clock may be put back without having been wrong
_LEAP = 3 * 86_400.0  # without a sample, after which later ones may well be misdated


@dataclass(frozen=True)
class PullSummary:
    """`tags` were read without a fault and `samples` arrived, the overlap included.

    `failures` has one line a cause. `incomplete` holds the (source, tag) pairs that they hit.
    """

    tags: int = 0
    samples: int = 0
    failures: tuple[str, ...] = ()
    incomplete: frozenset[tuple[str, str]] = frozenset()
    notes: tuple[str, ...] = ()

    def __add__(self, other: "PullSummary") -> "PullSummary":
        return PullSummary(
            self.tags + other.tags,
            self.samples + other.samples,
            self.failures + other.failures,
            self.incomplete | other.incomplete,
            self.notes + other.notes,
        )


class SourcePull:
    def __init__(
        self, config: Config, store: Store, reader: SourceReader, wanted: Wanted, advance: Advance
    ) -> None:
        self._config, self._store, self._reader = config, store, reader
        self._wanted, self._advance = wanted, advance
        self._source, self._now = reader.source, time.time()
        self._keys = [(reader.source, tag) for tag in wanted.tags]
        self._count = 0
        self._last_times: Floats = np.empty(0)
        self._finished: set[str] = set()
        self._holes: list[Hole] = []

    def run(self, start: float | None, end: float) -> PullSummary:
        config, store = self._config, self._store
        tags = [tag for _, tag in sorted(self._keys, key=store.place_of)]
        follows_the_data = config.audit.end == "newest" and start is None
        store.rewind(self._source, -math.inf if follows_the_data else self._now + _CLOCK_SLACK)
        if start is None:
            starts = incremental_starts(config, store, self._reader, tags, end)
            self._read(starts, starts, end)
        else:
            firsts = dict.fromkeys(tags, first_start(config, self._now))
            self._read(dict.fromkeys(tags, start), firsts, end)
        notes = self._without_misdated(end) if follows_the_data else []
        absent, finished = self._absent(), self._finished - self._reader.failed.keys()
        failures = (*self._reader.failures(absent), *map(_about_hole, self._holes))
        incomplete = frozenset((self._source, tag) for tag in set(tags) - finished - absent)
        return PullSummary(len(finished), self._count, failures, incomplete, tuple(notes))

    def _read(self, starts: Mapping[str, float], firsts: Mapping[str, float], end: float) -> None:
        """`firsts` are where the history of a tag begins that has no watermark yet."""
        reader, source = self._reader, self._source
        complete = {**firsts, **self._store.watermarks(source)}
        for since, tags in shared_starts(starts, end).items():
            reached = dict.fromkeys(tags, since)
            for batch in self._batches(tags, since, end, reached):
                tag, until = batch.tag, max(batch.complete_until, reached[batch.tag])
                # A backfill that does not join on says nothing of the time between.
                joins_on = since <= complete[tag] <= until
                watermark = min(until, self._now) if joins_on else None
                self._store.add_samples(source, tag, batch.samples, watermark)
                self._note_times(batch.samples.time[batch.samples.time < end])
                self._count += len(batch.samples)
                self._advance(source, (until - reached[tag]) / (end - since))
                reached[tag] = until
            self._advance(source, sum(end - until for until in reached.values()) / (end - since))
            self._finished |= {tag for tag in tags if not reader.breakdown or reached[tag] == end}

    def _batches(
        self, tags: Sequence[str], since: float, end: float, reached: Mapping[str, float]
    ) -> Iterator[Batch]:
        reader = self._reader
        yield from reader.batches(tags, since, end)
        failed = [tag for tag in tags if tag in reader.failed and reached[tag] < end - NARROWEST]
        failed = [tag for tag in failed if tag not in reader.troubled]
        # A file that cannot be read is no matter of the range that is asked for.
        if not failed or reader.historian.name == "files":
            return
        readable = reader.readable(failed, end - NARROWEST, end)
        for tag in (tag for tag in failed if tag in readable):
            known = len(self._holes)
            yield from around_holes(reader, tag, reached[tag], end, self._holes)
            for hole in self._holes[known:]:
                add_hole(self._store.connection, hole)

    def _note_times(self, times: Floats) -> None:
        self._last_times = np.union1d(self._last_times, times[-FEWEST_POINTS:])[-FEWEST_POINTS:]

    def _without_misdated(self, end: float) -> list[str]:
        """The window ends at the newest sample, so that must be one that the source vouches for."""
        config, store, times = self._config, self._store, self._last_times
        window, stored = config.audit.window, store.newest_sample(self._keys)
        if self._reader.breakdown or stored is None or stored >= end or not len(times):
            return []
        if is_dense(times, window) and stored - times[-1] < APART * window:
            return []
        tags = [tag for tag in self._wanted.tags if tag not in self._reader.failed]
        newest = newest_in_source(self._reader, tags, end, window)
        if not self._is_misdated_after(newest, stored):
            return []
        store.set_aside([(self._source, tag) for tag in tags], newest.time)
        store.rewind(self._source, newest.time)
        marks, start = store.watermarks(self._source), newest.time - window
        starts = {tag: min(marks.get(tag, start), start) for tag in tags}
        self._read(starts, starts, newest.time + 1)
        tag, moment = newest.stray or ("", stored)
        what = f"a row of {tag} is" if tag else "samples that it no longer holds were"
        return [
            f"source {self._source}: {what} dated {iso_utc(moment)}, far after the rest of its "
            f"data, which ends at {iso_utc(newest.time)}; all that is later is set aside"
        ]

    def _is_misdated_after(self, newest: Newest, stored: float) -> bool:
        """The source shows the stray rows itself; or it has withdrawn what came after a leap, and
        earlier runs bear it out. A folder that was merely tidied shows no such leap."""
        store = self._store
        if newest.stray or stored <= newest.time:
            return newest.stray is not None
        next_stored = store.newest_sample(self._keys, newest.time + _LEAP) or -math.inf
        has_history = any(run <= run_id(newest.time + 1) for run in store.run_ids()[:1])
        return next_stored <= newest.time and has_history

    def _absent(self) -> set[str]:
        store, source = self._store, self._source
        optional = self._wanted.optional - self._reader.troubled
        return {t for t in optional if store.newest_sample([(source, t)]) is None}


def _about_hole(hole: Hole) -> str:
    return (
        f"source {hole.source}, tag {hole.tag}: nothing can be read from {iso_utc(hole.start)} to "
        f"{iso_utc(hole.end)} ({hole.reason}); the hole is recorded, and the pull went on after it"
    )
