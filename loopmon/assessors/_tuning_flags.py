"""The policy by which a loop's tuning is flagged."""

import math
from typing import Literal

from loopmon.api import Case, Finding, Model, Performance, Pid, Prediction, margins, number_text
from loopmon.api.behaviour import RecordedSteps, recorded_ringing
from loopmon.assessors.routine.among_loops import may_be_calm_despite_its_test

_RETUNE = "Retune the loop."
_ROBUST_MS = 1.4  # a loop this robust cannot be too fast
_MODEL_SLACK = 1.25  # how far the simulated IAE may fall short of the measured one
# Shares of the limit on overshoot that the model must reach, for repeated steps and for one.
_SUPPORT, _SUPPORT_FOR_ONE_STEP = 0.6, 0.9
_SURELY_SLOW = 0.8  # of the limit: sound tunings stay below this


def contradiction(
    case: Case, prediction: Prediction, steps: RecordedSteps | None
) -> Finding | None:
    """Settings that would ring or run away on the model, while the real loop is calm."""
    if prediction.margins.ms <= case.policy.aggressive_ms:
        return None
    if recorded_ringing(case.trend, case.episodes):
        return None
    if steps:
        expected = prediction.setpoint.overshoot if prediction.setpoint else 1.0
        is_calm = expected > 0.3 and steps.figures.overshoot + steps.noise_band < expected / 3
    else:
        is_calm = not prediction.margins.is_stable
        is_calm &= case.trend.regulating.mean() > 0.5 and not case.trend.saturated.any()
    if not is_calm or any(finding.code == "oscillation" for finding in case.findings):
        return None
    return Finding(
        "settings_mismatch",
        f"With {case.controller} the model would swing hard, but the real loop is calm, so the "
        "settings or the model must be wrong.",
        "Read the settings and the PV span off the controller, and correct the loop list.",
        bars_retune=True,
        topic="settings_mismatch",
    )


def fragility(case: Case, model: Model, pid: Pid, prediction: Prediction) -> Finding | None:
    ms, limit = prediction.margins.ms, _limit(case, "aggressive", case.policy.aggressive_ms)
    if ms <= limit:
        return None
    # Half a standard error in the loop's favour must not be enough to clear it.
    process = case.loop.on_basis(model.process).scaled(model.highest_gain_factor)
    if margins(process.scaled(1 / (1 + model.response_error / 4)), pid).ms <= limit:
        return None
    if not prediction.margins.is_stable:
        message = "The loop is at or beyond its stability limit on the identified model."
        return Finding("fragile", message, _RETUNE, "aggressive")
    where = " where the process gain is highest" if model.gain_curve else ""
    message = (
        f"Too close to instability: Ms is {ms:.2f}{where}; the limit is "
        f"{case.policy.aggressive_ms:g}."
    )
    return Finding("fragile", message, _RETUNE, "aggressive", {"ms": ms})


def ringing(case: Case, prediction: Prediction | None = None) -> Finding | None:
    """What was recorded outranks any model. A well-damped loop also rings with its neighbour."""
    seen = recorded_ringing(case.trend, case.episodes)
    if not seen or seen.decay_ratio <= _limit(
        case, "aggressive", case.policy.aggressive_decay_ratio
    ):
        return None
    message = (
        f"The loop rings after a move, for {seen.cycles:.0f} cycles of {number_text(seen.period)} "
        "s "
        f"or more: each swing is {seen.decay_ratio:.0%} of the one before."
    )
    evidence = {"decay_ratio": seen.decay_ratio, "ringing_period": seen.period}
    if _only_passes_it_on(case, prediction):
        others = ", ".join(case.loop.neighbours.interacting) or "the loops around it"
        action = f"Its own tuning may not be the cause, so look at {others} first."
        return Finding("ringing", message, action, evidence=evidence, bars_retune=True)
    return Finding("ringing", message, _RETUNE, "aggressive", evidence)


def _only_passes_it_on(case: Case, prediction: Prediction | None) -> bool:
    if prediction is None:
        return may_be_calm_despite_its_test(case)
    is_robust = prediction.margins.ms < case.policy.aggressive_ms
    return is_robust and bool(case.loop.neighbours.interacting)


def overshoot(
    case: Case, steps: RecordedSteps | None, prediction: Prediction | None
) -> Finding | None:
    """A load can make one step overshoot, so the model or the other steps must agree."""
    limit = _limit(case, "aggressive", case.policy.aggressive_overshoot)
    if steps is None or steps.figures.overshoot - steps.noise_band <= limit:
        return None
    is_repeated = steps.repeated_overshoot > limit
    is_sharp = prediction and case.model and not case.model.is_rough
    if case.loop.neighbours.interacting and not (is_repeated and is_sharp):
        return None  # their moves pass for overshoot
    if prediction and prediction.setpoint:
        support = _SUPPORT if is_repeated else _SUPPORT_FOR_ONE_STEP
        if prediction.setpoint.overshoot < support * limit:
            return None
    elif not is_repeated:
        return None
    size = steps.figures.overshoot
    message = f"Setpoint steps overshoot by {size:.0%}."
    return Finding("overshoot", message, _RETUNE, "aggressive", {"overshoot": size})


def slow_limit(case: Case, is_integrating: bool) -> float:
    policy = case.policy
    limit = policy.sluggish_ratio_integrating if is_integrating else policy.sluggish_ratio
    return _limit(case, "sluggish", limit)


def slowness(
    case: Case,
    performance: Performance,
    prediction: Prediction | None,
    is_integrating: bool,
    likely_ratio: float = 0.0,
) -> Finding | None:
    """Too far above J*: by the general limit, or by position for a tight loop.

    A rough model's ratio is a lower bound. It is enough that this is beyond that of sound tunings,
    if the `likely_ratio` is beyond the limit.
    """
    policy, ratio, best = case.policy, performance.iae_ratio, performance.optimum
    if ratio is None or best is None:
        return None
    # A step that saturated or met a disturbance is slow through no fault of the tuning.
    simulated = (prediction and prediction.setpoint and prediction.setpoint.iae) or math.inf
    agreed = min(ratio, _MODEL_SLACK * simulated / best.iae)
    is_exact = prediction and case.model and case.model.delay_is_resolved
    comparison = (
        f"{'' if is_exact else 'at least '}{ratio:.{0 if ratio >= 10 else 1}f} times the least "
        "that this controller can reach"
    )
    evidence, limit = {"iae_ratio": ratio}, slow_limit(case, is_integrating)
    if agreed > limit or (agreed > _SURELY_SLOW * limit and likely_ratio > limit):
        message = f"Slow: the IAE of a setpoint step is {comparison}."
        return Finding("slow_response", message, _RETUNE, "sluggish", evidence, needs_remedy=True)
    if case.loop.objective != "tight" or prediction is None:
        return None
    is_fast = performance.position == "too_fast" and prediction.margins.ms > _ROBUST_MS
    verdict: Literal["aggressive", "sluggish"] = "aggressive" if is_fast else "sluggish"
    if agreed <= 1 + _limit(case, verdict, policy.tight_ratio - 1):
        return None
    message = f"Too {'fast' if is_fast else 'slow'} for a tight loop: the IAE is {comparison}."
    return Finding("off_band", message, _RETUNE, verdict, evidence, needs_remedy=True)


def _limit(case: Case, verdict: str, limit: float) -> float:
    """A loop that is already flagged has to get clear of the limit, so that it does not flap."""
    return limit * (1 - case.policy.hysteresis) if case.previous_verdict == verdict else limit
