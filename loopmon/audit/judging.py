"""The three stages of judging one window: identify, assess, and conclude with a retune."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from loopmon.api import (
    Assessment,
    Case,
    Declined,
    Evidence,
    InputError,
    Loop,
    Model,
    Plugin,
    TuningTask,
    Verdict,
)
from loopmon.audit.identification import Identification, gain_findings, identify
from loopmon.audit.installed import installed_controller
from loopmon.audit.plugins.guard import Guard
from loopmon.audit.plugins.registry import Registry
from loopmon.audit.result import Controller, EpisodeSpan, LoopResult, Window
from loopmon.audit.retuning.cautions import neighbour_cautions, runaway_cautions
from loopmon.audit.retuning.correction import seek_correction
from loopmon.audit.retuning.feedforward import feedforward_findings, propose_feedforward
from loopmon.audit.retuning.recommendation import Recommendation, seek_retune, without_numbers
from loopmon.audit.retuning.rolling import rolls_among_others, seek_damping
from loopmon.audit.retuning.task import tuning_task
from loopmon.audit.retuning.units import hides_the_gain, unit_doubt
from loopmon.audit.surroundings import with_setpoint_ramp, with_upsets_and_master
from loopmon.audit.verdict import last_word, reach_verdict
from loopmon.trends.episodes import find_episodes

Kind = TypeVar("Kind", bound=Plugin)


@dataclass(frozen=True)
class Examination:
    """What the window's own data shows of the process and of the installed controller."""

    case: Case
    identified: Identification
    controller: Controller | None


def examine(case: Case, registry: Registry, guard: Guard) -> Examination:
    loop, case = case.loop, _in_its_surroundings(case)
    identified = identify(case, _chosen(registry.identifiers, loop, loop.identifier), guard)
    controller, mismatches = installed_controller(case)
    is_known = controller is not None and not controller.is_gain_only
    if (identified.model or identified.rough) and hides_the_gain(case, controller):
        is_known = False
    case = replace(
        case,
        model=identified.model,
        why_no_model=identified.reason,
        episodes=identified.episodes or case.episodes,
        slowest_process=identified.rough.cautious_process if identified.rough else None,
        rough_model=identified.rough,
        controller=controller.pid if controller and is_known else None,
        findings=mismatches,
    )
    return Examination(case, identified, controller)


def _in_its_surroundings(case: Case) -> Case:
    trend, episodes = case.trend, case.episodes
    if case.loop.setpoint_ramp:
        trend = with_setpoint_ramp(trend, case.loop.setpoint_ramp)
        episodes = episodes if trend is case.trend else find_episodes(trend)
    episodes = with_upsets_and_master(episodes, trend, case.loop.neighbours)
    return replace(case, trend=trend, episodes=episodes)


def assess(case: Case, registry: Registry, guard: Guard) -> tuple[Case, Assessment]:
    """All assessors in turn, each seeing what the earlier ones found."""
    total = Assessment()
    for assessor in _chosen(registry.assessors, case.loop):
        try:
            answer = guard.call(assessor, partial(assessor.assess, case), Assessment)
        except Declined:
            continue
        if answer.findings or answer.cleared:
            findings = (*case.findings, *answer.findings)
            case = replace(case, findings=findings, cleared=case.cleared or answer.cleared)
        if any(finding.voids_model for finding in answer.findings):
            why = "the data gives no model that can be trusted" if case.model else case.why_no_model
            case = replace(case, model=None, rough_model=None, why_no_model=why)
        total = Assessment(
            figures={**total.figures, **answer.figures},
            labels={**total.labels, **answer.labels},
            performance=answer.performance or total.performance,
            cleared=total.cleared or answer.cleared,
            evidence=total.evidence or answer.evidence,
            routine_model=total.routine_model or answer.routine_model,
        )
    return case, total


