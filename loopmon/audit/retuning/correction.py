"""A bounded correction for a loop that was judged without a test.

Routine data pins the process down only where the loop works now. So no rule designs afresh: the
installed settings are moved a short way, and checked on every process that the data allows.
"""

import math
from dataclasses import replace

from loopmon.api import Case, Declined, Model, Pid, TuningTask, Verdict, margins, predict
from loopmon.audit.result import Retune
from loopmon.audit.retuning.advice import changes_in_words
from loopmon.audit.retuning.cautions import MAY_BE_OUTSIDE, RESTS_ON_ROUTINE
from loopmon.audit.retuning.recommendation import Recommendation
from loopmon.audit.retuning.rolling import ROLLING
from loopmon.audit.retuning.safety import SafetyCheck, allowing_present_noise, as_typed
from loopmon.audit.retuning.task import BOUNDED_CHANGE, tuning_task
from loopmon.control.nearby import search_nearby

RULE = "routine-correction"

_MOST_GAIN_WHEN_RINGING = 1.2  # more could harm a sound loop that only passes ringing on
_MOST_RISE = 2.0  # a sound loop that was mistaken for a slow one stays stable
_AMONG_OTHERS = 1.7  # a change to one of several loops that act together shifts them all
_MARGIN_WHEN_SLOW = 1.1  # times the limit on Ms, which then holds on every process
_LEAST_RISE = 1.25
_PROGRESS = (None, 0.5, 0.65, 0.75)  # a full cure if there is one, else a step on the way

_PARTIAL = "This is a step on the way: a full cure would be more than routine data can vouch for."


def seek_correction(case: Case, model: Model, verdict: Verdict) -> Recommendation:
    installed = case.controller
    if installed is None:
        return Recommendation(obstacle="the installed settings are not known")
    is_slow = verdict == "sluggish"
    if is_slow and case.loop.is_coupled:
        return Recommendation(
            obstacle="other loops feel this one, and it takes a test to speed it up"
        )
    change = _MOST_RISE if is_slow else BOUNDED_CHANGE
    change = _AMONG_OTHERS if case.loop.neighbours.is_linked else change
    whole = _bounded(tuning_task(case, model), installed, change)
    if is_slow:  # the dead time that limits the gain is what routine data knows least
        most = min(whole.limits.ms_uncertain, _MARGIN_WHEN_SLOW * whole.limits.ms)
        whole = replace(whole, limits=replace(whole.limits, ms_uncertain=most))
    else:
        most = min(whole.limits.kc, _MOST_GAIN_WHEN_RINGING * installed.kc)
        least = installed.kc if _needs_its_gain(case, whole, installed) else whole.limits.least_kc
        whole = replace(whole, limits=replace(whole.limits, kc=most, least_kc=least))
    for progress in (None,) if is_slow else _PROGRESS:
        task = replace(whole, limits=replace(whole.limits, progress=progress))
        try:
            pid = search_nearby(task.process, task.limits, "fastest" if is_slow else "nearest")
        except Declined:
            continue
        proposal = SafetyCheck(task)(RULE, as_typed(pid))
        if not (proposal.is_safe and proposal.pid and proposal.prediction):
            continue
        if is_slow and _action(proposal.pid) < _LEAST_RISE * _action(installed):
            continue
        cautions = [RESTS_ON_ROUTINE, *[_PARTIAL] * bool(progress)]
        retune = Retune(
            RULE,
            proposal.pid,
            predict(task.process, installed),
            proposal.prediction,
            advice=tuple(changes_in_words(installed, proposal.pid)),
            cautions=tuple(cautions if is_slow else [*cautions, MAY_BE_OUTSIDE]),
        )
        return Recommendation((proposal,), retune, task=task)
    return Recommendation(
        obstacle="routine data leaves the process too uncertain for any change to be safe"
    )


def _needs_its_gain(case: Case, task: TuningTask, installed: Pid) -> bool:
    """Where integral action makes the swing, other loops may have made the process more like a
    level than it seems, and less gain would then be worse."""
    frequency = margins(task.process, installed).peak_frequency
    return case.loop.is_coupled and frequency * (installed.ti or math.inf) < ROLLING


def _bounded(task: TuningTask, installed: Pid, change: float) -> TuningTask:
    """Overshoot is left to a test: it depends on the slow part of the process, which is unseen."""
    change = min(change, task.limits.change)
    limits = replace(task.limits, installed=installed, change=change, overshoot=math.inf)
    return replace(task, limits=allowing_present_noise(limits, installed))


def _action(pid: Pid) -> float:
    return pid.ki or pid.kc
