"""The retune of a level that rolls while other loops act with it.

The usual cure is a longer integral time. That lengthens the period, perhaps to that of another
loop, and the two then feed each other. With the gain raised as much, the period stays and the level
is still better damped.
"""

import math
from dataclasses import replace

from loopmon.api import Case, Model, margins, predict
from loopmon.api.behaviour import recorded_ringing
from loopmon.audit.result import Retune
from loopmon.audit.retuning.agreement import agreeing_family
from loopmon.audit.retuning.cautions import (
    MAY_BE_OUTSIDE,
    RESTS_ON_ROUTINE,
    change_cautions,
    model_cautions,
)
from loopmon.audit.retuning.recommendation import REFUTED, Recommendation
from loopmon.audit.retuning.safety import SafetyCheck, as_typed, asking_only_for_progress
from loopmon.audit.retuning.task import tuning_task

RULE = "same-period"
ROLLING = 1.5
"""The integral time, in radians of the swing, below which it makes the swing."""

_STEP = 1.4
_ADVICE = (
    f"Gain and integral time both rise to {_STEP:g} times what they were: the swing is better "
    "damped and keeps its period, but a little more noise reaches the output."
)
_CAUTION = (
    "Other loops act with this level, so the step is small. A longer integral time alone could "
    "move the swing on to another loop's period."
)


def rolls_among_others(case: Case, model: Model) -> bool:
    """Whether this is the cure for a flagged loop. A surge level is to keep its low gain, and a
    rule that the loop list pins is the engineer's choice."""
    loop, installed = case.loop, case.controller
    if not (loop.kind == "level" and loop.is_coupled and installed and installed.ti):
        return False
    if loop.objective == "averaging" or loop.rule:
        return False
    now = margins(loop.on_basis(model.process), installed)
    if not case.policy.retune_ms < now.ms < math.inf:  # a small step is no use to an unstable loop
        return False
    seen = recorded_ringing(case.trend, case.episodes)
    frequency = max(now.peak_frequency, 2 * math.pi / seen.period if seen else 0.0)
    return frequency * installed.ti < ROLLING


def seek_damping(case: Case, model: Model, is_routine: bool) -> Recommendation:
    """For a level that `rolls_among_others`, on a model from a test or from routine data."""
    installed = case.controller
    assert installed
    if not is_routine and agreeing_family(case, model).is_refuted:
        return Recommendation(obstacle=REFUTED)
    pid = as_typed(replace(installed, kc=_STEP * installed.kc, ti=_STEP * (installed.ti or 0)))
    usual = tuning_task(case, model)
    task = asking_only_for_progress(usual, installed, pid)
    proposal = SafetyCheck(task)(RULE, pid)
    if not (proposal.is_safe and proposal.prediction):
        obstacle = (
            "other loops act with this level, and a small rise in gain and integral time fails "
            f"the safety check: {proposal.lost_because}"
        )
        return Recommendation((proposal,), obstacle=obstacle)
    before = predict(task.process, installed)
    retune = Retune(RULE, pid, before, proposal.prediction, advice=(_ADVICE,))
    source = (RESTS_ON_ROUTINE, MAY_BE_OUTSIDE) if is_routine else model_cautions(model)
    cautions = (_CAUTION, *change_cautions(retune, usual), *source)
    return Recommendation((proposal,), replace(retune, cautions=cautions), task=task)
