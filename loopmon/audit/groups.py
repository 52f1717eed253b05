"""Loops that cycle together, so that one root cause is one line in the report.

In a large plant many loops share a period by chance. Two cycles are therefore linked only if
they ran at the same time, their periods agree within their errors and drifted alike, and so
close a match is unlikely among the loops that it was drawn from.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from loopmon.api import Finding
from loopmon.audit.result import LoopResult
from loopmon.control.arrays import Flags, Floats

_CLOSEST = 0.001  # relative: periods are never taken as known better than this
_UNSTATED_ERROR = 0.02  # relative, for a finding that gives none
_WIDEST = 0.15  # relative: nor do periods further apart ever match
_NEIGHBOURHOOD = math.log(2)  # periods within this of a cycle's show how crowded that range is
_LEAST_OVERLAP = 0.5  # of the shorter-lived cycle's time
_CHANCE_IN_AREA = 0.25  # matches expected by chance, within one area
_CHANCE_ELSEWHERE = 0.05
_FEWEST_CYCLES_ELSEWHERE = 10

# Evidence that marks a cycle's origin, likeliest source first.
_ORIGINS = ("from_valve", "from_tuning", None, "from_outside", "from_setpoint")


@dataclass(frozen=True)
class OscillationGroup:
    """Two or more `loops` that cycle every `period` seconds, likeliest source first.

    `source` is None where every loop merely passes the cycle on. `reason` says why the source
    was chosen, and `action` what to do next.
    """

    period: float
    loops: tuple[str, ...]
    source: str | None
    reason: str
    action: str = ""
    areas: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Cycling:
    result: LoopResult
    finding: Finding

    def evidence(self, name: str, default: float = 0.0) -> float:
        return self.finding.evidence.get(name, default)

    @property
    def origin(self) -> str | None:
        return next((name for name in _ORIGINS if name and self.evidence(name)), None)

    @property
    def suspicion(self) -> tuple[int, float, str]:
        """Sorts the likeliest source first. Processes filter out harmonics, so among equals the
        most distorted wave is nearest the source."""
        return _ORIGINS.index(self.origin), -self.evidence("distortion"), self.result.loop.name

    @property
    def spans(self) -> tuple[tuple[float, float], ...]:
        window = self.result.window
        return self.finding.spans or (((window.start, window.end),) if window else ())


def group_oscillations(results: Iterable[LoopResult]) -> tuple[OscillationGroup, ...]:
    """The groups of loops that share an oscillation, largest first."""
    members = sorted(
        (
            _Cycling(result, finding)
            for result in results
            for finding in result.findings
            if finding.topic == "oscillation" and finding.evidence.get("period", 0) > 0
        ),
        key=lambda member: member.suspicion,
    )
    table = _Evidence(members)
    free = np.ones(len(members), bool)
    groups = []
    for k, seed in enumerate(members):
        if not free[k]:
            continue
        joined = {seed.result.loop.name: k}
        for other in np.flatnonzero(table.matches(k) & free).tolist():
            if _ran_together(seed, members[other]):
                joined.setdefault(members[other].result.loop.name, other)
        if len(joined) > 1:
            free[list(joined.values())] = False
            groups.append(_group([members[index] for index in sorted(joined.values())]))
    return tuple(sorted(groups, key=lambda group: (-len(group.loops), group.period)))


class _Evidence:
    """Every cycle's evidence as columns, so that one is compared with all at once."""

    def __init__(self, members: list[_Cycling]) -> None:
        def column(name: str, default: float) -> Floats:
            return np.array([member.evidence(name, default) for member in members], float)

        period = column("period", math.nan)
        self.log_period = np.log(period)
        self.error = np.nan_to_num(column("period_error", math.nan) / period, nan=_UNSTATED_ERROR)
        self.drift = column("period_drift", math.nan)
        self.cycles = column("cycles", 0.0)
        self.area = np.array([member.result.loop.area for member in members], str)

    def matches(self, k: int) -> Flags:
        tolerance = np.clip(np.hypot(self.error, self.error[k]), _CLOSEST, _WIDEST)
        distance = np.abs(self.log_period - self.log_period[k])
        close = distance <= tolerance
        # Each half of a record holds half the cycles, and the drift compares two halves.
        alike = ~(np.abs(self.drift - self.drift[k]) > 3 * tolerance)
        bystanders = ~close & (distance < _NEIGHBOURHOOD)
        chance = tolerance / _NEIGHBOURHOOD
        in_area = (self.area == self.area[k]) & (self.area != "")
        nearby = in_area & (chance * (bystanders & in_area).sum() < _CHANCE_IN_AREA)
        elsewhere = chance * (bystanders.sum() + 1) < _CHANCE_ELSEWHERE
        elsewhere &= np.minimum(self.cycles, self.cycles[k]) >= _FEWEST_CYCLES_ELSEWHERE
        matches: Flags = close & alike & (nearby | elsewhere)
        return matches


def _ran_together(one: _Cycling, other: _Cycling) -> bool:
    windows = one.result.window, other.result.window
    # Elapsed times from different files say nothing about each other.
    if windows[0] != windows[1] and not all(window and window.is_dated for window in windows):
        return False
    shared = sum(
        max(min(end, other_end) - max(start, other_start), 0.0)
        for start, end in one.spans
        for other_start, other_end in other.spans
    )
    shorter = min(sum(end - start for start, end in member.spans) for member in (one, other))
    return shared >= _LEAST_OVERLAP * shorter


def _group(members: list[_Cycling]) -> OscillationGroup:
    source, reason, action = _blame(members[0])
    return OscillationGroup(
        period=float(np.median([member.evidence("period") for member in members])),
        loops=tuple(member.result.loop.name for member in members),
        source=source,
        reason=reason,
        action=action,
        areas=tuple(sorted({member.result.loop.area for member in members} - {""})),
    )


def _blame(first: _Cycling) -> tuple[str | None, str, str]:
    name = first.result.loop.name
    leave = "Leave the other loops' tuning alone until then."
    if first.origin == "from_valve":
        return name, f"{name} has a sticking valve.", f"Repair the valve of {name}. {leave}"
    if first.origin == "from_tuning":
        return name, f"{name} is tuned so that it rings at this period.", f"Retune {name}. {leave}"
    if first.origin is None:
        return (
            name,
            f"Nothing proves the source; {name} has the most distorted wave of the loops that "
            "could be it.",
            f"Put {name} in manual for three periods. If the others settle, it is the source; "
            "if not, try the next.",
        )
    return (
        None,
        "Every one of these loops receives the cycle from elsewhere.",
        "Look for shared equipment or an unlisted loop upstream that works on this period.",
    )
