"""Every rule proposes; one shared check decides what is safe, and the best survivor wins."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from loopmon.api import Declined, InputError, Nyquist, Pid, Rule, TuningTask, margins, predict
from loopmon.audit.plugins.guard import Guard
from loopmon.audit.result import Proposal
from loopmon.control.digits import significant
from loopmon.control.limits import Limits, LimitTest
from loopmon.control.pid import noise_gain

_PROGRESS, _ROUNDING = 0.95, 1.02  # of an Ms
_NEGLIGIBLE_DERIVATIVE = 0.05  # of the dead time: it would pass noise and do nothing else


def weigh_rules(task: TuningTask, rules: Sequence[Rule], guard: Guard) -> tuple[Proposal, ...]:
    """Each rule's settings, as they would be typed into the loop, checked against `task.limits`.

    Safe proposals come first, by the product of setpoint and load IAE; the first is the winner.
    """
    check = SafetyCheck(task)
    proposals = sorted((_proposal(rule, check, guard) for rule in rules), key=_rank)
    best = _cost(proposals[0]) if proposals else math.inf
    return tuple(
        replace(proposal, lost_because=_slower_by(_cost(proposal), best))
        if proposal.is_safe and place
        else proposal
        for place, proposal in enumerate(proposals)
    )


class SafetyCheck:
    """Simulates settings on the model and across its uncertainty, for setpoint and load."""

    def __init__(self, task: TuningTask) -> None:
        self.task = task
        self._test = LimitTest(task.process, task.limits)

    def __call__(self, rule: str, pid: Pid) -> Proposal:
        prediction = predict(self.task.process, pid)
        objection, worst_ms = self._test.objection(pid, prediction), self._test.worst_ms(pid)
        return Proposal(rule, pid, prediction, worst_ms, None, objection is None, objection)


def as_typed(pid: Pid) -> Pid:
    """Three significant digits: what is checked is what an engineer will enter."""
    return replace(
        pid, kc=significant(pid.kc), ti=pid.ti and significant(pid.ti), td=significant(pid.td)
    )


def halfway(installed: Pid, target: Pid) -> Pid:
    """The geometric mean of each setting. A term that only one of them has is the target's."""
    if installed.form != target.form:
        return target

    def mean(old: float | None, new: float) -> float:
        return math.sqrt(old * new) if old else new

    kc, td = mean(installed.kc, target.kc), mean(installed.td, target.td)
    return as_typed(replace(target, kc=kc, ti=target.ti and mean(installed.ti, target.ti), td=td))


def allowing_present_noise(limits: Limits, installed: Pid) -> Limits:
    """A fast cycle passes for noise, which must not bar settings that are quieter than today's."""
    present = noise_gain(installed.gains, limits.sample_time)
    return replace(limits, noise_gain=max(limits.noise_gain, present))


def asking_only_for_progress(task: TuningTask, installed: Pid, step: Pid) -> TuningTask:
    """A small `step` cannot meet the usual limits in a loop that rings hard. They give way if it
    lowers Ms on every process on which it misses them, and adds neither overshoot nor noise."""
    today = predict(task.process, installed).setpoint
    overshoot = max(task.limits.overshoot, today.overshoot if today else math.inf)
    limits = replace(allowing_present_noise(task.limits, installed), overshoot=overshoot)
    family = Nyquist([task.process, *limits.variants], 100)
    now, then = family.ms(installed.gains), family.ms(step.gains)
    usual = np.array([limits.ms, *[limits.ms_uncertain] * len(limits.variants)])
    if not (np.isfinite(then).all() and (then <= np.maximum(usual, _PROGRESS * now)).all()):
        return replace(task, limits=limits)
    ms = max(limits.ms, _ROUNDING * max(float(then[0]), margins(task.process, step).ms))
    anywhere = max(limits.ms_uncertain, _ROUNDING * float(then.max()))
    return replace(task, limits=replace(limits, ms=ms, ms_uncertain=anywhere))


def _proposal(rule: Rule, check: SafetyCheck, guard: Guard) -> Proposal:
    task = check.task
    try:
        pid = guard.call(rule, partial(rule.propose, task), Pid).in_form(task.form)
    except (Declined, InputError) as reason:
        return Proposal(rule.name, lost_because=str(reason))
    td = pid.td if pid.td > _NEGLIGIBLE_DERIVATIVE * task.process.delay else 0.0
    pid = as_typed(replace(task.template, kc=pid.kc, ti=pid.ti, td=td))
    had_derivative = task.limits.installed and task.limits.installed.td
    if pid.td and task.terms != "pid" and not (task.terms == "p" and had_derivative):
        return Proposal(rule.name, pid, lost_because="it adds derivative action")
    if (pid.ti is None) != (task.terms == "p"):
        change = "drops" if pid.ti is None else "adds"
        return Proposal(rule.name, pid, lost_because=f"it {change} integral action")
    return check(rule.name, pid)


def _cost(proposal: Proposal) -> float:
    prediction = proposal.prediction
    if not (prediction and prediction.setpoint and proposal.pid):
        return math.inf
    if prediction.setpoint.iae and prediction.load_iae:
        return prediction.setpoint.iae * prediction.load_iae
    return 1 / proposal.pid.kc**2  # without integral action, more gain means less offset


def _rank(proposal: Proposal) -> tuple[bool, bool, float]:
    return not proposal.is_safe, proposal.pid is None, _cost(proposal)


def _slower_by(cost: float, best: float) -> str:
    excess = math.sqrt(cost / best) - 1
    return f"it leaves {excess:.0%} more error" if excess >= 0.005 else "it is no better"
