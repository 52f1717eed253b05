"""A second opinion on a test that was made while other loops moved too.

Their moves pass for part of the loop's answer, as dead time, gain or overshoot. They seldom spoil
the rest of the window in the same way, so a verdict stands only if that agrees. Tests that repeat
each other closely need no support: they are the better witness.
"""

import math
from dataclasses import replace

from loopmon.api import Case
from loopmon.assessors.routine.diagnosis import Diagnosis
from loopmon.assessors.routine.expectations import LONGEST_DELAY
from loopmon.assessors.routine.regulation import regulation_of

_SHARP, _VAGUE = 0.25, 0.5  # the error of a model's response
_UNUSUAL = 2.0  # times the longest usual dead time
_CALM = 0.8  # of the limit on Ms, for an estimate from routine data


def may_be_spoilt(case: Case) -> bool:
    """Whether other loops act with this one, and its tests do not vouch for each other."""
    model = case.model
    is_sharp = model and model.is_validated and model.response_error < _SHARP
    return case.loop.neighbours.is_linked and (not is_sharp or _has_unusual_delay(case))


def may_be_calm_despite_its_test(case: Case) -> bool:
    """Whether the whole record, if it can be judged at all, would suit a calm loop too."""
    routine = routine_diagnosis(case) if may_be_spoilt(case) else None
    return routine is not None and not routine.is_lively


def may_be_worse_than_its_test(case: Case, tested_ms: float | None, is_cleared: bool) -> bool:
    """Whether the whole record fails to bear out that the loop is robust, or finds a cleared loop
    slow. A trusted model that is well clear of the limit only must not be contradicted."""
    if not (may_be_spoilt(case) and (case.loop.is_coupled or _has_unusual_delay(case))):
        return False
    routine, limit = routine_diagnosis(case), case.policy.aggressive_ms
    if is_cleared and routine and routine.tuning == "slow":
        return True
    if case.model is None or case.model.is_rough:
        return routine is None or routine.ms > _CALM * limit
    if routine is None:
        return (tested_ms or 0.0) > _CALM * limit or case.model.response_error > _VAGUE
    return routine.is_lively and routine.ms > limit


def _has_unusual_delay(case: Case) -> bool:
    """Another loop's move that comes a while after each step looks just like a late answer."""
    usual = LONGEST_DELAY.get(case.loop.kind or "", math.inf)
    usual += case.loop.neighbours.slave_lag or 0.0
    return case.model is not None and case.model.process.effective_delay > _UNUSUAL * usual


def routine_diagnosis(case: Case) -> Diagnosis | None:
    """What the window says of the tuning, with no regard to the model from its tests."""
    return regulation_of(replace(case, model=None)).diagnosis
