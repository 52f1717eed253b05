"""From a loop's model and habits to the retune that is worth making, if there is one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from loopmon.api import Case, Model, Pid, Prediction, Rule, TuningTask, Verdict, predict
from loopmon.audit.plugins.guard import Guard
from loopmon.audit.result import Controller, Proposal, RelativeRetune, Retune
from loopmon.audit.retuning.advice import advise
from loopmon.audit.retuning.agreement import agreeing_family
from loopmon.audit.retuning.benefit import is_at_best, is_worthwhile, overall_error
from loopmon.audit.retuning.cautions import change_cautions, model_cautions
from loopmon.audit.retuning.overshoot import ramp_time, with_setpoint_weight
from loopmon.audit.retuning.safety import SafetyCheck, halfway, weigh_rules
from loopmon.audit.retuning.task import tuning_task
from loopmon.audit.retuning.units import UnitDoubt, as_multiple
from loopmon.control.limits import largest_change
from loopmon.control.nearby import distance
from loopmon.control.pid import noise_gain

REFUTED = "the model does not ring as the loop was seen to"

_LARGE_CHANGE = 2.0  # in any gain; beyond it a halfway step is offered
# Shares of the present Ms that a bounded step aims for, where it cannot cure outright.
_PROGRESS = (0.5, 0.7)


@dataclass(frozen=True)
class Recommendation:
    """`obstacle` says why there is no retune. `is_at_best` says that no settings within the limits
    are clearly better than the installed ones, whichever rules are in use. A
    `relative` retune stands in for one whose unit is in doubt, and `task` is what the retune was
    checked against."""

    proposals: tuple[Proposal, ...] = ()
    retune: Retune | None = None
    obstacle: str | None = None
    is_at_best: bool = False
    relative: RelativeRetune | None = None
    task: TuningTask | None = None


def seek_retune(
    case: Case, model: Model, rules: Sequence[Rule], guard: Guard, verdict: Verdict
) -> Recommendation:
    if agreeing_family(case, model).is_refuted:
        return Recommendation(obstacle=REFUTED)
    if verdict == "sluggish" and model.is_rough and case.loop.neighbours.slaves:
        return Recommendation(obstacle="the model is too rough to make a master faster on")
    task = replace(tuning_task(case, model), is_screening=len(rules) > 1)
    before = predict(task.process, case.controller) if case.controller else None
    only_overshoots = verdict == "aggressive" and before and _only_overshoots(case, before)
    recommendation = Recommendation()
    if not (only_overshoots and before and _needs_its_gain(task, before)):
        recommendation = _by_feedback(case, task, before, rules, guard, verdict)
    if only_overshoots and before and not recommendation.retune:
        recommendation = replace(
            recommendation, retune=_by_setpoint_weight(task, before), task=task
        )
    if retune := recommendation.retune:
        cautions = (*model_cautions(model), *change_cautions(retune, task))
        return Recommendation(
            recommendation.proposals, replace(retune, cautions=cautions), task=recommendation.task
        )
    if before and not model.is_rough and is_at_best(case, task, before, verdict):
        obstacle = "no safe settings are clearly better than the installed ones"
        return Recommendation(recommendation.proposals, obstacle=obstacle, is_at_best=True)
    return replace(
        recommendation, obstacle=recommendation.obstacle or "the loop needs its gain to stay stable"
    )


def without_numbers(
    recommendation: Recommendation, installed: Controller | None, doubt: UnitDoubt
) -> Recommendation:
    """No settings, not even those of the rules that lost, and at most a multiple of the gain."""
    if recommendation.retune and installed and doubt.allows_multiple:
        relative = as_multiple(recommendation.retune, installed, doubt)
        return Recommendation(
            obstacle=f"{doubt.finding.message} {doubt.finding.action}", relative=relative
        )
    message = doubt.finding.message
    return Recommendation(
        obstacle=message[0].lower() + message[1:-1], is_at_best=recommendation.is_at_best
    )


def _only_overshoots(case: Case, before: Prediction) -> bool:
    step, is_robust = before.setpoint, before.margins.ms <= case.policy.aggressive_ms
    is_meant_to = case.loop.objective == "averaging"
    limit = case.policy.aggressive_overshoot / 2
    return is_robust and not is_meant_to and step is not None and step.overshoot > limit


def _needs_its_gain(task: TuningTask, before: Prediction) -> bool:
    """With sound margins, or on what may be an integrator, less gain cures no overshoot safely."""
    may_integrate = any(other.is_integrating for other in (task.process, *task.limits.variants))
    return may_integrate or before.margins.ms <= task.limits.ms


def _by_setpoint_weight(task: TuningTask, before: Prediction) -> Retune | None:
    installed = task.limits.installed
    if not (installed and (pid := with_setpoint_weight(task.process, installed))):
        return None
    advice = ("Gain and times stay as they are, so the loop answers upsets as it does now.",)
    after, ramp = predict(task.process, pid), ramp_time(task.process, installed)
    return Retune("setpoint-weight", pid, before, after, advice=advice, ramp_time=ramp)


def _by_feedback(
    case: Case,
    task: TuningTask,
    before: Prediction | None,
    rules: Sequence[Rule],
    guard: Guard,
    verdict: Verdict,
) -> Recommendation:
    proposals = _proposals(case, task, rules, guard)
    is_bounded = math.isfinite(task.limits.change) or task.limits.least_kc > 0
    for progress in _PROGRESS if verdict == "aggressive" and is_bounded else ():
        if not any(proposal.is_safe for proposal in proposals):
            task = replace(task, limits=replace(task.limits, progress=progress))
            proposals = _proposals(case, task, rules, guard)
    safe = _in_order_of_merit([p for p in proposals if p.is_safe], case, verdict)
    if not safe:
        return Recommendation(proposals, obstacle="no rule's settings passed the safety check")
    best = next(
        (p for p in safe if is_worthwhile(p.pid, p.prediction, before, case, verdict)), None
    )
    passed_over = safe[: safe.index(best)] if best else safe
    proposals = _led_by(best, proposals, passed_over, _why_not_first(case, verdict))
    if not (best and best.pid and best.prediction):
        obstacle = "no rule's safe settings are clearly better than the installed ones"
        return Recommendation(proposals, obstacle=obstacle)
    step = case.controller and _first_step(case.controller, best.pid, task)
    retune = Retune(
        best.rule, best.pid, before, best.prediction, advice=advise(case, best.pid, task)
    )
    if step:
        retune = replace(retune, first_step=step.pid, first_step_after=step.prediction)
    return Recommendation(proposals, retune, task=task)


def _in_order_of_merit(safe: list[Proposal], case: Case, verdict: Verdict) -> list[Proposal]:
    """They come with the least error first, which is what a slow loop wants."""
    installed = case.controller
    if case.loop.objective == "averaging":
        return sorted(safe, key=lambda p: p.pid.kc if p.pid else math.inf)
    if verdict == "aggressive" and installed:
        return sorted(safe, key=lambda p: distance(installed, p.pid) if p.pid else math.inf)
    return safe


def _why_not_first(case: Case, verdict: Verdict) -> str | None:
    if case.loop.objective == "averaging":
        return "it moves the valve more"
    return "it changes the settings more" if verdict == "aggressive" and case.controller else None


def _proposals(
    case: Case, task: TuningTask, rules: Sequence[Rule], guard: Guard
) -> tuple[Proposal, ...]:
    """The rules' checked settings with their output noise; as PI where that beats a noisy PID."""
    proposals = weigh_rules(task, rules, guard)
    if task.terms == "pid" and _derivative_is_the_obstacle(proposals, task):
        without = weigh_rules(replace(task, terms="pi"), rules, guard)
        if without and without[0].is_safe and _is_better(without[0], proposals[0]):
            proposals = without
    per_gain, sample_time = (
        case.policy.output_noise / task.limits.noise_gain,
        task.limits.sample_time,
    )
    return tuple(
        replace(p, output_noise=per_gain * noise_gain(p.pid.gains, sample_time)) if p.pid else p
        for p in proposals
    )


