"""A second opinion on a test that was made while other loops moved too.

Their moves pass for part of the loop's answer, as dead time, gain or overshoot. They seldom spoil
the rest of the window in the same way, so a verdict stands only if that agrees.
"""

from dataclasses import replace

from loopmon.api import Case
from loopmon.assessors.routine.diagnosis import Diagnosis
from loopmon.assessors.routine.regulation import regulation_of

_CALM = 0.8  # of the limit on Ms, for an estimate from routine data


def may_be_calm_despite_its_test(case: Case) -> bool:
    """Whether the whole record, if it can be judged at all, would suit a calm loop too."""
    routine = _routine(case) if case.loop.neighbours.is_linked else None
    return routine is not None and not routine.is_lively


def may_ring_despite_its_test(case: Case, tested_ms: float | None) -> bool:
    """Whether the whole record fails to bear out that the loop is robust. A sharp model that is
    well clear of the limit needs no support, and only must not be contradicted."""
    if not case.loop.is_coupled:
        return False
    routine, limit = _routine(case), case.policy.aggressive_ms
    if case.model and not case.model.is_rough and (tested_ms or 0.0) < _CALM * limit:
        return routine is not None and routine.is_lively and routine.ms > limit
    return routine is None or routine.ms > _CALM * limit


def _routine(case: Case) -> Diagnosis | None:
    return regulation_of(replace(case, model=None)).diagnosis
