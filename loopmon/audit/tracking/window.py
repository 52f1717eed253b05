"""A window, split wherever the tuning changed. Each stretch is judged in turn and entered in the
timeline, and the last one speaks for the loop."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from loopmon.api import Case, Declined, Finding, Loop, Policy, Trend
from loopmon.audit.plugins.guard import Guard
from loopmon.audit.plugins.registry import Registry
from loopmon.audit.result import LoopResult
from loopmon.audit.timeline.changes import Change, changes_in
from loopmon.audit.timeline.entries import Source, Timeline
from loopmon.audit.timeline.follow_up import follow_up_finding, follow_up_of, is_suspect
from loopmon.audit.timeline.identity import as_listed_now
from loopmon.audit.timeline.tagged import Tagged, as_weighted, tagged_settings
from loopmon.audit.tracking.friction import with_friction
from loopmon.audit.tracking.settings import believed, with_change, with_stated
from loopmon.audit.tracking.stretch import Stretch
from loopmon.audit.tracking.verdicts import TUNING_VERDICTS, with_offers
from loopmon.trends.episodes import find_episodes
from loopmon.trends.resampling import FEWEST_POINTS, build_trend
from loopmon.trends.samples import Signals

_BRIEF = 0.25  # of the window: too short a stretch to show a lasting fault, or its repair
_WITNESSES = {
    "historian": "The settings tags show a retune",
    "data": "The output shows a retune about",
    "review": "A retune was recorded",
    "loop list": "The loop list shows a retune, taken to be made by",
}


class WindowAudit:
    def __init__(
        self, loop: Loop, signals: Signals, registry: Registry, policy: Policy, guard: Guard
    ) -> None:
        self._loop = replace(loop, settings=loop.settings and as_weighted(loop.settings, loop))
        self._signals, self._policy = signals, policy
        self._registry, self._guard = registry, guard

    def judge(self, timeline: Timeline | None, is_plotted: bool) -> LoopResult:
        """Raises Declined where the signals make no trend."""
        whole = self._trend()
        if timeline is None or not whole.is_dated:
            timeline = Timeline()
        timeline, notices = as_listed_now(timeline, self._loop, whole.start)
        end = whole.time_at(len(whole))
        if timeline.retuned_at > whole.start:  # windows overlap, and an earlier one split there
            whole = self._trend(self._cut_at(timeline.retuned_at, end), end)
        tagged = tagged_settings(self._loop, self._signals, whole.start, end)
        is_unread = bool(timeline.is_tagged and tagged.findings and not tagged.steps)
        if is_unread:  # the list is older than the tags' last reading
            self._loop = replace(self._loop, settings=timeline.tunings[-1].stated)
        changes = changes_in(whole, self._loop, tagged, timeline)
        timeline = replace(timeline, is_tagged=is_unread or bool(tagged.steps))
        timeline = self._at_the_start(timeline, tagged, changes, whole.start)
        start, faults = whole.start, tuple[Finding, ...]()
        for change in changes:
            if (cut := self._cut_at(change.at, end)) > start:
                with suppress(Declined):
                    timeline, faults = self._before(change, timeline, self._trend(start, cut))
                start = cut
            timeline = with_change(timeline, change)
        trend = whole if start == whole.start else self._trend(start, end)
        known = tagged.findings
        case = self._case(timeline, trend)
        if trend.duration < _BRIEF * whole.duration:
            known += tuple(fault for fault in faults if fault.voids_model)
            case = replace(case, policy=self._for_brief_stretch(faults))
        stretch = Stretch(timeline, self._registry, self._guard)
        result = stretch.judge(case, known, is_plotted)
        if start > whole.start:
            notices += (_split_finding(changes[-1], start, end),)
        timeline, friction = with_friction(stretch.timeline, result)
        result = replace(result, findings=(*result.findings, *friction, *notices))
        return _with_follow_up(result, _closed(timeline, result, end))

    def _trend(self, start: float | None = None, end: float = math.inf) -> Trend:
        signals = self._signals if start is None else replace(self._signals, window=(start, end))
        return build_trend(signals, self._loop.op_span, self._loop.mode_codes)

    def _case(self, timeline: Timeline, trend: Trend) -> Case:
        loop = replace(self._loop, settings=believed(timeline.tunings[-1]))
        return Case(loop, trend, find_episodes(trend), self._policy)

    def _cut_at(self, moment: float, end: float) -> float:
        """A retune in the last moments still leaves enough samples to make a trend of."""
        times = np.union1d(self._signals.pv.time, self._signals.op.time)
        return min(moment, float(times[times < end][-2 * FEWEST_POINTS :][0]))

    def _at_the_start(
        self, timeline: Timeline, tagged: Tagged, changes: list[Change], start: float
    ) -> Timeline:
        """What the list or the tags say now is no word on the time before a change."""
        source: Source = "historian" if tagged.steps else "loop list"
        stated = tagged.steps[0][1] if tagged.steps else self._loop.settings
        if timeline.tuning and changes and (not tagged.steps or changes[0].stated is stated):
            return timeline
        return with_stated(timeline, stated, source, start)

    def _before(
        self, change: Change, timeline: Timeline, trend: Trend
    ) -> tuple[Timeline, tuple[Finding, ...]]:
        """The timeline with the stretch before a change, and the faults that were found there."""
        stretch, case = Stretch(timeline, self._registry, self._guard), self._case(timeline, trend)
        findings = stretch.judge(case).findings if change.is_dated else stretch.identify(case)
        return stretch.timeline, tuple(f for f in findings if f.verdict == "fault")

    def _for_brief_stretch(self, earlier_faults: tuple[Finding, ...]) -> Policy:
        """An hour in manual while the numbers are typed is no loop left in manual."""
        if earlier_faults:
            return self._policy
        never = dict.fromkeys(("manual_share", "saturated_share", "frozen_share"), 1.01)
        return self._policy.model_copy(update=never)


def _closed(timeline: Timeline, result: LoopResult, end: float) -> Timeline:
    """Only the last stretch's retune is ever shown, so no other counts as proposed."""
    reported = [its.at for its in timeline.reported if timeline.reported_until < its.at < end]
    if reported:
        timeline = timeline.amended(replace(timeline.tunings[-1], is_reported=True))
    closed = replace(
        timeline,
        until=end,
        reported=(),
        reported_until=max([timeline.reported_until, *reported]),
        wanted_window=result.figures.get("wanted_window", 0.0),
    )
    return with_offers(closed, result)


def _with_follow_up(result: LoopResult, timeline: Timeline) -> LoopResult:
    obstacle = "the moves since were too small to judge it by"
    if result.verdict == "fault":
        obstacle = "a fault hides its effect"
    elif not result.episodes:
        obstacle = "nothing has moved the loop since"
    result = replace(result, timeline=timeline)
    if (change := follow_up_of(timeline, timeline.until, obstacle)) is None:
        return result
    finding = follow_up_finding(change)
    result = replace(result, comparison=change, findings=(*result.findings, finding))
    if result.verdict == "ok" and is_suspect(change):
        return replace(
            result, verdict="unknown", reason=change.message, action=finding.action, evidence=None
        )
    if result.verdict in TUNING_VERDICTS and change.is_mistyped:
        return replace(result, action=finding.action)
    return result


def _split_finding(change: Change, cut: float, end: float) -> Finding:
    minutes = (end - cut) / 60
    ago = f"{minutes / 60:.1f} h" if minutes >= 90 else f"{max(minutes, 1):.0f} min"
    message = (
        f"{_WITNESSES[change.source]} {ago} before the end of the window, so the loop is judged "
        "on the time since."
    )
    return Finding("settings_changed", message, evidence={"at": cut}, spans=((cut, end),))
