"""Reading around a damaged moment, for which a historian refuses every range that holds it."""

from collections.abc import Generator, Iterator

from loopmon.api import Batch, Samples
from loopmon.pulling.reader import SourceReader
from loopmon.store.holes import Hole

NARROWEST = 60.0
"""Seconds to which a hole is narrowed down."""

_MOST_HOLES = 5  # of a tag in one pull


def around_holes(
    reader: SourceReader, tag: str, start: float, end: float, holes: list[Hole]
) -> Iterator[Batch]:
    """Go on with a tag that failed after `start`, though its last moments before `end` can be read.

    Each hole is appended to `holes`, and the tag no longer counts as failed once it is at its end.
    """
    for _ in range(_MOST_HOLES):
        bad_until = end
        while bad_until - start > NARROWEST:
            middle = (start + bad_until) / 2
            if (yield from _read(reader, tag, start, middle)) is None:
                start = middle
            else:
                bad_until = middle
        if reason := (yield from _read(reader, tag, start, bad_until)):
            bad_until = _end_of_hole(reader, tag, bad_until, end)
            if reader.breakdown or bad_until >= end:
                return
            holes.append(Hole(reader.source, tag, start, bad_until, reason))
            yield Batch(tag, Samples.of([], []), bad_until)
        start = bad_until
        if start >= end or (yield from _read(reader, tag, start, end)) is None:
            del reader.failed[tag]
            return


def _end_of_hole(reader: SourceReader, tag: str, after: float, end: float) -> float:
    """The first moment that can be read again, found in growing steps and then by halves."""

    def is_readable(moment: float) -> bool:
        return bool(reader.readable([tag], moment, min(moment + NARROWEST, end)))

    bad, step = after - NARROWEST, NARROWEST
    while (good := min(bad + step, end - NARROWEST)) > bad and not is_readable(good):
        bad, step = good, 2 * step
    if good <= bad:
        return end
    while good - bad > 1.5 * NARROWEST:
        middle = (bad + good) / 2
        bad, good = (bad, middle) if is_readable(middle) else (middle, good)
    return good


def _read(
    reader: SourceReader, tag: str, start: float, end: float
) -> Generator[Batch, None, str | None]:
    """Returns why the range could not be read, if it could not."""
    trial = SourceReader(
        reader.source, reader.historian, reader.timeout, breakdown=reader.breakdown
    )
    yield from trial.batches([tag], start, end, isolate=False)
    reader.breakdown = trial.breakdown
    return trial.failed.get(tag) or trial.breakdown
