"""Starting a worker's process. This module is quick to load, so that one can start early."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_PROGRAM = (
    "import gc, signal, sys; sys.path[:] = sys.argv[1:]; "
    "signal.signal(signal.SIGINT, signal.SIG_IGN); "  # the parent decides when to stop
    "gc.set_threshold(10_000, 50); "  # or it searches the libraries many times as they load
    "from loopmon.audit.fleet.worker_main import main; main()"
)
_PIPE_BYTES = 2**20
_NICENESS = 5

_started_early: list[subprocess.Popen[bytes]] = []


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def head_start(workers: int | None) -> Iterator[None]:
    """Let the first of several workers load while this process does, which takes as long."""
    if (workers or cores()) > 1:
        _started_early.append(launch())
    try:
        yield
    finally:
        dismiss_unused()


def dismiss_unused() -> None:
    while _started_early:
        with _started_early.pop() as process:
            process.kill()


def launch() -> subprocess.Popen[bytes]:
    """A process that runs `worker_main`: the one with a head start, if that is still alive."""
    with suppress(IndexError):
        if (early := _started_early.pop()).poll() is None:
            return early
        early.communicate()  # closes its pipes
    process = subprocess.Popen(
        [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | _ONE_THREAD,
    )
    if sys.platform == "linux" and process.stdin:
        import fcntl

        with suppress(OSError):  # all workers wait for this process, so it goes first
            own = os.getpriority(os.PRIO_PROCESS, 0)
            os.setpriority(os.PRIO_PROCESS, process.pid, own + _NICENESS)
        with suppress(OSError):  # jobs then cross in a few writes
            fcntl.fcntl(process.stdin, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    return process
