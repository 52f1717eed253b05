"""Auditing on a Dask cluster.

Dask moves a lost machine's loops to the others. Each of its threads drives a supervised process of
its own, so a failing plugin is handled just as on one machine.
"""

import threading
import time
from typing import Any
from uuid import uuid4

from loopmon.audit.fleet.job import Job, Setup
from loopmon.audit.fleet.workers import Worker
from loopmon.audit.result import LoopResult
from loopmon.errors import InputError, LoopmonError

_CHECK_EVERY = 2.0  # seconds between looks at whether the cluster still has workers
_CONNECT_WITHIN = 30.0

_this_thread = threading.local()


class ClusterError(LoopmonError):
    """The cluster cannot do the audit, or not the rest of it."""


class ClusterPool:
    """The workers of the scheduler at `address`."""

    def __init__(self, setup: Setup, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                'audit.cluster needs Dask; install it with: pip install "dask[distributed]"'
            ) from None
        self._setup, self._run = setup, uuid4().hex
        connect: Any = Client
        try:
            self._client = connect(
                address, timeout=min(setup.timeout, _CONNECT_WITHIN), set_as_default=False
            )
            self.size = max(1, sum(self._client.nthreads().values()))
        except (OSError, ValueError) as error:
            raise ClusterError(str(error)) from None

    def submit(self, jobs: list[Job]) -> Any:
        try:
            return self._client.submit(_audit, _Parcel(self._run, self._setup, jobs), pure=False)
        except Exception as error:
            raise ClusterError(f"{type(error).__name__}: {error}") from error

    def result(self, ticket: Any) -> list[LoopResult]:
        last_manned = time.monotonic()
        try:
            while time.monotonic() - last_manned < self._setup.timeout:
                try:
                    results: list[LoopResult] = ticket.result(_CHECK_EVERY)
                except TimeoutError:
                    if self._client.nthreads():
                        last_manned = time.monotonic()
                else:
                    return results
        except Exception as error:
            raise ClusterError(f"{type(error).__name__}: {error}") from error
        raise ClusterError(f"it has had no worker for {self._setup.timeout:g} s")

    def cancel(self, ticket: Any) -> None:
        ticket.release()

    def close(self) -> None:
        self._client.close()


class _Parcel:
    """Dask takes dataclasses apart in search of futures; this it passes on whole."""

    def __init__(self, run: str, setup: Setup, jobs: list[Job]) -> None:
        self.run, self.setup, self.jobs = run, setup, jobs


def _audit(parcel: _Parcel) -> list[LoopResult]:
    # A later run gets a new process, which loads the plugins as they are by then.
    if getattr(_this_thread, "run", None) != parcel.run:
        if hasattr(_this_thread, "worker"):
            _this_thread.worker.close()
        _this_thread.run, _this_thread.worker = parcel.run, Worker(parcel.setup)
    worker: Worker = _this_thread.worker
    return worker.audit_together(parcel.jobs)
