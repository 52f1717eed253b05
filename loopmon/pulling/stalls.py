"""Giving up on a historian that keeps answering but will not finish."""

import time
from collections.abc import Iterable, Iterator

from loopmon.api import Batch, LoopmonError, TagFailure

_MOST_REPEATS = 10_000  # answers in a row with next to nothing new
_LEAST_GAIN = 0.05  # seconds of a tag's history that an answer must bring on average
_GRACE = 4  # time-outs that a read may fall behind, since its first tags may be the slow ones
_DAY = 86_400.0
_MOST_TAGS = 5_000_000


class StallCheck:
    """Follows one read of `count` tags from `start` to `end`.

    A historian must deliver its past faster than the plant adds to it, or no pull would ever
    catch up. That must hold for one tag's worth within any `timeout`, and for the whole read.
    """

    def __init__(self, count: int, start: float, end: float, timeout: float) -> None:
        self._start, self._end, self._timeout = start, end, timeout
        # A short period takes almost as many requests as a day does, so it is given as long.
        self._allowance = max(_DAY / max(end - start, 1.0), 1.0) / count
        self._reached: dict[str, float] = {}
        self._deadline = 0.0
        self._answers, self._gain, self._since = 0, 0.0, 0.0

    def note(self, item: Batch | TagFailure) -> None:
        """Raises LoopmonError once the answers have brought too little for too long."""
        now, is_first = time.monotonic(), item.tag not in self._reached
        if not self._reached:
            self._deadline = now + _GRACE * self._timeout
        before = self._reached.get(item.tag, self._start)
        self._reached[item.tag] = max(before, self._reach(item))
        gain = self._reached[item.tag] - before
        self._deadline += gain * self._allowance
        self._answers, self._gain = self._answers + 1, self._gain + gain
        if is_first or self._gain >= max(_LEAST_GAIN * self._answers, now - self._since):
            self._answers, self._gain, self._since = 0, 0.0, now
        is_overdue = self._answers > 1 and now - self._since > self._timeout
        if is_overdue or self._answers > _MOST_REPEATS:
            raise LoopmonError(
                "it keeps answering but gets no further, or hardly; tell the plugin's author"
            )
        if now > self._deadline:
            raise LoopmonError(
                "it delivers its samples too slowly ever to catch up; check the source, or raise "
                "timeout under [pull]"
            )

    def _reach(self, item: Batch | TagFailure) -> float:
        if isinstance(item, TagFailure):
            return self._end
        times, until = item.samples.time, min(item.complete_until, self._end)
        return float(times.max(initial=until, where=times < self._end))


def finite_listing(tags: Iterable[str], timeout: float) -> Iterator[str]:
    """The tags, or LoopmonError where the list goes round in a circle or never ends."""
    seen: set[str] = set()
    repeats, last_new = 0, time.monotonic()
    for tag in tags:
        if tag in seen:
            repeats += 1
        else:
            seen.add(tag)
            repeats, last_new = 0, time.monotonic()
        is_circling = repeats > _MOST_REPEATS + len(seen)
        if is_circling or len(seen) > _MOST_TAGS or time.monotonic() - last_new > timeout:
            raise LoopmonError("its list of tags does not end; tell the plugin's author")
        yield tag
