"""The search as a whole. What is found is saved as it comes, so it can be stopped and resumed."""

import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import islice

from loopmon.api import InputError, Loop, LoopmonError
from loopmon.audit.fleet.auditing import audit_fleet
from loopmon.audit.fleet.job import Job
from loopmon.audit.plugins.registry import Registry
from loopmon.audit.result import LoopResult
from loopmon.audit.timeline.entries import DAY, Timeline
from loopmon.audit.timeline.process_tests import with_learnt
from loopmon.commands.learn.archive import Archive
from loopmon.commands.learn.moves import MOST_MOVES
from loopmon.commands.pull import chosen_loops
from loopmon.config.durations import iso_utc
from loopmon.config.tables import Config
from loopmon.logs import noting
from loopmon.nightly.progress import progress_bar
from loopmon.nightly.remembered import identity_at_source
from loopmon.nightly.stored_jobs import signals_of, tags_of
from loopmon.plant.neighbours import Neighbours
from loopmon.pulling.newest import newest_in_source
from loopmon.pulling.pull import open_source
from loopmon.pulling.reader import SourceReader
from loopmon.pulling.tags import wanted_tags
from loopmon.store import Store
from loopmon.store.searches import Search, Searches, add_searches
from loopmon.wording import named

_LOOPS_A_REQUEST = 20
_SAVE_EVERY = 30.0  # seconds; in between the store is free for a run or a review


@dataclass
class Learnt:
    """`searches` are by loop. Of them, `resumed` had been finished by an earlier call."""

    searches: dict[str, Search] = field(default_factory=dict)
    resumed: int = 0
    samples: int = 0
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


@dataclass
class _Open:
    """A loop's search, of which `awaited` stretches are still being audited."""

    loop: Loop
    search: Search
    awaited: int


