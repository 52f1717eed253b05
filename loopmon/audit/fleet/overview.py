"""What the results of all loops say of the plant, in little memory."""

from collections import defaultdict
from dataclasses import dataclass, field

from loopmon.api import Loop, Verdict
from loopmon.audit.result import LoopResult

_SMALL_AREA = 40  # loops
_REACH = 3  # links across which a change may still be felt
_FAR_TOO_SHORT = 2.5  # windows that a loop asks for


@dataclass
class Overview:
    """What the other loops' results say: each verdict, the loops that swing, those whose swings are
    too slow for the window and so `unseen`, who is `linked` with whom, and for a loop that shares a
    cycle, the flagged loop that is its likeliest source. `level_periods` are those of levels that
    ring."""

    verdicts: dict[str, Verdict] = field(default_factory=dict)
    swinging: set[str] = field(default_factory=set)
    linked: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    sources: dict[str, str] = field(default_factory=dict)
    unseen: set[str] = field(default_factory=set)
    level_periods: dict[str, float] = field(default_factory=dict)
    areas: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))

    def add(self, result: LoopResult) -> None:
        loop = result.loop
        self.verdicts[loop.name] = result.verdict
        self.areas[loop.area].add(loop.name)
        for other in (*loop.neighbours.names, *loop.neighbours.interacting):
            self.linked[loop.name].add(other)
            self.linked[other].add(loop.name)
        if is_cycling(result) or result.verdict == "aggressive":
            self.swinging.add(loop.name)
        if loop.kind == "level" and (period := ringing_period(result)):
            self.level_periods[loop.name] = period
        if result.verdict == "unknown" and _needs_a_longer_window(result):
            self.unseen.add(loop.name)

    def may_be_near_others(self, loop: Loop) -> bool:
        """Whether `near` could name any loop once the rest have been added."""
        return bool(self.linked[loop.name]) or len(self.areas[loop.area]) <= _SMALL_AREA

    def near(self, loop: Loop) -> set[str]:
        """In a small area that has links at all, the links that one day shows are not the only
        ones."""
        name, area = loop.name, self.areas[loop.area]
        near = {name}
        if (
            len(area) <= _SMALL_AREA
            and sum(bool(self.linked[other]) for other in area) > len(area) / 2
        ):
            near |= area
        edge = near
        for _ in range(_REACH):
            edge = set().union(*(self.linked[other] for other in edge)) - near
            near = near | edge
        return near - {name}


def is_cycling(result: LoopResult) -> bool:
    return any("period" in finding.evidence for finding in result.findings)


def ringing_period(result: LoopResult) -> float | None:
    """That of the ringing for which the loop is flagged, if it is."""
    periods = (its.evidence.get("ringing_period") for its in result.findings if its.verdict)
    return next(filter(None, periods), None)


def _needs_a_longer_window(result: LoopResult) -> bool:
    window, wanted = result.window, result.figures.get("wanted_window", 0.0)
    return window is not None and wanted > _FAR_TOO_SHORT * (window.end - window.start)
