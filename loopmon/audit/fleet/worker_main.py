"""The program that a worker process runs. `workers.Worker` is the other end of its pipes.

It reads a Setup and then lists of jobs. It writes True once it is ready, a plugin's name when that
is called and None when it returns, and each list's results. In place of jobs it may read a
function, and then writes what that returns, or ends if it raises.
"""

import os
import pickle
import queue
import sys
import threading
from collections.abc import Callable
from functools import partial
from typing import IO, Any

from loopmon.audit.fleet.job import Setup, audit_plugins
from loopmon.audit.loop import warm_up
from loopmon.audit.plugins.registry import Registry


class _Announcer:
    """Tells the parent when a `watched` plugin is called, and when it returns."""

    def __init__(self, watched: frozenset[str], send: Callable[[object], None]) -> None:
        self._watched, self._send, self._is_running = watched, send, False

    def __call__(self, name: str | None) -> None:
        if name in self._watched or self._is_running:
            self._send(name)
        self._is_running = name in self._watched


def main() -> None:
    incoming, outgoing = _private_pipes()
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, messages), daemon=True).start()
    send = partial(_send, outgoing)
    warm_up()  # while the parent gets the first jobs ready
    setup: Setup = messages.get()
    registry = Registry(setup.settings)
    if differing := sorted(setup.plugins ^ audit_plugins(registry)):
        send(f"its plugins differ in {', '.join(differing)}; install the same on every machine")
        return
    send(True)
    while True:
        if callable(message := messages.get()):
            send(_answer(message))
            continue
        jobs, watched = message
        send([job.audit(registry, setup.policy, _Announcer(watched, send)) for job in jobs])


def _answer(task: Callable[[], object]) -> object:
    try:
        return task()
    except Exception:
        os._exit(1)  # without a traceback: the parent meets the same error, and words it


def _private_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Move the pipes off the standard streams, where a plugin's print would corrupt them."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return incoming, outgoing


def _listen(incoming: IO[bytes], messages: "queue.SimpleQueue[Any]") -> None:
    """The pipe closes when the parent ends, however it ends, and the worker must not outlive it."""
    try:
        while True:
            messages.put(pickle.load(incoming))
    finally:
        os._exit(0)


def _send(outgoing: IO[bytes], message: object) -> None:
    try:
        outgoing.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
        outgoing.flush()
    except BrokenPipeError:
        os._exit(0)
