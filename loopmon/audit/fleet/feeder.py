"""Keeping a pool of workers supplied, with only a few loops in memory."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Protocol

from loopmon.audit.fleet.job import Job
from loopmon.audit.fleet.workers import HUNG, KILLED
from loopmon.audit.result import LoopResult

MOST_LOSSES_IN_A_ROW = 10
"""Loops after which a plugin that always hangs or crashes is dropped, lest it take all night."""

_AHEAD = 4  # jobs in hand for each worker
_RESERVE = 12  # more, which last the workers while this process reads, or waits for a slow loop
_BUNDLES_AHEAD = 3  # for each worker, where jobs go in bundles
_JOBS_A_BUNDLE, _SAMPLES_A_BUNDLE = 8, 500_000
_BUNDLES_LEFT = 6  # for each worker; they shrink towards the end, so that all finish together


class WorkerPool(Protocol):
    size: int

    def submit(self, jobs: list[Job]) -> Any: ...
    def result(self, ticket: Any) -> list[LoopResult]: ...
    def cancel(self, ticket: Any) -> None: ...


class Feeder:
    """Jobs stay in hand until their results are out, so another pool can take over. They go out in
    bundles, if they `may_bundle`, while many more of the `expected` number are to come."""

    def __init__(self, jobs: Iterator[Job], expected: int, may_bundle: bool = True) -> None:
        self.jobs, self._to_come = jobs, expected
        self._largest = _JOBS_A_BUNDLE if may_bundle else 1
        self._in_hand: deque[Job] = deque()
        self._losses: Counter[str] = Counter()
        self._dropped: dict[str, str] = {}

    def through(
        self, pool: WorkerPool, meanwhile: Callable[[], object] | None = None
    ) -> Iterator[LoopResult]:
        """`meanwhile` is called as the first jobs are under way, which take the longest."""
        tickets = deque(self._submit(pool, [job]) for job in self._in_hand)
        while True:
            while self._has_room(pool, len(tickets)) and (bundle := self._next_bundle(pool)):
                self._in_hand += bundle
                tickets.append(self._submit(pool, bundle))
            if not tickets:
                return
            if meanwhile:
                meanwhile()
                meanwhile = None
            for result in pool.result(tickets.popleft()):
                self._in_hand.popleft()
                yield result
                if self._drops_a_plugin(result):
                    # Starting these again makes the outcome independent of how many were under way.
                    for ticket in tickets:
                        pool.cancel(ticket)
                    tickets = deque(self._submit(pool, [job]) for job in self._in_hand)
                    break

    def _has_room(self, pool: WorkerPool, bundles: int) -> bool:
        has_few_jobs = len(self._in_hand) < _AHEAD * pool.size + _RESERVE
        return has_few_jobs or bundles < _BUNDLES_AHEAD * pool.size

    def _next_bundle(self, pool: WorkerPool) -> list[Job]:
        most = min(max(self._to_come // (_BUNDLES_LEFT * pool.size), 1), self._largest)
        bundle = []
        for job in self.jobs:
            bundle.append(job)
            if len(bundle) >= most or sum(its.size for its in bundle) >= _SAMPLES_A_BUNDLE:
                break
        self._to_come -= len(bundle)
        return bundle

    def _submit(self, pool: WorkerPool, jobs: list[Job]) -> Any:
        return pool.submit([replace(job, barred={**job.barred, **self._dropped}) for job in jobs])

    def _drops_a_plugin(self, result: LoopResult) -> bool:
        lost = [f.plugin for f in result.failures if f.reason.startswith((HUNG, KILLED))]
        self._losses = Counter({name: self._losses[name] + 1 for name in lost})
        hopeless = [name for name, count in self._losses.items() if count >= MOST_LOSSES_IN_A_ROW]
        reason = f"was left out after it hung or crashed on {MOST_LOSSES_IN_A_ROW} loops in a row"
        self._dropped |= dict.fromkeys(hopeless, reason)
        return bool(hopeless)
