"""Auditing in supervised processes, so that no plugin can stop the fleet.

Workers are fresh interpreters on plain pipes. Unlike `multiprocessing`, that needs no main guard
in a user's script, pins BLAS before numpy loads, and may be done from inside a Dask worker.
"""

import logging
import pickle
import queue
import subprocess
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import IO, Any, TypeVar

from loopmon.audit.fleet.job import Job, Setup
from loopmon.audit.fleet.launching import launch
from loopmon.audit.fleet.sending import send
from loopmon.audit.result import LoopResult, PluginFailure
from loopmon.errors import LoopmonError

T = TypeVar("T")

HUNG = "gave no answer within"
KILLED = "killed its worker"

_PATIENCE = 300.0  # least seconds for loopmon's own code, which is compiled on its first use
_CLOSED = object()

log = logging.getLogger(__name__)


class _LostError(Exception):
    """The process hung or died while `plugin` ran, or none."""

    def __init__(self, reason: str, plugin: str | None) -> None:
        self.reason, self.plugin = reason, plugin


class Worker:
    """One process, started when it is needed and again after each loss.

    Threads may use it at once. The next one's work is then sent early, so that the process need not
    sleep between the two.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._process: subprocess.Popen[bytes] | None = None
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._is_closed = self._is_ready = False
        self._starting = threading.Lock()
        self._next_in_line, self._served = threading.Lock(), threading.Lock()
        self._up_to_date: subprocess.Popen[bytes] | None = None  # has all earlier threads' work

    @property
    def is_running(self) -> bool:
        return self._process is not None

    def audit_together(self, jobs: list[Job]) -> list[LoopResult]:
        """Passing loops one by one costs both processes more. After a loss it finds the culprit."""
        if len(jobs) > 1:
            with self._turn((jobs, self.setup.foreign)), suppress(_LostError):
                return self._attempt(jobs, self.setup.foreign)
        return [self.audit(job) for job in jobs]

    def audit(self, job: Job) -> LoopResult:
        """A plugin that hangs or kills the process is barred, and the loop is audited anew."""
        watched = self.setup.foreign
        is_retry = False
        with self._turn(([job], watched)):
            while True:
                try:
                    return self._attempt([job], watched)[0]
                except _LostError as lost:
                    if lost.plugin:
                        job = replace(job, barred={**job.barred, lost.plugin: lost.reason})
                    elif not is_retry:
                        # Announcing calls costs time, so built-ins are watched only on suspicion.
                        watched, is_retry = self.setup.plugins, True
                    else:
                        failures = tuple(PluginFailure(*its) for its in sorted(job.barred.items()))
                        reason = f"The audit failed: it {lost.reason}."
                        return LoopResult(job.loop, "error", reason, failures=failures)

    def call(self, task: Callable[[], T]) -> T:
        """Do work of loopmon's own that is no audit. If it fails, it is not tried again."""
        with self._turn(task):
            try:
                self._see_that_it_has(task)
                answer: T = self._receive(None)
            except _LostError as lost:
                raise LoopmonError(f"a task {lost.reason}") from None
        return answer

    def close(self) -> None:
        """End the process for good. Any thread may call this."""
        with self._starting:
            self._is_closed = True
            self._stop()

    def start(self) -> None:
        """Let the process load loopmon and its plugins while this one does something else."""
        with self._starting:
            if self._is_closed:
                raise LoopmonError("the audit was stopped")
            self._messages, self._is_ready = queue.SimpleQueue(), False
            self._process = process = launch()
        threading.Thread(target=_listen, args=(process.stdout, self._messages), daemon=True).start()
        _send(process, self.setup)

    @contextmanager
    def _turn(self, work: object) -> Iterator[None]:
        """Answers come in the order in which the work was sent, so threads are served in it."""
        with self._next_in_line:
            sent_to = self._up_to_date
            _send(sent_to, work)
            self._served.acquire()
            self._up_to_date = sent_to  # if that process was lost meanwhile, so was the work
        try:
            yield
        finally:
            self._served.release()

    def _see_that_it_has(self, work: object) -> None:
        self._get_ready()
        if (process := self._process) is not self._up_to_date:
            _send(process, work)
            self._up_to_date = process

    def _attempt(self, jobs: list[Job], watched: frozenset[str]) -> list[LoopResult]:
        self._see_that_it_has((jobs, watched))
        running = None
        while not isinstance(message := self._receive(running), list):
            running = message
        return message

    def _get_ready(self, may_retry: bool = True) -> None:
        if self._process is None:
            self.start()
        if self._is_ready:
            return
        try:
            greeting = self._receive(None)
        except _LostError as lost:
            if may_retry and lost.reason.startswith(KILLED):  # perhaps from outside
                self._get_ready(may_retry=False)
                return
            greeting = f"loading loopmon and its plugins {lost.reason}"
        if greeting is not True:
            self._stop()
            raise LoopmonError(f"a worker process did not start: {greeting}")
        self._is_ready = True

    def _receive(self, running: str | None) -> Any:
        limit = self.setup.timeout
        if running not in self.setup.foreign:
            limit = max(limit, _PATIENCE)
        try:
            message = self._messages.get(timeout=limit)
        except queue.Empty:
            self._stop()
            raise _LostError(f"{HUNG} {limit:g} s", running) from None
        if message is _CLOSED:
            code = self._stop(grace=2.0)
            how = f"signal {-code}" if code < 0 else f"exit code {code}"
            if running is None and not self._is_closed:
                log.warning("a worker process ended with %s, and its work is done again", how)
            raise _LostError(f"{KILLED} ({how})", running)
        return message

    def _stop(self, grace: float = 0.0) -> int:
        process, self._process = self._process, None
        if process is None:
            return 0
        with suppress(subprocess.TimeoutExpired):
            process.wait(grace)
        process.kill()
        with suppress(OSError):
            if process.stdin:
                process.stdin.close()
        return process.wait()


