"""The audit of a whole plant: each loop in the light of its neighbours."""

import logging
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace

from loopmon.api import Neighbours, Policy
from loopmon.audit.fleet.auditing import Job, Parallelism, audit_fleet
from loopmon.audit.fleet.neighbours import neighbours_among
from loopmon.audit.fleet.order_of_work import coordinated
from loopmon.audit.fleet.ringing import with_ringing_traced
from loopmon.audit.fleet.spare import SpareWorkers
from loopmon.audit.plugins.registry import Registry
from loopmon.audit.result import LoopResult

_MOST_KEPT = 16_000_000  # samples held in memory, so that a small fleet is read only once

log = logging.getLogger(__name__)


def audit_plant(
    read_jobs: Callable[[], Iterable[Job]],
    registry: Registry,
    policy: Policy,
    parallelism: Parallelism | None = None,
    expected: int = 0,
    on_problem: Callable[[str], None] = log.warning,
    preview: Iterable[Job] | None = None,
    lighten: Callable[[LoopResult], LoopResult] | None = None,
    spare: SpareWorkers | None = None,
) -> Generator[LoopResult, None, None]:
    """As `audit_fleet`, in no set order.

    Neighbours are looked for in `preview`: the same jobs, which need only the signals that are
    compared. It is read to its end before `read_jobs` is called. Without one, `read_jobs` is called
    twice for a large plant. Many results must wait for the other loops', so `lighten` may take the
    bulk out of each as it arrives.
    """
    jobs = with_neighbours(read_jobs, preview)
    results = audit_fleet(jobs, registry, policy, parallelism, expected, on_problem, spare)
    with closing(results):
        yield from coordinated(with_ringing_traced(map(lighten, results) if lighten else results))


def with_neighbours(
    read_jobs: Callable[[], Iterable[Job]], preview: Iterable[Job] | None = None
) -> Iterator[Job]:
    """The jobs, with each loop's neighbours filled in."""
    kept: list[Job] = []
    neighbours = neighbours_among(_keeping(read_jobs(), kept) if preview is None else preview)
    for job in _emptying(kept) if kept or not neighbours else read_jobs():
        found = neighbours.get(job.loop.name, Neighbours())
        yield replace(job, loop=replace(job.loop, neighbours=found))


def _keeping(jobs: Iterable[Job], kept: list[Job]) -> Iterator[Job]:
    """`kept` ends up with all of the jobs, or with none if they are too large."""
    samples = 0
    for job in jobs:
        samples += job.size
        kept.append(job)
        if samples > _MOST_KEPT:
            kept.clear()
        yield job


def _emptying(jobs: list[Job]) -> Iterator[Job]:
    jobs.reverse()
    while jobs:
        yield jobs.pop()
