"""Running every night. APScheduler makes the runs in the main thread, so that they cannot overlap
and a signal can stop one."""

import logging
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from apscheduler.events import EVENT_JOB_SUBMITTED, JobSubmissionEvent
from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.blocking import BlockingScheduler
from apscheduler.triggers.base import BaseTrigger
from filelock import FileLock, Timeout

from loopmon.commands.run import AlreadyRunningError, run_once
from loopmon.config.cron import Cron
from loopmon.config.tables import Config, load_config
from loopmon.errors import InputError, LoopmonError
from loopmon.logs import logging_to
from loopmon.nightly.status import read_status

_GRACE = 3600  # seconds by which a run may be late even without catch_up
_LONGEST_SLEEP = 2  # seconds

log = logging.getLogger(__name__)


class _Trigger(BaseTrigger):  # type: ignore[misc]
    def __init__(self, cron: Cron) -> None:
        self._cron = cron

    def get_next_fire_time(self, previous: datetime | None, now: datetime) -> datetime:
        return datetime.fromtimestamp(self._cron.after((previous or now).timestamp()), UTC)


def upcoming(config: Config, count: int) -> list[datetime]:
    """The next runs, in the schedule's time zone."""
    cron, moments = _cron_of(config), [time.time()]
    for _ in range(count):
        moments.append(cron.after(moments[-1]))
    return [datetime.fromtimestamp(moment, cron.zone) for moment in moments[1:]]


def is_overdue(config: Config, now: float) -> bool:
    """Whether a run has fallen due since the last one that finished, or none ever has."""
    try:
        last_done = datetime.fromisoformat(read_status(config.status_file)["last_done"])
    except (KeyError, TypeError, ValueError):
        return True
    is_misdated = last_done.timestamp() > now + _GRACE  # by a clock that was wrong
    return is_misdated or _cron_of(config).after(last_done.timestamp()) <= now


def serve(config: Config, workers: int | None = None) -> None:
    """Run on schedule until SIGTERM or Ctrl+C. Call it from the main thread."""
    with suppress(KeyboardInterrupt), _stop_signals() as signalled, _only_scheduler(config):
        _NightlyScheduler(config, workers, signalled).serve()
    _say(config, logging.INFO, "the schedule has stopped")


class _NightlyScheduler:
    """A library may swallow the exception of a signal, so it is also noted in `signalled`."""

    def __init__(self, config: Config, workers: int | None, signalled: list[int]) -> None:
        self._config, self._workers, self._signalled = config, workers, signalled
        # Despite its name, this executor does nothing but run a job in the scheduler's thread.
        self._scheduler = BlockingScheduler(timezone=UTC, executors={"default": DebugExecutor()})
        self._scheduler.add_listener(self._after_job, EVENT_JOB_SUBMITTED)
        self._job = self._scheduler.add_job(
            self._run_now,
            _Trigger(_cron_of(config)),
            coalesce=True,
            misfire_grace_time=None if config.schedule.catch_up else _GRACE,
        )
        # A long sleep would overrun on a machine that is suspended, and ignore Ctrl+C on Windows.
        self._scheduler.add_job(
            lambda: None, "interval", seconds=_LONGEST_SLEEP, coalesce=True, misfire_grace_time=None
        )

    def serve(self) -> None:
        if self._config.schedule.catch_up and is_overdue(self._config, time.time()):
            _say(self._config, logging.INFO, "a run is overdue, so it starts now")
            self._job.modify(next_run_time=datetime.now(UTC))
        else:
            self._say_next()
        self._scheduler.start()

    def _run_now(self) -> None:
        with suppress(KeyboardInterrupt):
            self._config = _reloaded(self._config)
            if not self._signalled:
                _run(self._config, self._workers)

    def _after_job(self, event: JobSubmissionEvent) -> None:
        if self._signalled:
            if self._scheduler.running:
                self._scheduler.shutdown(wait=False)
        elif event.job_id == self._job.id:
            job = self._scheduler.get_job(self._job.id)
            if job.next_run_time <= datetime.now(UTC):
                _say(
                    self._config, logging.WARNING, "a run fell due during this one, and is skipped"
                )
                job.reschedule(job.trigger)
            self._say_next()

    def _say_next(self) -> None:
        _say(self._config, logging.INFO, f"the next run is at {upcoming(self._config, 1)[0]}")


def _cron_of(config: Config) -> Cron:
    return Cron(config.schedule.cron, ZoneInfo(config.schedule.timezone or config.timezone))


def _run(config: Config, workers: int | None) -> None:
    try:
        run_once(config, workers=workers, progress=False)
    except AlreadyRunningError as error:
        _say(config, logging.WARNING, f"this run is skipped: {error}")
    except Exception as error:
        _say(config, logging.ERROR, f"the schedule goes on after a failed run: {error}")


def _reloaded(config: Config) -> Config:
    """Edits count from the next run on, but a broken file does not cost the night."""
    try:
        edited = load_config(config.path)
    except InputError as error:
        _say(config, logging.ERROR, f"the last good configuration is used, because {error}")
        return config
    if (_cron_of(edited), edited.schedule.catch_up) != (_cron_of(config), config.schedule.catch_up):
        _say(config, logging.WARNING, "the schedule was edited; restart loopmon schedule to use it")
    zone = config.schedule.timezone or config.timezone
    schedule = config.schedule.model_copy(update={"timezone": zone})
    return edited.model_copy(update={"schedule": schedule})


def _say(config: Config, level: int, message: str) -> None:
    """The log file is not held open between runs, so that Windows lets it be rotated."""
    try:
        with logging_to(config.log_file):
            log.log(level, "%s", message)
    except OSError:
        log.log(level, "%s", message)


@contextmanager
def _stop_signals() -> Iterator[list[int]]:
    received: list[int] = []

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        if len(received) == 1:  # a second signal must not cut the tidying short
            raise KeyboardInterrupt(signal.Signals(number).name)  # it passes the plugins' guards

    names = [name for name in ("SIGTERM", "SIGINT", "SIGBREAK") if hasattr(signal, name)]
    earlier = {name: signal.signal(getattr(signal, name), stop) for name in names}
    try:
        yield received
    finally:
        for name, handler in earlier.items():
            signal.signal(getattr(signal, name), handler)


@contextmanager
def _only_scheduler(config: Config) -> Iterator[None]:
    config.store.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(f"{config.store}.schedule.lock", timeout=0).acquire()
    except Timeout:
        raise LoopmonError(
            f"another loopmon schedule serves {config.store}; stop it first"
        ) from None
    with lock:
        yield
