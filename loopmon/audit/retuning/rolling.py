"""The retune of a level that rolls while other loops act with it.

The usual cure is a longer integral time. That lengthens the period, perhaps to that of another
loop, and the two then feed each other. With the gain raised as much, the period stays and the level
is still better damped.
"""

import math
from dataclasses import replace

import numpy as np

from loopmon.api import Case, Model, Nyquist, TuningTask, margins, predict
from loopmon.audit.result import Retune
from loopmon.audit.retuning.advice import changes_in_words
from loopmon.audit.retuning.cautions import RESTS_ON_ROUTINE, model_cautions
from loopmon.audit.retuning.recommendation import Recommendation
from loopmon.audit.retuning.safety import SafetyCheck, as_typed
from loopmon.audit.retuning.task import tuning_task
from loopmon.control.pid import Pid, noise_gain

RULE = "same-period"

_ROLLING = 1.5  # the integral time in radians of the swing; a sound level has over 2
_STEP = 1.4
_PROGRESS = 0.95  # of the present Ms
_CAUTION = (
    "Other loops act with this level, so its gain and integral time rise together, by a small "
    "step. That damps the swing without moving it on to another loop's period. The next audit may "
    "go further."
)


def rolls_among_others(case: Case, model: Model) -> bool:
    loop, installed = case.loop, case.controller
    if not (loop.kind == "level" and loop.is_coupled and installed and installed.ti):
        return False
    frequency = margins(loop.on_basis(model.process), installed).peak_frequency
    return frequency * installed.ti < _ROLLING


def seek_damping(case: Case, model: Model, is_routine: bool) -> Recommendation:
    """For a level that `rolls_among_others`, on a model from a test or from routine data."""
    installed = case.controller
    assert installed
    pid = as_typed(replace(installed, kc=_STEP * installed.kc, ti=_STEP * (installed.ti or 0)))
    task = _asking_only_for_progress(tuning_task(case, model), installed)
    proposal = SafetyCheck(task)(RULE, pid)
    if not (proposal.is_safe and proposal.prediction):
        obstacle = (
            "other loops act with this level, and a small rise in gain and integral time fails "
            f"the safety check: {proposal.lost_because}"
        )
        return Recommendation((proposal,), obstacle=obstacle)
    before, advice = predict(task.process, installed), tuple(changes_in_words(installed, pid))
    cautions = (_CAUTION, *((RESTS_ON_ROUTINE,) if is_routine else model_cautions(model)))
    retune = Retune(RULE, pid, before, proposal.prediction, advice=advice, cautions=cautions)
    return Recommendation((proposal,), retune, task=task)


def _asking_only_for_progress(task: TuningTask, installed: Pid) -> TuningTask:
    """So slight a step cannot meet the usual limits on a level that rolls hard. It must lower Ms on
    every process that the data allows, and may raise nothing by more than its own size."""
    limits = task.limits
    now = _PROGRESS * Nyquist([task.process, *limits.variants]).ms(installed.gains)
    if np.isfinite(now).all():
        ms, anywhere = max(limits.ms, float(now[0])), max(limits.ms_uncertain, float(now.max()))
        limits = replace(limits, ms=ms, ms_uncertain=anywhere)
    noise = max(limits.noise_gain, noise_gain(installed.gains, limits.sample_time))
    crossover = limits.crossover * math.sqrt(_STEP)
    limits = replace(limits, progress=_PROGRESS, noise_gain=noise, crossover=crossover)
    return replace(task, limits=limits)
