"""One nightly pass: pull, audit, report, notify, tidy up."""

import logging
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from filelock import FileLock, Timeout

from loopmon.api import InputError, Loop, LoopmonError
from loopmon.audit.plugins.registry import Registry
from loopmon.config.durations import iso_utc
from loopmon.config.tables import Config
from loopmon.logs import logging_to
from loopmon.nightly import digest
from loopmon.nightly.night import NightlyRun
from loopmon.nightly.notifying import Notifiers
from loopmon.nightly.outcome import RunOutcome
from loopmon.nightly.status import StatusFile
from loopmon.plant.loop_list import read_loop_list
from loopmon.store import Store

__all__ = ["AlreadyRunningError", "RunOutcome", "run_once"]

log = logging.getLogger(__name__)


class AlreadyRunningError(LoopmonError):
    """Another run on the same store has not finished."""


def run_once(
    config: Config,
    *,
    end: float | None = None,
    workers: int | None = None,
    with_pull: bool = True,
    notify: bool = True,
    progress: bool = True,
    with_report: bool = True,
) -> RunOutcome:
    """Audit the window that ends at `end`, or where `[audit] end` says.

    A run that fails raises, after saying so in the log, the status file and to the notifiers.
    """
    if end is not None and end > time.time():
        raise InputError(f"the window's end, {iso_utc(end)}, is in the future; give a past time")
    with _only_run(config), logging_to(config.log_file):
        status = StatusFile(config.status_file)
        status.begin()
        notifiers = Notifiers(config, is_on=notify)
        try:
            registry = Registry(config.plugin_settings)
            notifiers.load(registry)
            loops = _read_loops(config)
            with Store(config.store) as store:
                night = NightlyRun(config, store, registry, notifiers, loops, end, progress)
                with closing(night):
                    run = night.audit(night.pull(with_pull), workers)
                    outcome = night.deliver(run, with_report)
        except BaseException as error:
            reason = str(error) if isinstance(error, LoopmonError | OSError) else repr(error)
            if isinstance(error, KeyboardInterrupt):
                reason = "it was stopped before its end; the next run makes up for it"
            is_unforeseen = not isinstance(error, LoopmonError | KeyboardInterrupt)
            log.error("the run failed: %s", reason, exc_info=is_unforeseen)
            status.fail(reason, 2 if isinstance(error, InputError) else 1)
            if isinstance(error, Exception):
                notifiers.send(digest.of_failure(reason))
            raise
        log.info("run %s is done, with exit code %d", outcome.run.id, outcome.exit_code)
        status.finish(outcome)
        return outcome


def _read_loops(config: Config) -> dict[str, Loop]:
    loops = read_loop_list(config.loops, config.systems)
    if not loops:
        raise InputError(f"{config.loops} lists no loop; add one, or draft it with loopmon init")
    if not any(loop.in_service for loop in loops.values()):
        raise InputError(f"{config.loops} has no loop in service; check its column in_service")
    if not config.sources:
        raise InputError(f"{config.path} has no source; add a table [sources.NAME]")
    return loops


@contextmanager
def _only_run(config: Config) -> Iterator[None]:
    """The system holds this lock, so a run that is killed leaves none behind."""
    config.store.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(f"{config.store}.lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise AlreadyRunningError(
            f"another run on {config.store} is under way; see {config.status_file}"
        ) from None
    try:
        yield
    finally:
        lock.release()
