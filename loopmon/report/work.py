"""The jobs that a run leaves: retunes for the control engineer, and valves for maintenance."""

from collections.abc import Sequence
from dataclasses import dataclass

from loopmon.api import Finding, Topic
from loopmon.audit.fleet.order_of_work import comes_after, in_order_of_work
from loopmon.report.contents import Contents
from loopmon.report.entries import RankedLoop
from loopmon.report.settings import Comparison, compare_settings

_VALVE_TOPICS: tuple[Topic, ...] = ("stiction", "backlash", "saturation", "valve_travel")


@dataclass(frozen=True)
class RetuneJob:
    """It comes `after` the retunes of these loops have been entered and watched."""

    entry: RankedLoop
    settings: Comparison
    after: list[str]


@dataclass(frozen=True)
class ValveJob:
    """`since` is when the loop was flagged, where the runs go back that far."""

    entry: RankedLoop
    findings: tuple[Finding, ...]
    since: float | None


def retune_jobs(entries: Sequence[RankedLoop]) -> list[RetuneJob]:
    """Those that are not parked, in the order in which they are to be entered."""
    ready = {e.result.loop.name: e for e in entries if e.has_retune and not e.is_parked}
    jobs, earlier = [], list[str]()
    for result in in_order_of_work([entry.result for entry in ready.values()]):
        settings = compare_settings(result)
        assert settings
        after = comes_after(result, earlier) if result.loop.neighbours.names else []
        jobs.append(RetuneJob(ready[result.loop.name], settings, after))
        earlier.append(result.loop.name)
    return jobs


def valve_jobs(contents: Contents) -> list[ValveJob]:
    """Faults of the valve first, in the report's order. A false alarm is no job, but a snoozed
    loop is: it is usually waiting for this very repair."""
    opened = {flag.loop: flag.opened for flag in contents.plant.flags if flag.closed is None}
    jobs = []
    for entry in contents.entries:
        findings = tuple(f for f in entry.result.findings if f.topic in _VALVE_TOPICS)
        if findings and not (entry.review and entry.review.action == "false_alarm"):
            is_flag = any(finding.verdict for finding in findings)
            jobs.append(
                ValveJob(entry, findings, opened.get(entry.result.loop.name) if is_flag else None)
            )
    return sorted(jobs, key=lambda job: not any(finding.verdict for finding in job.findings))