def _led_by(
    best: Proposal | None,
    proposals: tuple[Proposal, ...],
    passed_over: list[Proposal],
    why_not_first: str | None,
) -> tuple[Proposal, ...]:
    """The chosen proposal first, and every other with the reason why it lost."""

    def reason(loser: Proposal) -> str:
        if loser in passed_over:
            return "it is not clearly better than the installed settings"
        return (loser.is_safe and why_not_first) or loser.lost_because or "it is no better"

    losers = tuple(replace(p, lost_because=reason(p)) for p in proposals if p is not best)
    return (replace(best, lost_because=None), *losers) if best else losers


def _derivative_is_the_obstacle(proposals: tuple[Proposal, ...], task: TuningTask) -> bool:
    """Whether no PID is safe or the best is held back by noise, so that a PI may do better."""
    if not proposals or not proposals[0].is_safe or proposals[0].pid is None:
        return True
    limits = task.limits
    return noise_gain(proposals[0].pid.gains, limits.sample_time) > 0.9 * limits.noise_gain


def _is_better(proposal: Proposal, rival: Proposal) -> bool:
    if not (rival.is_safe and rival.prediction and proposal.prediction):
        return True
    return overall_error(proposal.prediction) < overall_error(rival.prediction)


def _first_step(installed: Pid, target: Pid, task: TuningTask) -> Proposal | None:
    """Half of a large change, if that passes the same check."""
    if installed.form != target.form or largest_change(installed, target) < _LARGE_CHANGE:
        return None
    step = SafetyCheck(task)("", halfway(installed, target))
    return step if step.is_safe else None
