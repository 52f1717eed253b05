"""Reading a whole plant's samples, in several threads where there are cores to spare."""

from collections import deque
from collections.abc import Callable, Collection, Generator, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from queue import SimpleQueue
from typing import Protocol, TypeVar

from duckdb import DuckDBPyConnection

from loopmon.api import Samples
from loopmon.store.database import shed_cache
from loopmon.store.samples import SampleTable, TagKey

T = TypeVar("T")


class ReadTags(Protocol):
    """As `Store.read_tags`, and sooner given what `Store.last_before` found."""

    def __call__(
        self,
        keys: Collection[TagKey],
        start: float,
        end: float,
        earlier: Mapping[TagKey, Samples] | None = None,
    ) -> dict[TagKey, Samples]: ...


def read_in_turn(
    db: DuckDBPyConnection,
    samples: SampleTable,
    tasks: Iterable[Callable[[ReadTags], T]],
    threads: int,
) -> Generator[T, None, None]:
    if threads < 2:
        for task in tasks:
            answer = task(samples.read)
            shed_cache(db)
            yield answer
        return
    cursors: SimpleQueue[DuckDBPyConnection] = SimpleQueue()

    def on_a_cursor(task: Callable[[ReadTags], T]) -> T:
        cursor = cursors.get()
        try:
            return task(partial(samples.read, cursor=cursor))
        finally:
            cursors.put(cursor)

    with ExitStack() as stack:
        for _ in range(threads):
            cursors.put(stack.enter_context(db.cursor()).execute("SET enable_progress_bar = false"))
        pool = stack.enter_context(ThreadPoolExecutor(threads, "loopmon-reader"))
        under_way: deque[Future[T]] = deque()
        for task in tasks:
            under_way.append(pool.submit(on_a_cursor, task))
            if len(under_way) > 2 * threads:
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()
    shed_cache(db)  # only now, since it could fail a query in another thread
