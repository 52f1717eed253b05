"""A verdict on the tuning as an engineer would see it on a trend, and what it rests on."""

from loopmon.api import Evidence, Finding
from loopmon.api.behaviour import DOMINANT_SHARE
from loopmon.audit.result import LoopResult
from loopmon.control.criteria import StepFigures
from loopmon.report import words
from loopmon.report.clock import Clock

EVIDENCE_LABELS: dict[Evidence, str] = {
    "test": "tested",
    "history": "earlier test",
    "routine": "routine data",
}

_TUNING_VERDICTS = ("ok", "sluggish", "aggressive")
_CLEARLY_SLOWER = 1.5
_PLAIN_OVERSHOOT = 0.15
_THIN_GAIN_MARGIN = 2.0


def symptom(result: LoopResult) -> str | None:
    """None where the reason is already what one sees, or where no step response backs it."""
    performance = result.performance
    if not performance or result.evidence == "routine" or result.loop.objective == "averaging":
        return None
    if any(finding.verdict and finding.topic != "step_response" for finding in result.findings):
        return None
    if result.verdict == "aggressive":
        margins = performance.margins
        is_stable = margins is not None and margins.is_stable
        return _wildness(performance.step, margins.gain_margin if margins and is_stable else None)
    if result.verdict == "sluggish" and performance.step:
        return _slowness(result, performance.step)
    if result.verdict == "ok" and performance.step and performance.step.time_to_90:
        time, overshoot = words.roughly(performance.step.time_to_90), performance.step.overshoot
        manner = f"with {overshoot:.0%} overshoot" if overshoot > 0.005 else "without overshoot"
        return f"Reaches a new setpoint in {time}, {manner}."
    return None


def headline(result: LoopResult) -> str:
    """One line for a list."""
    return symptom(result) or words.headline(result.reason)


def masking_cycle(result: LoopResult) -> Finding | None:
    """The cycle that makes much of the error of a loop that could not be judged."""
    cycles = (
        f for f in result.findings if f.topic == "oscillation" and result.verdict == "unknown"
    )
    return next((f for f in cycles if f.evidence.get("power_share", 0) >= DOMINANT_SHARE), None)


def evidence_of(result: LoopResult) -> Evidence | None:
    """Results of the first release do not say, but their model does."""
    if result.verdict not in _TUNING_VERDICTS:
        return None
    if result.evidence or not result.model:
        return result.evidence
    return "history" if result.model_is_kept else "test"


def evidence_label(result: LoopResult) -> str:
    evidence = evidence_of(result)
    return EVIDENCE_LABELS[evidence] if evidence else ""


def evidence_sentence(result: LoopResult, clock: Clock) -> str:
    evidence = evidence_of(result)
    if evidence == "test":
        return "The loop was moved in this window, and the verdict rests on how it answered."
    if evidence == "history":
        day = (
            f"on {clock.date(result.model.identified_at)}" if result.model else "on an earlier day"
        )
        return f"The verdict rests on how the loop answered when it was moved {day}."
    if evidence == "routine":
        return (
            "No clear test was made, so the verdict rests on how the loop deals with everyday "
            "upsets and noise. A clear setpoint step would say more."
        )
    return ""


def _slowness(result: LoopResult, step: StepFigures) -> str | None:
    """What is possible is what the checked retune does; the fragile optimum only stands in."""
    after = result.retune and result.retune.after.setpoint
    best = result.performance and result.performance.optimum
    reach = after.time_to_90 if after else best.time_to_90 if best else None
    how = " with the proposed settings" if after else ""
    for verb, now, possible in (
        ("reach", step.time_to_90, reach),
        ("settle at", step.settling_time, after.settling_time if after else None),
    ):
        if now and possible and now > _CLEARLY_SLOWER * possible:
            return (
                f"Takes {words.roughly(now)} to {verb} a new setpoint; "
                f"{words.roughly(possible)} is possible{how}."
            )
    return None


def _wildness(step: StepFigures | None, gain_margin: float | None) -> str | None:
    sentences = []
    if step and step.overshoot > _PLAIN_OVERSHOOT:
        settling = step.settling_time and f" and swings for {words.roughly(step.settling_time)}"
        sentences.append(f"Overshoots a new setpoint by {step.overshoot:.0%}{settling or ''}.")
    if gain_margin and 1.01 < gain_margin < _THIN_GAIN_MARGIN:
        sentences.append(f"About {gain_margin - 1:.0%} more gain would make it unstable.")
    return " ".join(sentences) or None
