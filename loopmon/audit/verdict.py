"""From findings to one verdict, with its reason and the next action."""

from dataclasses import dataclass, replace

from loopmon.api import Case, Finding, TuningTask, Verdict
from loopmon.audit.result import FLAGGED_VERDICTS
from loopmon.audit.retuning.cautions import runaway_cautions
from loopmon.audit.retuning.recommendation import Recommendation
from loopmon.control.digits import number_text


@dataclass(frozen=True)
class Conclusion:
    verdict: Verdict
    reason: str
    action: str = ""


def reach_verdict(findings: tuple[Finding, ...], cleared: str | None) -> Conclusion:
    """Faults come first, and robustness outranks speed. A loop is `ok` only if an assessor has
    cleared it; otherwise the data cannot tell."""
    for verdict in FLAGGED_VERDICTS:
        for finding in findings:
            if finding.verdict == verdict:
                return Conclusion(verdict, finding.message, finding.action)
    if cleared:
        return Conclusion("ok", cleared)
    obstacles = [f for f in findings if f.bars_retune or f.voids_model]
    ranked = [f for f in findings if f.obstacle_rank is not None]
    obstacles += sorted(ranked, key=lambda finding: finding.obstacle_rank or 0)
    if obstacles:
        return Conclusion("unknown", obstacles[0].message, obstacles[0].action)
    return Conclusion("unknown", "No assessor could judge the tuning.")


def last_word(
    case: Case, conclusion: Conclusion, recommendation: Recommendation, task: TuningTask | None
) -> tuple[Conclusion, tuple[Finding, ...]]:
    """The conclusion and the findings, now that it is known what can be done."""
    conclusion, findings = _with_recommendation(
        conclusion, case.findings, recommendation, case.why_no_model
    )
    is_left_to_the_engineer = not (recommendation.retune or recommendation.relative)
    if conclusion.verdict == "aggressive" and is_left_to_the_engineer:
        action = " ".join([conclusion.action, *runaway_cautions(task, None)])
        conclusion = replace(conclusion, action=action)
    if case.rough_model and conclusion.verdict != "unknown":  # the rough model could tell after all
        findings = tuple(finding for finding in findings if finding.topic != "no_model")
    return conclusion, findings


def _with_recommendation(
    conclusion: Conclusion,
    findings: tuple[Finding, ...],
    recommendation: Recommendation,
    why_no_model: str | None,
) -> tuple[Conclusion, tuple[Finding, ...]]:
    """A loop is not blamed for a speed that no safe settings can improve on."""
    if conclusion.verdict not in ("sluggish", "aggressive"):
        return conclusion, findings
    if recommendation.retune:
        what = "cautious first step" if recommendation.retune.first_step else "proposed settings"
        action = f"Enter the {what}, then watch a small setpoint step."
        return replace(conclusion, action=action), findings
    if relative := recommendation.relative:
        times = [(name, time) for name, time in (("Ti", relative.ti), ("Td", relative.td)) if time]
        others = "".join(f", set {name} to {number_text(time)} s" for name, time in times)
        action = (
            f"Multiply the present gain by {relative.gain_factor:g}{others}, then watch a small "
            f"setpoint step. {recommendation.obstacle}"
        )
        return replace(conclusion, action=action), findings
    if recommendation.is_at_best:
        findings = tuple(
            replace(finding, verdict=None, action="") if finding.needs_remedy else finding
            for finding in findings
        )
        cleared = "As fast as is safe: robustness, noise or the output's range allow no better."
        conclusion = reach_verdict(findings, cleared)
    obstacle = recommendation.obstacle or why_no_model
    if conclusion.verdict != "ok" and obstacle:
        own = "" if conclusion.action == "Retune the loop." else f" {conclusion.action}"
        conclusion = replace(
            conclusion, action=f"No settings are proposed, because {obstacle}.{own}"
        )
    return conclusion, findings