def _send(process: "subprocess.Popen[bytes] | None", message: object) -> None:
    # A broken pipe is noticed, with its cause, on receiving.
    with suppress(OSError, ValueError):
        if process and process.stdin:
            send(process.stdin, message)


def _listen(pipe: IO[bytes], messages: "queue.SimpleQueue[Any]") -> None:
    with pipe, suppress(Exception):  # a dying process may leave half a message
        while True:
            messages.put(pickle.load(pipe))
    messages.put(_CLOSED)


class LocalPool:
    """Up to `size` workers on this machine, driven by threads."""

    def __init__(self, setup: Setup, size: int) -> None:
        self.size = size
        self._workers = [Worker(setup) for _ in range(size)]
        self._loads, self._choosing = dict.fromkeys(self._workers, 0), threading.Lock()
        # No job waits behind a third party's plugin, which may hang.
        threads = size if setup.foreign else 2 * size
        self._threads = ThreadPoolExecutor(threads, "loopmon-worker")

    @property
    def is_running(self) -> bool:
        return all(worker.is_running for worker in self._workers)

    def start(self, count: int) -> None:
        """Start so many now, rather than when their first jobs come."""
        for worker in self._workers[:count]:
            worker.start()

    def submit(self, jobs: list[Job]) -> Future[list[LoopResult]]:
        return self._threads.submit(self._on_a_worker, lambda worker: worker.audit_together(jobs))

    def call(self, task: Callable[[], T]) -> Future[T]:
        return self._threads.submit(self._on_a_worker, lambda worker: worker.call(task))

    def result(self, ticket: Future[list[LoopResult]]) -> list[LoopResult]:
        return ticket.result()

    def cancel(self, ticket: Future[list[LoopResult]]) -> None:
        ticket.cancel()

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self._threads.shutdown()

    def _on_a_worker(self, work: Callable[[Worker], T]) -> T:
        with self._choosing:
            worker = min(self._workers, key=self._loads.__getitem__)
            self._loads[worker] += 1
        try:
            return work(worker)
        finally:
            with self._choosing:
                self._loads[worker] -= 1
