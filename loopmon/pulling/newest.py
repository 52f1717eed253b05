"""Where a source's data really ends. A row dated far after all the others does not count."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from loopmon.control.arrays import Floats
from loopmon.pulling.reader import SourceReader
from loopmon.trends.resampling import FEWEST_POINTS

APART = 0.25
"""Of the audit's window. A few rows that lie this far after the rest are taken as misdated."""

_MOST_STRAYS = 8  # groups of misdated rows that are looked behind
_TAGS_READ = 8


@dataclass(frozen=True)
class Newest:
    """The `time` of the last sample that counts, and of the last misdated one with its tag."""

    time: float
    stray: tuple[str, float] | None = None


def is_dense(times: Floats, window: float) -> bool:
    """Whether the last of these distinct, sorted times has enough others just before it."""
    return len(times) >= FEWEST_POINTS and times[-1] - times[-FEWEST_POINTS] <= APART * window


def newest_in_source(
    reader: SourceReader, tags: Sequence[str], end: float, window: float
) -> Newest:
    """`end` where the source has nothing."""
    probe = SourceReader(reader.source, reader.historian, reader.timeout)
    try:
        return _newest(probe, tags, end, window)
    finally:
        reader.breakdown = probe.breakdown


def _newest(probe: SourceReader, tags: Sequence[str], end: float, window: float) -> Newest:
    reach, limit, lasts = APART * window, end, list[tuple[str, float]]()
    for _ in range(_MOST_STRAYS):
        # A read starts with the last sample before it, however old that is.
        times = _times(probe, [tag for tag in tags if tag not in probe.failed], limit - 1, limit)
        latest = sorted(times, key=lambda tag: -times[tag][-1])
        if probe.historian.name != "files":  # those are read whole in any case
            del latest[_TAGS_READ:]
        if not latest:
            break
        last = float(times[latest[0]][-1])
        is_merely_sparse = bool(lasts) and limit - last < reach
        if not is_merely_sparse:
            lasts.append((latest[0], last))
            before = _times(probe, latest, last - reach, last).values()
            near = np.unique(np.concatenate([[last], *before]))
            limit = float(near[near >= last - reach][0])
        if is_merely_sparse or is_dense(near, window):
            return Newest(lasts[-1][1], lasts[0] if lasts[1:] else None)
    return Newest(lasts[0][1] if lasts else end)


def _times(probe: SourceReader, tags: Sequence[str], start: float, end: float) -> dict[str, Floats]:
    """Of each tag's last few samples before `end`."""
    times: dict[str, Floats] = {}
    for batch in probe.batches(tags, start, end):
        if len(own := batch.samples.time[batch.samples.time < end]):
            times[batch.tag] = np.append(times.get(batch.tag, []), own)[-FEWEST_POINTS:]
    return times