def conclude(
    found: Examination, assessment: Assessment, registry: Registry, guard: Guard
) -> LoopResult:
    """The verdict and the retune. `found.case` is the assessed one."""
    case, identified = found.case, found.identified
    loop, trend = case.loop, case.trend
    model = case.model or case.rough_model
    if doubt := unit_doubt(case, found.controller, assessment.routine_model is not None):
        case = replace(case, findings=(*case.findings, doubt.finding))
    conclusion = reach_verdict(case.findings, assessment.cleared)
    recommendation = _recommendation(case, assessment, conclusion.verdict, registry, guard)
    task = recommendation.task or _task(case, model or assessment.routine_model)
    recommendation = _with_cautions(recommendation, task, loop)
    if doubt:
        recommendation = without_numbers(recommendation, found.controller, doubt)
    conclusion, findings = last_word(case, conclusion, recommendation, task)
    feedforward = propose_feedforward(case)
    if conclusion.verdict != "fault":
        findings += (*identified.findings, *(gain_findings(model) if model else ()))
    findings += feedforward_findings(feedforward, case.policy.least_benefit)
    return LoopResult(
        loop,
        conclusion.verdict,
        conclusion.reason,
        conclusion.action,
        window=Window(trend.start, trend.time_at(len(trend)), trend.dt, trend.is_dated),
        findings=findings,
        figures=assessment.figures,
        labels=assessment.labels,
        episodes=tuple(
            EpisodeSpan(e.kind, trend.time_at(e.at), trend.time_at(e.stop), e.size)
            for e in case.episodes
        ),
        candidates=identified.candidates,
        model=case.model,
        controller=found.controller,
        performance=assessment.performance,
        proposals=recommendation.proposals,
        retune=recommendation.retune,
        feedforward=feedforward,
        evidence=_evidence(found, assessment, conclusion.verdict),
        task=None if doubt else task,
        unit_doubt=doubt.finding.message if doubt else None,
        relative_retune=recommendation.relative,
    )


def _recommendation(
    case: Case, assessment: Assessment, verdict: Verdict, registry: Registry, guard: Guard
) -> Recommendation:
    if not _wants_retune(case, verdict):
        return Recommendation()
    known = assessment.routine_model or case.model or case.rough_model
    if verdict == "aggressive" and known and rolls_among_others(case, known):
        return seek_damping(case, known, known is assessment.routine_model)
    if assessment.routine_model and verdict in ("sluggish", "aggressive"):
        return seek_correction(case, assessment.routine_model, verdict)
    if model := case.model or case.rough_model:
        rules = _chosen(registry.rules, case.loop, case.loop.rule)
        return seek_retune(case, model, rules, guard, verdict)
    return Recommendation()


def _with_cautions(found: Recommendation, task: TuningTask | None, loop: Loop) -> Recommendation:
    """Those that hold wherever the settings came from."""
    if (retune := found.retune) is None:
        return found
    cautions = (*retune.cautions, *runaway_cautions(task, retune.pid), *neighbour_cautions(loop))
    return replace(found, retune=replace(retune, cautions=cautions))


def _task(case: Case, model: Model | None) -> TuningTask | None:
    return tuning_task(case, model) if model else None


def _evidence(found: Examination, assessment: Assessment, verdict: Verdict) -> Evidence | None:
    if verdict not in ("ok", "sluggish", "aggressive"):
        return None
    if assessment.evidence:
        return assessment.evidence
    if found.case.model and found.case.model is not found.identified.model:
        return "history"
    return "test" if found.case.episodes else "routine"


def _chosen(plugins: Iterable[Kind], loop: Loop, pinned: str | None = None) -> list[Kind]:
    chosen = [p for p in plugins if p.name not in loop.disabled and pinned in (None, p.name)]
    if pinned and not chosen:
        raise InputError(
            f"the loop list pins the plugin {pinned!r}, which is not installed or is off"
        )
    return chosen


def _wants_retune(case: Case, verdict: Verdict) -> bool:
    if verdict == "fault" or any(finding.bars_retune for finding in case.findings):
        return False
    return verdict in ("sluggish", "aggressive") or case.policy.always_retune
