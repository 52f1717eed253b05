"""Ringing that one loop passes to another.

A sound loop downstream of a fragile one rings too, and its own routine data can hardly tell the
difference. The plant can: the two swell and fade together, and the source is a little ahead.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from loopmon.api import Finding
from loopmon.audit.result import LoopResult, Window

_SAME_PERIOD, _SAME_PERIOD_IF_LINKED = 0.08, 0.2  # in logarithms
_NEIGHBOURHOOD = math.log(2)  # the periods within this show how crowded that range is
_CHANCE_MEETING = 0.35  # that a spell of ringing meets one of an unrelated loop
_MOST_BY_CHANCE = 0.12  # matches expected by chance
_OVERLAP = 0.3  # of a spell


@dataclass(frozen=True)
class _RingingLoop:
    """`spells` are the times of the strongest swings. A proven source needs none. The loop
    `is_linked` if it is known to act with any other."""

    name: str
    area: str
    window: Window
    is_linked: bool
    period: float
    spells: tuple[tuple[float, float], ...] | None


def with_ringing_traced(results: Iterable[LoopResult]) -> Iterator[LoopResult]:
    """The same results, but that a loop flagged on routine data is no longer blamed where it
    follows another's ringing. Such loops come last."""
    everyone, suspects = [], []
    for result in results:
        ringing = _ringing(result)
        if ringing:
            everyone.append(ringing)
        finding = _routine_flag(result)
        if ringing and finding and ringing.spells is not None:
            suspects.append((result, finding, ringing))
        else:
            yield result
    for result, finding, ringing in suspects:
        source = _source(ringing, everyone)
        yield _excused(result, finding, source) if source else result


def _routine_flag(result: LoopResult) -> Finding | None:
    return next((f for f in result.findings if f.verdict and "ringing_period" in f.evidence), None)


def _ringing(result: LoopResult) -> _RingingLoop | None:
    if not (result.flagged and result.window):
        return None
    loop = result.loop
    who = loop.name, loop.area, result.window, loop.neighbours.is_linked
    if finding := _routine_flag(result):
        # A rolling level's period is set by its own integral time, whatever rings with it.
        is_confirmed = result.evidence != "routine" and result.task is not None
        is_proven = is_confirmed or finding.evidence.get("rolling")
        return _RingingLoop(
            *who, finding.evidence["ringing_period"], None if is_proven else finding.spans
        )
    for finding in result.findings:
        if finding.evidence.get("from_valve") or finding.evidence.get("from_tuning"):
            return _RingingLoop(*who, finding.evidence["period"], None)
    margins = result.performance and result.performance.margins
    if result.verdict == "aggressive" and margins:
        return _RingingLoop(*who, 2 * math.pi / margins.peak_frequency, None)
    return None


def _source(suspect: _RingingLoop, everyone: list[_RingingLoop]) -> str | None:
    """In a large plant many loops share a period by chance, so more is asked of a match there."""
    near = [
        (other, distance)
        for other in everyone
        if other is not suspect and _share_a_clock(suspect.window, other.window)
        if (distance := abs(math.log(other.period / suspect.period))) < _NEIGHBOURHOOD
    ]
    for other, distance in sorted(near, key=lambda pair: pair[1]):
        is_beside = suspect.is_linked and other.is_linked and other.area == suspect.area
        is_alike = other.spells is None and distance <= _SAME_PERIOD_IF_LINKED
        if is_beside and is_alike:
            return other.name
    in_area = sum(other.area == suspect.area for other, _ in near)
    alike, found = [other for other, distance in near if distance <= _SAME_PERIOD], []
    for other in alike:
        crowd = in_area if other.area == suspect.area else len(near) + 1
        luck, lead = _timing(suspect, other)
        # Loops on like equipment have like periods, so each further one is one more try.
        tries = crowd * _SAME_PERIOD / _NEIGHBOURHOOD + len(alike) - 1
        if lead > 0 and luck * tries < _MOST_BY_CHANCE:
            found.append((lead, other.name))
    return max(found)[1] if found else None


def _share_a_clock(one: Window, other: Window) -> bool:
    """Elapsed times from different files say nothing about each other."""
    overlap = one.start < other.end and other.start < one.end
    return one == other or (one.is_dated and other.is_dated and overlap)


def _timing(suspect: _RingingLoop, other: _RingingLoop) -> tuple[float, float]:
    """The chance that unrelated loops ring together as often, and how many seconds `other` is
    ahead: none if they mostly ring apart."""
    if other.spells is None or suspect.spells is None:
        return 1.0, math.inf
    leads = [
        (start - other_start + end - other_end) / 2
        for start, end in suspect.spells
        for other_start, other_end in other.spells
        if min(end, other_end) - max(start, other_start)
        > _OVERLAP * min(end - start, other_end - other_start)
    ]
    count, p = min(len(suspect.spells), len(other.spells)), _CHANCE_MEETING
    if not leads or len(leads) < count / 2:
        return 1.0, 0.0
    rarer = range(min(len(leads), count), count + 1)
    luck = sum(math.comb(count, k) * p**k * (1 - p) ** (count - k) for k in rarer)
    return luck, float(np.median(leads))


def _excused(result: LoopResult, flag: Finding, source: str) -> LoopResult:
    finding = replace(
        flag,
        message=f"The loop rings together with {source}, and may only be passing that on.",
        action=f"Put {source} right first. If this loop then still rings, it will be flagged.",
        verdict=None,
        bars_retune=True,
    )
    findings = tuple(finding if f is flag else _unattributed(f, finding) for f in result.findings)
    return replace(
        result,
        verdict="unknown",
        reason=finding.message,
        action=finding.action,
        findings=findings,
        evidence=None,
        proposals=(),
        task=None,
        retune=None,
        relative_retune=None,
    )


def _unattributed(finding: Finding, excuse: Finding) -> Finding:
    """A cycle that was put down to the tuning no longer is."""
    if not finding.evidence.get("from_tuning"):
        return finding
    evidence = {name: value for name, value in finding.evidence.items() if name != "from_tuning"}
    return replace(finding, action=excuse.action, evidence=evidence | {"from_outside": 1.0})
