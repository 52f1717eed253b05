"""Whether a source answers, and whether each tag holds what its role needs."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from loopmon.api import Declined, Loop, LoopmonError, Samples
from loopmon.config.durations import iso_utc
from loopmon.config.tables import Config
from loopmon.pulling.newest import newest_in_source
from loopmon.pulling.reader import SourceReader, list_tags
from loopmon.pulling.tags import Wanted, loop_tags
from loopmon.trends.modes import read_modes
from loopmon.wording import named

_PERIOD = 3600.0  # that is read of each tag
_KEPT = 200  # of each tag's samples, the newest
_MOST_ABSENT = 12  # tags that are named


@dataclass
class SourceCheck:
    passed: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def check_source(
    config: Config, reader: SourceReader, loops: Sequence[Loop], wanted: Wanted | None
) -> SourceCheck:
    if wanted is None:
        return _check_unused(reader)
    source, end = reader.source, time.time()
    doubts: dict[str, list[str]] = {}
    if config.audit.end == "newest":
        newest = newest_in_source(reader, wanted.tags, end, config.audit.window)
        end = newest.time + 1
        if newest.stray:
            doubt = f"a row dated {iso_utc(newest.stray[1])}, far after the rest, is set aside"
            doubts[doubt] = [newest.stray[0]]
    recent = _recent_samples(reader, wanted.tags, end)
    if reader.breakdown:
        return SourceCheck(failures=reader.failures(wanted.optional))
    absent = [tag for tag in wanted.tags if tag in wanted.optional and tag not in recent]
    for loop in loops:
        if (loop.source or (source if len(config.sources) == 1 else None)) != source:
            continue
        for role, tag in loop_tags(loop).items():
            if tag in reader.failed or tag in absent:
                continue
            if fault := _fault(role, recent.get(tag), end - config.audit.window):
                reader.failed[tag] = fault
            else:
                for doubt in _doubts(loop, role, recent[tag]):
                    doubts.setdefault(doubt, []).append(tag)
    sound = len(set(wanted.tags) - reader.failed.keys() - set(absent))
    asked = len(wanted.tags) - len(absent)
    notes = [f"source {source}, {named('tag', tags)}: {doubt}" for doubt, tags in doubts.items()]
    if absent:  # a plant without mode tags lacks one for every loop
        some = named("tag", absent, _MOST_ABSENT)
        notes.insert(0, f"source {source}, {some}: not found, so the audit does without")
    return SourceCheck(
        [f"source {source}: {sound} of {asked} tags have data"] if sound else [],
        notes,
        reader.failures(set(absent)),
    )


def _check_unused(reader: SourceReader) -> SourceCheck:
    found = SourceCheck(notes=[f"source {reader.source}: no loop uses it"])
    try:
        next(list_tags(reader.historian, reader.timeout), None)
    except Declined:
        return found
    except LoopmonError as error:
        found.failures.append(f"source {reader.source}: {error}")
    else:
        found.passed.append(f"source {reader.source}: it answers")
    return found


def _recent_samples(reader: SourceReader, tags: Sequence[str], end: float) -> dict[str, Samples]:
    recent: dict[str, Samples] = {}
    for batch in reader.batches(tags, end - _PERIOD, end):
        if len(batch.samples):
            parts = [recent[batch.tag], batch.samples] if batch.tag in recent else [batch.samples]
            joined = Samples.join(parts)
            recent[batch.tag] = joined.take(np.arange(len(joined))[-_KEPT:])
    return recent


def _fault(role: str, samples: Samples | None, window_start: float) -> str | None:
    if samples is None:
        return "no sample was found; check the name, and that the historian records it"
    if role == "pv" and samples.time[-1] < window_start:
        return (
            f"the last sample, of {iso_utc(samples.time[-1])}, is older than the audit's window; "
            'for data that does not grow, set end = "newest" under [audit]'
        )
    if role not in ("mode", "running") and not samples.is_good_number.any():
        text = None if samples.text is None else samples.text[-1]
        return f"the recent samples hold no good number{f', only {text!r}' if text else ''}"
    return None


def _doubts(loop: Loop, role: str, samples: Samples) -> Iterator[str]:
    if role == "mode" and (unknown := read_modes(samples, loop.mode_codes)[1]):
        yield (
            f"mode {', '.join(unknown[:5])} is not known; in the loop list, set system, "
            "or closed_modes and open_modes"
        )
    span = {"pv": loop.pv_span, "op": loop.op_span}.get(role)
    if span:
        middle, half = (span[0] + span[1]) / 2, (span[1] - span[0]) / 2
        if abs(np.median(samples.value[samples.is_good_number]) - middle) > 1.2 * half:
            yield f"it lies outside {span[0]:g} to {span[1]:g}; set {role}_min and {role}_max"
