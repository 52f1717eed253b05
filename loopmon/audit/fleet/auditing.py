"""The same audit over a fleet. Results come in the order of the jobs, whoever works them out."""

import logging
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import islice

from threadpoolctl import threadpool_limits

from loopmon.api import Policy
from loopmon.audit.fleet.cluster import ClusterError, ClusterPool
from loopmon.audit.fleet.feeder import Feeder
from loopmon.audit.fleet.job import Job, Setup
from loopmon.audit.fleet.launching import dismiss_unused
from loopmon.audit.fleet.parallelism import Parallelism
from loopmon.audit.fleet.spare import SpareWorkers
from loopmon.audit.fleet.workers import LocalPool
from loopmon.audit.loop import warm_up
from loopmon.audit.plugins.registry import Registry
from loopmon.audit.result import LoopResult

__all__ = ["Job", "Parallelism", "audit_fleet"]

_FEW_LOOPS = 40  # done before workers could start, even if they were asked for
_MANY_LOOPS = 250  # surely worth the second or two that workers take to start
_SOLO_SECONDS = 10.0  # after which a job that looked small gets workers after all

log = logging.getLogger(__name__)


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
    setup, size = Setup.of(registry, policy, parallelism.timeout), parallelism.processes
    # No loop waits behind a third party's plugin, which may hang.
    feeder = Feeder(iter(jobs), expected, may_bundle=not setup.foreign)
    if not _can_be_rebuilt(registry, setup):
        yield from _audit_here(feeder.jobs, registry, policy)
        return
    if parallelism.cluster:
        try:
            with closing(ClusterPool(setup, parallelism.cluster)) as cluster:
                yield from feeder.through(cluster)
            return
        except ClusterError as error:
            on_problem(f"cluster {parallelism.cluster} failed, so this machine took over: {error}")
        expected = 0
    elif not setup.foreign and size == 1:
        yield from _audit_here(feeder.jobs, registry, policy)
        return
    elif not setup.foreign and expected < (_FEW_LOOPS if parallelism.workers else _MANY_LOOPS):
        yield from _audit_here(_for_a_while(feeder.jobs), registry, policy)
        expected = 0
    with ExitStack() as stack:
        pool = stack.enter_context(closing(LocalPool(setup, size)))
        pool.start(expected)  # the first job may be long in coming
        yield from feeder.through(pool, spare.prepare if spare else None)
        if spare and size > 1 and pool.is_running:
            spare.take(pool)
            stack.pop_all()


def _audit_here(jobs: Iterator[Job], registry: Registry, policy: Policy) -> Iterator[LoopResult]:
    dismiss_unused()
    warm_up()  # the limit holds only for libraries that are loaded
    # As in a worker: threads would change the order of sums, and so the last digits.
    with threadpool_limits(1):
        for job in jobs:
            yield job.audit(registry, policy)


def _for_a_while(jobs: Iterator[Job]) -> Iterator[Job]:
    yield from islice(jobs, 1)  # the first loads the compiled code, which says nothing of the rest
    deadline = time.monotonic() + _SOLO_SECONDS
    while time.monotonic() < deadline and (job := next(jobs, None)):
        yield job


def _can_be_rebuilt(registry: Registry, setup: Setup) -> bool:
    files = {str(path) for path in setup.settings.files}
    entries = [registry.entries[name] for name in setup.foreign]
    return all(entry.version or entry.package in files for entry in entries)
