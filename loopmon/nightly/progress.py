"""Progress bars, which show on a terminal's standard error and nowhere else."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


@contextmanager
def progress_bar(label: str, total: int | None, is_wanted: bool) -> Iterator[Callable[[], None]]:
    """Call what it yields once for each item that is done."""
    if not (is_wanted and sys.stderr and sys.stderr.isatty()):
        yield lambda: None
        return
    from rich.console import Console  # slow to load
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    console = Console(stderr=True)
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task, count = bar.add_task("", total=total), 0

        def advance() -> None:
            nonlocal count
            count += 1
            # The total may be a guess.
            bar.update(task, completed=count, total=total and max(total, count))

        yield advance


def with_progress(items: Iterable[T], total: int | None, is_wanted: bool = True) -> Iterator[T]:
    with progress_bar("Auditing", total, is_wanted) as advance:
        for item in items:
            advance()
            yield item
