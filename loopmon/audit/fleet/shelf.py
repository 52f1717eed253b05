"""Keeping results small while they wait for the rest of the plant."""

import os
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO

from loopmon.audit.result import LoopResult


class Shelf:
    """Keeps the thinned trends and timelines of waiting results in `file`, which must be this
    process's alone."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._latest: dict[str, LoopResult] = {}
        self._places: dict[str, int] = {}

    def lightened(self, results: Iterable[LoopResult]) -> Iterator[LoopResult]:
        """Most are restored before the next one is asked for, and so are never written."""
        for result in results:
            name = result.loop.name
            self._latest[name] = result
            yield replace(result, exhibit=None, timeline=None)
            if self._latest.pop(name, None):
                self._places[name] = self._file.seek(0, os.SEEK_END)
                pickle.dump((result.exhibit, result.timeline), self._file)

    def restored(self, result: LoopResult) -> LoopResult:
        if whole := self._latest.pop(result.loop.name, None):
            return replace(result, exhibit=whole.exhibit, timeline=whole.timeline)
        self._file.seek(self._places.pop(result.loop.name))
        exhibit, timeline = pickle.load(self._file)
        return replace(result, exhibit=exhibit, timeline=timeline)
