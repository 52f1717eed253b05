"""Where each tag's pull starts, and which tags can share a request."""

from collections import Counter
from collections.abc import Mapping, Sequence

from loopmon.config.durations import parse_moment
from loopmon.config.tables import Config
from loopmon.pulling.newest import newest_in_source
from loopmon.pulling.reader import SourceReader
from loopmon.store import Store
from loopmon.store.holes import read_holes

_LONGEST_WAIT = 7 * 86_400.0  # for the samples of a tag that has fallen silent
_SHARED_EXCESS = 1.5  # a tag may read this much more than it needs, to share a request
_USUAL_EXCESS = 1.02  # the same for the start that most tags have, as those carry the load


def first_start(config: Config, end: float) -> float:
    """Where the history of a tag begins that has never been pulled."""
    start = end - config.audit.window
    if config.pull.since is None:
        return start
    return min(start, parse_moment(config.pull.since, config.zone))


def incremental_starts(
    config: Config, store: Store, reader: SourceReader, tags: Sequence[str], end: float
) -> dict[str, float]:
    watermarks = store.watermarks(reader.source)
    starts = dict.fromkeys(tags, first_start(config, end))
    new = [tag for tag in tags if tag not in watermarks]
    if new and config.audit.end == "newest" and config.pull.since is None:
        newest_there = newest_in_source(reader, tags, end, config.audit.window).time
        starts |= dict.fromkeys(new, newest_there - config.audit.window)
    for tag in tags:
        if tag not in watermarks:
            continue
        if watermarks[tag] > end:  # a past window, which may lie before the first pull
            starts[tag] = end - config.audit.window
            continue
        # Silence may be an outage whose samples are still to come, and costs little to reread.
        newest = store.newest_sample([(reader.source, tag)], end)
        waiting = max(watermarks[tag] - _LONGEST_WAIT, starts[tag] if newest is None else newest)
        starts[tag] = min(watermarks[tag] - config.pull.overlap, waiting, end - 1)
    for hole in read_holes(store.connection, min(starts.values(), default=end), end):
        is_passed = hole.source == reader.source and hole.end <= watermarks.get(hole.tag, 0) <= end
        if is_passed and hole.tag in starts:
            starts[hole.tag] = min(max(starts[hole.tag], hole.end), end - 1)
    return starts


def shared_starts(starts: Mapping[str, float], end: float) -> dict[float, list[str]]:
    """Tags by the start of their request. The short requests, of the healthy tags, come first."""
    rounded: dict[float, float] = {}
    shared, counts = None, Counter(starts.values())
    usual = max(counts, key=counts.__getitem__, default=None)
    for start in sorted(counts):
        excess = _USUAL_EXCESS if start == usual else _SHARED_EXCESS
        if shared is None or end - shared > excess * (end - start):
            shared = start
        rounded[start] = shared
    groups: dict[float, list[str]] = {}
    for tag, start in starts.items():
        groups.setdefault(rounded[start], []).append(tag)
    return dict(sorted(groups.items(), reverse=True))
