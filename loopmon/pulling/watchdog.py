"""Giving up on a historian that has stopped answering."""

import threading
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

from loopmon.historians.remote.paging import UnansweredError

Item = TypeVar("Item")

_POLL = 0.25  # on Windows, Ctrl-C does not interrupt a wait


def watched(produce: Callable[[], Iterable[Item]], timeout: float) -> Generator[Item, None, None]:
    """What `produce` yields or raises, or UnansweredError after `timeout` seconds of silence."""
    worker = _HistorianThread(produce)
    worker.start()
    is_idle = False
    try:
        while not isinstance(answer := worker.ask(timeout), StopIteration):
            if isinstance(answer, BaseException):
                raise answer
            is_idle = True
            yield answer[0]
            is_idle = False
    finally:
        worker.dismiss()
        if is_idle:  # it can close its connection now, which a stuck one cannot
            worker.join(timeout)


class _HistorianThread(threading.Thread, Generic[Item]):
    """One thread does the whole read, since drivers tie a connection to its thread. It works only
    when asked, which bounds the memory, and as a daemon it cannot keep the process alive."""

    def __init__(self, produce: Callable[[], Iterable[Item]]) -> None:
        super().__init__(name="historian", daemon=True)
        self._produce = produce
        self._wishes: SimpleQueue[bool] = SimpleQueue()
        self._answers: SimpleQueue[tuple[Item] | BaseException] = SimpleQueue()

    def run(self) -> None:
        items = self._items()
        try:
            while self._wishes.get():
                self._answers.put((next(items),))
            items.close()
        except BaseException as error:
            self._answers.put(error)

    def ask(self, timeout: float) -> tuple[Item] | BaseException:
        self._wishes.put(True)
        deadline = time.monotonic() + timeout
        while (left := deadline - time.monotonic()) > 0:
            with suppress(Empty):
                return self._answers.get(timeout=min(left, _POLL))
        return UnansweredError(
            f"it sent nothing for {timeout:g} s; check the source, or raise timeout under [pull]"
        )

    def dismiss(self) -> None:
        self._wishes.put(False)

    def _items(self) -> Generator[Item, None, None]:
        yield from self._produce()
