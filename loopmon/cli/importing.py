"""Importing a command's work quickly."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """The libraries' many objects are no garbage, and searching them for cycles takes time."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
