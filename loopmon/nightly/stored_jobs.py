"""From the store to the jobs of an audit."""

from collections import defaultdict
from collections.abc import Collection, Generator, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from loopmon.api import InputError, Loop, Samples
from loopmon.audit.fleet.job import Job
from loopmon.audit.fleet.neighbours import COMPARED_ROLES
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

_LOOPS_A_READ, _SAMPLES_A_READ = 16, 500_000
_NO_SAMPLES = Samples.of([], [])


def tags_of(config: Config, loop: Loop) -> dict[str, TagKey]:
    """Source and tag by role. A loop without a source has none, and the pull names it."""
    try:
        source = config.source_of(loop.source)
    except InputError:
        return {}
    return {role: (source, tag) for role, tag in loop_tags(loop).items()}


def stored_jobs(
    config: Config,
    store: Store,
    loops: Iterable[Loop],
    window: tuple[float, float],
    incomplete: Collection[TagKey] = (),
) -> Iterator[Job]:
    """`incomplete` are the (source, tag) pairs whose pull failed."""
    return chain.from_iterable(_batches(config, store, loops, window, incomplete))


def preview_jobs(
    config: Config,
    store: Store,
    loops: Iterable[Loop],
    window: tuple[float, float],
    incomplete: Collection[TagKey],
    read_ahead: bool,
) -> Generator[Job, None, None]:
    """The same, with only the signals by which neighbours are found.

    With `read_ahead` another thread uses the store, from the first job until this is closed.
    """
    batches = _batches(config, store, loops, window, incomplete, COMPARED_ROLES)
    if not read_ahead:
        yield from chain.from_iterable(batches)
        return
    with ThreadPoolExecutor(1, "loopmon-reader") as reader:
        coming = reader.submit(lambda: next(batches, None))
        while (batch := coming.result()) is not None:
            coming = reader.submit(lambda: next(batches, None))
            yield from batch


def _batches(
    config: Config,
    store: Store,
    loops: Iterable[Loop],
    window: tuple[float, float],
    incomplete: Collection[TagKey],
    roles: Collection[str] | None = None,
) -> Iterator[list[Job]]:
    """Given `roles`, the other tags are left unread."""
    loops, end = list(loops), window[1]
    remembered = Remembered(config, store, loops, end)
    reached = {
        (source, tag): watermark
        for source in config.sources
        for tag, watermark in store.watermarks(source).items()
    }
    cut_short = {pair: reached.get(pair, window[0]) for pair in incomplete}
    holes = defaultdict(list)
    for hole in read_holes(store.connection, end - max(LONGEST_WINDOW, end - window[0]), end):
        holes[hole.source, hole.tag].append(hole)

    def wanted(tags: Mapping[str, TagKey]) -> set[TagKey]:
        return {pair for role, pair in tags.items() if roles is None or role in roles}

    waiting, size = iter(loops), 1
    while batch := [(loop, tags_of(config, loop)) for loop in islice(waiting, size)]:
        read = store.read_tags({pair for _, tags in batch for pair in wanted(tags)}, *window)
        jobs: list[Job] = []
        for loop, tags in batch:
            timeline = remembered.timeline(loop)
            signals = _signals(read, tags, window, cut_short, holes)
            start = end - min(timeline.wanted_window, LONGEST_WINDOW)
            # Earlier days only add to tonight's data; they never stand in for it.
            if start < window[0] and (signals.pv.time >= window[0]).any():
                yield jobs  # lest many long windows be held at once
                jobs = []
                longer = store.read_tags(wanted(tags), start, end)
                signals = _signals(longer, tags, (start, end), cut_short, holes)
            jobs.append(Job(loop, signals, timeline))
        shed_cache(store.connection)
        yield jobs
        samples_a_loop = sum(map(len, read.values())) // len(batch) + 1
        # No audit runs beside a preview, so there is memory for more, and DuckDB uses more cores.
        most = min(_SAMPLES_A_READ // samples_a_loop, _LOOPS_A_READ) * (3 if roles else 1)
        size = max(1, min(most, 2 * size))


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
