"""From the store to the jobs of an audit."""

from collections.abc import Collection, Generator, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from loopmon.api import InputError, Loop, Samples
from loopmon.audit.fleet.job import Job
from loopmon.audit.timeline.entries import Timeline
from loopmon.config.durations import iso_utc
from loopmon.config.tables import Config
from loopmon.nightly.remembered import Remembered
from loopmon.plant.tags import SETTING_ROLES
from loopmon.pulling.tags import loop_tags
from loopmon.store import Store
from loopmon.store.database import shed_cache
from loopmon.store.holes import Hole, read_holes
from loopmon.store.samples import TagKey
from loopmon.trends.samples import Signals

LONGEST_WINDOW = 7 * 86_400.0
"""Of stored samples, for a loop that is too slow for one window."""

_LOOPS_A_READ, _SAMPLES_A_READ = 32, 1_000_000
_NO_SAMPLES = Samples.of([], [])

_Wanted = tuple[Loop, Mapping[str, TagKey], Timeline]


def tags_of(config: Config, loop: Loop) -> dict[str, TagKey]:
    """Source and tag by role. A loop without a source has none, and the pull names it."""
    try:
        source = config.source_of(loop.source)
    except InputError:
        return {}
    return {role: (source, tag) for role, tag in loop_tags(loop).items()}


class StoredJobs:
    """The jobs of one window, in the order in which their samples lie in the store.

    `incomplete` are the (source, tag) pairs whose pull failed.
    """

    def __init__(
        self,
        config: Config,
        store: Store,
        loops: Iterable[Loop],
        window: tuple[float, float],
        incomplete: Collection[TagKey] = (),
    ) -> None:
        loops, (start, end) = list(loops), window
        self._store, self._window = store, window
        self._tagged = sorted(
            ((loop, tags_of(config, loop)) for loop in loops),
            key=lambda pair: store.place_of(pair[1].get("pv", ("", ""))),
        )
        every_tag = {pair for _, tags in self._tagged for pair in tags.values()}
        self._earlier = store.last_before(every_tag, start)
        self._remembered = Remembered(config, store, loops, end)
        reached = {
            (source, tag): watermark
            for source in config.sources
            for tag, watermark in store.watermarks(source).items()
        }
        self._cut_short = {pair: reached.get(pair, start) for pair in incomplete}
        self._holes: dict[TagKey, list[Hole]] = {}
        for hole in read_holes(store.connection, min(start, end - LONGEST_WINDOW), end):
            self._holes.setdefault((hole.source, hole.tag), []).append(hole)

    def read(self, roles: Collection[str] | None = None) -> Generator[Job, None, None]:
        """Given `roles`, the other tags and all text are left unread."""
        batch: list[_Wanted] = []
        most = 1.0  # windows of one loop in a batch; it grows once their size is known
        for place, (loop, tags) in enumerate(self._tagged, 1):
            wanted = {role: its for role, its in tags.items() if not roles or role in roles}
            batch.append((loop, wanted, self._remembered.timeline(loop)))
            windows = sum(self._windows_wanted(timeline) for *_, timeline in batch)
            if windows >= most or place == len(self._tagged):
                jobs, batch = self._jobs(batch, needs_text=not roles), []
                shed_cache(self._store.connection)
                size = max(job.size / self._windows_wanted(job.timeline) for job in jobs)
                most = min(_SAMPLES_A_READ / (size + 1), _LOOPS_A_READ, 2 * most)
                yield from jobs

    def _jobs(self, batch: list[_Wanted], needs_text: bool) -> list[Job]:
        tonight, end = self._window
        pairs = {pair for _, tags, _ in batch for pair in tags.values()}
        read = self._store.read_tags(pairs, tonight, end, self._earlier, needs_text)
        jobs = []
        for loop, tags, timeline in batch:
            signals = _signals(read, tags, self._window, self._cut_short, self._holes)
            start = self._start_wanted(timeline)
            # Earlier days only add to tonight's data; they never stand in for it.
            if start < tonight and (signals.pv.time >= tonight).any():
                longer = self._store.read_tags(set(tags.values()), start, end, None, needs_text)
                signals = _signals(longer, tags, (start, end), self._cut_short, self._holes)
            jobs.append(Job(loop, signals, timeline))
        return jobs

    def _start_wanted(self, timeline: Timeline | None) -> float:
        start, end = self._window
        return min(start, end - min(timeline.wanted_window if timeline else 0.0, LONGEST_WINDOW))

    def _windows_wanted(self, timeline: Timeline | None) -> float:
        start, end = self._window
        return (end - self._start_wanted(timeline)) / (end - start)


def read_ahead(jobs: Iterator[Job]) -> Generator[Job, None, None]:
    """The same jobs, from another thread, which has the store until this ends or is closed."""

    def some() -> list[Job]:
        batch, samples = list[Job](), 0
        while (
            samples < _SAMPLES_A_READ and len(batch) < _LOOPS_A_READ and (job := next(jobs, None))
        ):
            batch.append(job)
            samples += job.size
        return batch

    with ThreadPoolExecutor(1, "loopmon-reader") as reader:
        first, second = reader.submit(some), reader.submit(some)
        while batch := first.result():
            first, second = second, reader.submit(some)
            yield from batch


def signals_of(
    found: Mapping[str, Samples], window: tuple[float, float], notes: Iterable[str] = ()
) -> Signals:
    """From samples by role."""
    found = {role: samples for role, samples in found.items() if len(samples)}
    return Signals(
        found.get("pv", _NO_SAMPLES),
        found.get("op", _NO_SAMPLES),
        found.get("sp"),
        found.get("mode"),
        found.get("dv"),
        window=window,
        notes=tuple(notes),
        running=found.get("running"),
        settings={role: found[role] for role in SETTING_ROLES if role in found},
    )


def _signals(
    read: Mapping[TagKey, Samples],
    tags: Mapping[str, TagKey],
    window: tuple[float, float],
    cut_short: Mapping[TagKey, float],
    holes: Mapping[TagKey, list[Hole]],
) -> Signals:
    """A tag that was not read to the end would look as if it stood still, and so like a fault.
    The window therefore ends with it, and a tag that has nothing for the window is left out."""
    start, end = window
    notes, usable = [], {}
    for role, pair in tags.items():
        until = cut_short.get(pair, window[1])
        if until <= start:
            notes.append(f"tag {pair[1]} could not be read")
            continue
        usable[role] = read.get(pair, _NO_SAMPLES)
        if until < window[1]:
            notes.append(f"tag {pair[1]} could be read only until {iso_utc(until)}")
            end = min(end, until)
        for hole in (its for its in holes.get(pair, ()) if its.end > start):
            notes.append(f"tag {pair[1]} has a hole at {iso_utc(hole.start)}")
            if role in ("pv", "op"):  # a line across the hole would be a guess
                usable[role] = Samples.join([usable[role], Samples.of([hole.start], [np.nan])])
    cut = {role: its.take(slice(np.searchsorted(its.time, end))) for role, its in usable.items()}
    return signals_of(_sharing_times(cut), (start, end), notes)


def _sharing_times(found: Mapping[str, Samples]) -> dict[str, Samples]:
    """Tags that were logged together get one array of times, which crosses to a worker once."""
    time = found.get("pv", _NO_SAMPLES).time
    return {
        role: replace(its, time=time) if np.array_equal(its.time, time) else its
        for role, its in found.items()
    }
