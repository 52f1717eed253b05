"""The same audit over a fleet. Results come in the order of the jobs, whoever works them out."""

import logging
import os
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import islice
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from loopmon.api import Policy
from loopmon.audit.fleet.cluster import ClusterError, ClusterPool
from loopmon.audit.fleet.job import Job, Setup
from loopmon.audit.fleet.parallelism import Parallelism
from loopmon.audit.fleet.spare import SpareWorkers
from loopmon.audit.fleet.workers import HUNG, KILLED, LocalPool
from loopmon.audit.loop import audit_loop, load_numerics
from loopmon.audit.plugins.guard import Guard
from loopmon.audit.plugins.registry import Registry
from loopmon.audit.result import LoopResult

__all__ = ["Job", "Parallelism", "audit_fleet"]

MOST_LOSSES_IN_A_ROW = 10
"""Loops after which a plugin that always hangs or crashes is dropped, lest it take all night."""

_FEW_LOOPS = 40  # done before workers could start, even if they were asked for
_MANY_LOOPS = 250  # surely worth the second or two that workers take to start
_SOLO_SECONDS = 10.0  # after which a job that looked small gets workers after all
_AHEAD = 4  # jobs in hand for each worker
_RESERVE = 12  # more, which last the workers while this process reads, or waits for a slow loop

log = logging.getLogger(__name__)


class _Pool(Protocol):
    size: int

    def submit(self, job: Job) -> Any: ...
    def result(self, ticket: Any) -> LoopResult: ...
    def cancel(self, ticket: Any) -> None: ...


def audit_fleet(
    jobs: Iterable[Job],
    registry: Registry,
    policy: Policy,
    parallelism: Parallelism | None = None,
    expected: int = 0,
    on_problem: Callable[[str], None] = log.warning,
    spare: SpareWorkers | None = None,
) -> Generator[LoopResult, None, None]:
    """Audit `jobs`, of which about `expected` will come, holding only a few at a time.

    Plugins that were handed to the registry as objects exist in this process alone, so with them
    the audit stays here, unsupervised. If the cluster fails, this machine does the rest. This
    machine's workers end with the audit, unless they can be handed over as `spare`.
    """
    parallelism = parallelism or Parallelism()
    setup, size = Setup.of(registry, policy, parallelism.timeout), parallelism.workers or _cores()
    line = _Line(iter(jobs))
    if not _can_be_rebuilt(registry, setup):
        yield from _audit_here(line.jobs, registry, policy)
        return
    if parallelism.cluster:
        try:
            with closing(ClusterPool(setup, parallelism.cluster)) as cluster:
                yield from line.through(cluster)
            return
        except ClusterError as error:
            on_problem(f"cluster {parallelism.cluster} failed, so this machine took over: {error}")
        expected = 0
    elif not setup.foreign and size == 1:
        yield from _audit_here(line.jobs, registry, policy)
        return
    elif not setup.foreign and expected < (_FEW_LOOPS if parallelism.workers else _MANY_LOOPS):
        yield from _audit_here(_for_a_while(line.jobs), registry, policy)
        expected = 0
    with ExitStack() as stack:
        pool = stack.enter_context(closing(LocalPool(setup, size)))
        pool.start(expected)  # the first job may be long in coming
        yield from line.through(pool, spare.prepare if spare else None)
        if spare and size > 1 and pool.is_running:
            spare.take(pool)
            stack.pop_all()


class _Line:
    """Feeds a pool. Jobs stay in hand until their results are out, so another can take over."""

    def __init__(self, jobs: Iterator[Job]) -> None:
        self.jobs = jobs
        self._in_hand: deque[Job] = deque()
        self._losses: Counter[str] = Counter()
        self._dropped: dict[str, str] = {}

    def through(
        self, pool: _Pool, meanwhile: Callable[[], object] | None = None
    ) -> Iterator[LoopResult]:
        """`meanwhile` is called as the first jobs are under way, which take the longest."""
        tickets = deque(self._submit(pool, job) for job in self._in_hand)
        while True:
            for job in islice(self.jobs, max(0, _AHEAD * pool.size + _RESERVE - len(tickets))):
                self._in_hand.append(job)
                tickets.append(self._submit(pool, job))
            if not tickets:
                return
            if meanwhile:
                meanwhile()
                meanwhile = None
            result = pool.result(tickets.popleft())
            self._in_hand.popleft()
            if self._drops_a_plugin(result):
                # Starting these again makes the outcome independent of how many were under way.
                for ticket in tickets:
                    pool.cancel(ticket)
                tickets = deque(self._submit(pool, job) for job in self._in_hand)
            yield result

    def _submit(self, pool: _Pool, job: Job) -> Any:
        return pool.submit(replace(job, barred={**job.barred, **self._dropped}))

    def _drops_a_plugin(self, result: LoopResult) -> bool:
        lost = [f.plugin for f in result.failures if f.reason.startswith((HUNG, KILLED))]
        self._losses = Counter({name: self._losses[name] + 1 for name in lost})
        hopeless = [name for name, count in self._losses.items() if count >= MOST_LOSSES_IN_A_ROW]
        reason = f"was left out after it hung or crashed on {MOST_LOSSES_IN_A_ROW} loops in a row"
        self._dropped |= dict.fromkeys(hopeless, reason)
        return bool(hopeless)


def _audit_here(jobs: Iterator[Job], registry: Registry, policy: Policy) -> Iterator[LoopResult]:
    load_numerics()  # the limit holds only for libraries that are loaded
    # As in a worker: threads would change the order of sums, and so the last digits.
    with threadpool_limits(1):
        for job in jobs:
            yield audit_loop(
                job.loop,
                job.signals,
                registry,
                policy,
                job.timeline,
                Guard(job.barred),
                job.is_plotted,
            )


def _for_a_while(jobs: Iterator[Job]) -> Iterator[Job]:
    yield from islice(jobs, 1)  # the first loads the compiled code, which says nothing of the rest
    deadline = time.monotonic() + _SOLO_SECONDS
    while time.monotonic() < deadline and (job := next(jobs, None)):
        yield job


def _can_be_rebuilt(registry: Registry, setup: Setup) -> bool:
    files = {str(path) for path in setup.settings.files}
    entries = [registry.entries[name] for name in setup.foreign]
    return all(entry.version or entry.package in files for entry in entries)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
