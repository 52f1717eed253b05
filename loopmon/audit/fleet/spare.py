"""Workers that an audit has finished with. They have loopmon loaded, so other work suits them."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

from loopmon.audit.fleet.workers import LocalPool
from loopmon.errors import LoopmonError

T = TypeVar("T")

log = logging.getLogger(__name__)


class SpareWorkers:
    """None, until an audit hands over its own. Close it after use.

    `prepare` loads what the later work needs. Each process calls it when it would otherwise wait.
    """

    def __init__(self, prepare: Callable[[], object] | None = None) -> None:
        self.prepare = prepare
        self._pool: LocalPool | None = None

    def take(self, pool: LocalPool) -> None:
        self._pool = pool
        if self.prepare:
            for _ in range(pool.size):
                pool.call(self.prepare)

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool:
            pool.close()

    @contextmanager
    def working_on(self, tasks: Iterable[Callable[[], T]], ahead: int) -> Iterator[list[T]]:
        """The block runs beside the last `ahead` tasks. After it, the list has all their answers.

        If a task fails in a worker, this process does it again, and all the rest. So an error is
        raised just as it would be without workers, and none is still at work by then.
        """
        answers: list[T] = []
        under_way: deque[tuple[Callable[[], T], Future[Any] | None]] = deque()
        try:
            for task in tasks:
                under_way.append((task, self._pool.call(task) if self._pool else None))
                while len(under_way) > (ahead if self._pool else 0):
                    answers.append(self._answer(*under_way.popleft()))
            yield answers
            answers += [self._answer(*waiting) for waiting in under_way]
        except BaseException:
            self.close()
            raise

    def _answer(self, task: Callable[[], T], ticket: Future[T] | None) -> T:
        if ticket and self._pool:
            try:
                return ticket.result()
            except LoopmonError as error:
                log.info("carrying on without workers, since %s", error)
                self.close()
        return task()
