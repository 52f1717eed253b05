"""Reading a source's past without loading its server: one request at a time, with rests between."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from loopmon.api import Loop, Samples
from loopmon.commands.learn.moves import (
    MOST_MOVES,
    Move,
    best_of,
    changes_of,
    evenly_spread,
    manual_spells,
    setpoint_moves,
)
from loopmon.pulling.reader import SourceReader
from loopmon.pulling.tags import loop_tags

_SPARSE = ("sp", "mode")
_DAY = 86_400.0
_LONGEST_REQUEST = 15 * _DAY
_RESTLESS = 200  # changes of a setpoint in a day, beyond which something else is setting it
_DENSE = 2000  # samples of a setpoint in a day, beyond which no more is read than is needed


class Archive:
    """`load` is the share of the time for which the source may be kept busy.

    `samples` counts what has arrived, and `failed` holds the reason for each loop that could not
    be searched.
    """

    def __init__(self, reader: SourceReader, load: float) -> None:
        self.reader, self.samples = reader, 0
        self.failed: dict[str, str] = {}
        # Files are read whole whatever is asked for, so with them few large requests are best.
        self._is_files = reader.historian.name == "files"
        self._rest = 0.0 if self._is_files else 1 / load - 1
        self._rested_at = 0.0
        self._counts: dict[str, int] = defaultdict(int)

    def moves(self, loops: Sequence[Loop], since: float, until: float) -> dict[str, list[Move]]:
        """Each loop's best, from its setpoint and mode, which are read from the present back."""
        parts: dict[str, list[Samples]] = defaultdict(list)
        found: dict[str, list[Move]] = {}
        left, end, length = list(loops), until, until - since if self._is_files else _DAY
        while left and end > since:
            start = max(end - length, since)
            tags = [tag for loop in left for tag in _sparse_tags(loop).values()]
            read, failed = self._read(tags, start, end, lambda _, samples: changes_of(samples))
            for tag, samples in read.items():
                parts[tag].insert(0, samples)
            for loop in left:
                if self._has_failed(loop, failed):
                    continue
                own = _sparse_tags(loop)
                sp, mode = (
                    changes_of(Samples.join(parts.get(own.get(r, ""), []))) for r in _SPARSE
                )
                days = (until - start) / _DAY
                moves = setpoint_moves(loop, sp, mode, until)
                is_dense = self._counts[own.get("sp", "")] > _DENSE * days
                if len(sp) > _RESTLESS * max(days, 1):
                    found[loop.name] = evenly_spread(loop, since, until)
                elif start == since or (is_dense and len(moves) >= MOST_MOVES):
                    found[loop.name] = best_of(moves, manual_spells(loop, mode, until))
            left = [loop for loop in left if loop.name not in found.keys() | self.failed.keys()]
            end, length = start, min(4 * length, _LONGEST_REQUEST)
        return found

    def around(
        self, loops: Sequence[Loop], moves: Mapping[str, Sequence[Move]]
    ) -> Iterator[tuple[Loop, list[tuple[Move, dict[str, Samples]]]]]:
        """Each loop with its samples by role, for each of its moves that could be read."""
        whole = self._read_at_once(loops, moves) if self._is_files else None
        for loop in loops:
            tags, stretches = loop_tags(loop), []
            for move in moves[loop.name]:
                read, failed = whole or self._read(list(tags.values()), move.start, move.end)
                if not self._has_failed(loop, failed):
                    samples = {r: _during(read[t], [move]) for r, t in tags.items() if t in read}
                    stretches.append((move, samples))
            yield loop, stretches

    def _read_at_once(
        self, loops: Sequence[Loop], moves: Mapping[str, Sequence[Move]]
    ) -> tuple[dict[str, Samples], dict[str, str]]:
        wanted: dict[str, list[Move]] = defaultdict(list)
        for loop in loops:
            for tag in loop_tags(loop).values() if moves[loop.name] else ():
                wanted[tag] += moves[loop.name]
        every = [move for its in wanted.values() for move in its]
        start = min((move.start for move in every), default=0.0)
        end = max((move.end for move in every), default=0.0)
        return self._read(list(wanted), start, end, lambda tag, its: _during(its, wanted[tag]))

    def _read(
        self,
        tags: Sequence[str],
        start: float,
        end: float,
        keep: Callable[[str, Samples], Samples] = lambda _tag, samples: samples,
    ) -> tuple[dict[str, Samples], dict[str, str]]:
        """What `keep` leaves of each tag's samples, and why the tags that failed did."""
        time.sleep(max(self._rested_at - time.monotonic(), 0.0))
        began, parts = time.monotonic(), defaultdict(list)
        self.reader.failed = {}
        for batch in self.reader.batches(list(dict.fromkeys(tags)), start, end):
            self.samples += len(batch.samples)
            self._counts[batch.tag] += len(batch.samples)
            parts[batch.tag].append(keep(batch.tag, batch.samples))
        self._rested_at = time.monotonic() + self._rest * (time.monotonic() - began)
        failed = self.reader.failed
        if self.reader.breakdown:
            failed = dict.fromkeys(tags, self.reader.breakdown)
        return {tag: Samples.join(its) for tag, its in parts.items()}, failed

    def _has_failed(self, loop: Loop, failed: Mapping[str, str]) -> bool:
        """An implied setpoint or mode tag need not exist."""
        reader = self.reader
        for role, tag in loop_tags(loop).items():
            may_be_absent = role in _SPARSE and role not in loop.tags and not self._counts[tag]
            if tag in failed and (reader.breakdown or tag in reader.troubled or not may_be_absent):
                self.failed.setdefault(loop.name, failed[tag])
                return True
        return False


def _sparse_tags(loop: Loop) -> dict[str, str]:
    return {role: tag for role, tag in loop_tags(loop).items() if role in _SPARSE}


def _during(samples: Samples, moves: Sequence[Move]) -> Samples:
    """With the last sample before each move, which gives a quiet tag its value."""
    kept = np.zeros(len(samples), bool)
    for move in moves:
        first, stop = np.searchsorted(samples.time, [move.start, move.end])
        kept[max(first - 1, 0) : stop] = True
    return samples.take(kept)