def learn(
    config: Config,
    since: Callable[[float], float],
    names: Collection[str] = (),
    *,
    load: float = 0.5,
    again: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> Learnt:
    """Search the named loops, or all. `since` gives the start of the period from its end."""
    learnt = Learnt()
    loops = chosen_loops(config, names, learnt.notes)
    registry = Registry(config.plugin_settings)
    learnt.notes += registry.problems
    config.store.parent.mkdir(parents=True, exist_ok=True)
    with progress_bar("Learning", len(loops), progress) as advance:
        learner = _Learner(config, registry, learnt, advance, again)
        try:
            with noting(learnt.notes, "loopmon.historians"):
                learner.search(loops, since, load, workers)
        finally:
            learner.save()
    return learnt


class _Learner:
    def __init__(
        self,
        config: Config,
        registry: Registry,
        learnt: Learnt,
        advance: Callable[[], None],
        again: bool,
    ) -> None:
        self._config, self._registry, self._learnt = config, registry, learnt
        self._advance, self._again = advance, again
        self._open: deque[_Open] = deque()
        self._unsaved: list[Search] = []
        self._saved_at = time.monotonic()
        with Store(config.store) as store:
            self._earlier = Searches(store.connection)

    def search(
        self,
        loops: Sequence[Loop],
        since: Callable[[float], float],
        load: float,
        workers: int | None,
    ) -> None:
        config, failures = self._config, self._learnt.failures
        jobs, parallelism = self._jobs(loops, since, load), config.parallelism(workers)
        results = audit_fleet(
            jobs,
            self._registry,
            config.policy,
            parallelism,
            MOST_MOVES * len(loops),
            failures.append,
        )
        with closing(results):
            for result in results:
                waiting = self._open[0]
                waiting.search = _with_result(waiting.search, result, waiting.loop)
                waiting.awaited -= 1
                if not waiting.awaited:
                    self._finish(self._open.popleft())

    def save(self) -> None:
        if self._unsaved:
            with Store(self._config.store) as store:
                add_searches(store.connection, self._unsaved)
        self._unsaved, self._saved_at = [], time.monotonic()

    def _finish(self, done: _Open) -> None:
        self._learnt.searches[done.loop.name] = done.search
        self._unsaved.append(done.search)
        self._advance()
        if time.monotonic() - self._saved_at > _SAVE_EVERY:
            self.save()

    def _jobs(
        self, loops: Sequence[Loop], since: Callable[[float], float], load: float
    ) -> Iterator[Job]:
        config, learnt = self._config, self._learnt
        wanted, homeless = wanted_tags(config, loops)
        learnt.failures += homeless
        for source, tags in wanted.items():
            try:
                historian = open_source(config, self._registry, source)
            except LoopmonError as error:
                learnt.failures.append(f"source {source}: {error}")
                continue
            archive, end = (
                Archive(SourceReader(source, historian, config.pull.timeout), load),
                time.time(),
            )
            if config.audit.end == "newest":
                end = newest_in_source(archive.reader, tags.tags, end, config.audit.window).time + 1
            if (start := since(end)) >= end:
                raise InputError(f"--since must be before the end of the data, {iso_utc(end)}")
            own = (loop for loop in loops if tags_of(config, loop).get("pv", ("",))[0] == source)
            due = iter([loop for loop in own if self._is_due(loop, start, end)])
            while not archive.reader.breakdown and (some := list(islice(due, _LOOPS_A_REQUEST))):
                yield from self._jobs_of(archive, some, start, end)
            learnt.samples += archive.samples
            learnt.failures += _failures(archive)

    def _known(self, loop: Loop) -> Search | None:
        identity = identity_at_source(self._config, loop)
        search = None if self._again else self._earlier.of(identity)
        return search if search and search.identity.op_span == identity.op_span else None

    def _is_due(self, loop: Loop, start: float, end: float) -> bool:
        known = self._known(loop)
        if known is None or known.since > start + DAY or known.until < end - DAY:
            return True
        self._learnt.searches[loop.name] = known
        self._learnt.resumed += 1
        self._advance()
        return False

    def _jobs_of(
        self, archive: Archive, loops: list[Loop], start: float, end: float
    ) -> Iterator[Job]:
        known = {loop.name: self._known(loop) for loop in loops}
        first = min(
            its.until if its and its.since <= start + DAY else start for its in known.values()
        )
        found = archive.moves(loops, max(first, start), end)
        moves = {
            name: [m for m in its if m.at not in getattr(known[name], "examined", ())]
            for name, its in found.items()
        }
        # Only models are wanted, and seeking a retune would take as long again.
        rules = tuple(rule.name for rule in self._registry.rules)
        for loop, stretches in archive.around([its for its in loops if its.name in moves], moves):
            search = known[loop.name] or Search(identity_at_source(self._config, loop), end, start)
            search = replace(
                search, examined=(*search.examined, *(move.at for move, _ in stretches))
            )
            if loop.name not in archive.failed:
                search = replace(search, since=min(search.since, start), until=end)
            if not stretches:
                self._finish(_Open(loop, search, 0))
                continue
            self._open.append(_Open(loop, search, len(stretches)))
            plain = replace(loop, rule=None, disabled=(*loop.disabled, *rules))
            plain = replace(plain, neighbours=Neighbours(master=loop.master))
            for move, samples in stretches:
                yield Job(plain, signals_of(samples, (move.start, move.end)))


def _with_result(search: Search, result: LoopResult, loop: Loop) -> Search:
    timeline = result.timeline
    if timeline is None or (tuning := timeline.tuning) is None or tuning.conflict:
        return search
    # A fault in this stretch ends the earlier tests, since its repair may have changed the process.
    earlier = tuple(test for test in search.tests if test.start >= timeline.tests_from)
    sound = [test for test in timeline.tests if not test.dropped]
    search = replace(search, tests=with_learnt(Timeline(tests=earlier), sound, loop).tests)
    last_seen = (search.tuning and search.tuning.seen_at) or 0.0
    if "kc" in loop.tags or (tuning.seen_at or 0.0) <= last_seen:
        return search
    seen = replace(tuning, is_retune=False, predicted=None, verdicts=(), offers=())
    return replace(search, tuning=seen, identity=replace(search.identity, pv_span=loop.pv_span))


def _failures(archive: Archive) -> list[str]:
    source, breakdown = archive.reader.source, archive.reader.breakdown
    hit: dict[str, list[str]] = {}
    for loop, reason in archive.failed.items():
        if reason != breakdown:
            hit.setdefault(reason, []).append(loop)
    lines = [f"source {source}, {named('loop', its)}: {reason}" for reason, its in hit.items()]
    return [f"source {source}: {breakdown}", *lines] if breakdown else lines
