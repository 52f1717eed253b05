"""What routine data shows of a loop's tuning, worked out once for all who speak of it."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from loopmon.api import Case, Declined, Trend
from loopmon.api.behaviour import (
    DOMINANT_SHARE,
    Spectrum,
    control_error,
    cycles_of,
    loop_spectrum,
    process_sign,
)
from loopmon.assessors._common import in_relay_test
from loopmon.assessors.routine.clipping import ClippedCycle, clipped_cycle
from loopmon.assessors.routine.diagnosis import MAY_RUN_AWAY, Diagnosis, diagnose
from loopmon.assessors.routine.expectations import LONGEST_DELAY, expectations_of
from loopmon.assessors.routine.explanations import Explainer

_DRIVING = 0.2  # of the error's amplitude: a setpoint that swings this much may drive a cycle
_BEYOND_USUAL = 3.0  # times the longest usual dead time, beyond which a cycle is not the loop's


@dataclass(frozen=True)
class Regulation:
    """Either a cycle that is `clipped`, or a `diagnosis` of the `spectrum` with the `sign` of the
    process gain, or the `obstacle` to both."""

    clipped: ClippedCycle | None = None
    spectrum: Spectrum | None = None
    diagnosis: Diagnosis | None = None
    sign: int = 1
    obstacle: str | None = None


_known: WeakKeyDictionary[Trend, tuple[object, Regulation]] = WeakKeyDictionary()


def regulation_of(case: Case) -> Regulation:
    if case.model:
        return Regulation(obstacle="a model says more")
    if any(finding.verdict == "fault" or finding.voids_model for finding in case.findings):
        return Regulation(obstacle="a fault distorts the data")
    terms = case.loop, case.controller, case.episodes, case.policy, case.previous_verdict
    if case.trend not in _known or _known[case.trend][0] != terms:
        _known[case.trend] = terms, _examined(case)
    return _known[case.trend][1]


def _examined(case: Case) -> Regulation:
    trend, loop, pid = case.trend, case.loop, case.controller
    if clipped := _clipped(case):
        return Regulation(clipped, obstacle="the output keeps reaching a limit")
    spectrum = None
    try:
        acting = pid and replace(pid, kc=pid.kc * loop.gain_scale)
        spectrum = loop_spectrum(trend, case.episodes, acting)
        if pid is None or acting is None:
            raise Declined("the installed settings are not known")
        sign = spectrum.action or process_sign(trend, acting)
        explainer = Explainer(spectrum, pid, expectations_of(case))
        is_cycling = any(cycle.power_share >= DOMINANT_SHARE for cycle in cycles_of(trend))
        found = diagnose(explainer, *_limits(case), is_cycling)
        return Regulation(None, spectrum, found, sign)
    except Declined as reason:
        return Regulation(spectrum=spectrum, obstacle=str(reason))


def _limits(case: Case) -> tuple[float, float]:
    """On Ms and on J over J*. A flagged loop has to get clear of its limit."""
    policy, last = case.policy, case.previous_verdict
    slowness = policy.sluggish_ratio
    if case.loop.kind == "level":  # the spectrum misses the overshoot, about 30% of a level's IAE
        slowness = 0.7 * policy.sluggish_ratio_integrating
    return (
        policy.aggressive_ms * (1 - policy.hysteresis * (last == "aggressive")),
        slowness * (1 - policy.hysteresis * (last == "sluggish")),
    )


def _clipped(case: Case) -> ClippedCycle | None:
    trend = case.trend
    if trend.sp is None:
        return None
    longest = LONGEST_DELAY.get(case.loop.kind or "", max(LONGEST_DELAY.values()))
    clipped = clipped_cycle(trend, _BEYOND_USUAL * longest, case.loop.kind in MAY_RUN_AWAY)
    if clipped is None:
        return None
    cycle = clipped.cycle
    is_driven = cycle.amplitude(trend.sp) > _DRIVING * cycle.amplitude(control_error(trend))
    return None if is_driven or in_relay_test(case)[cycle.active].mean() > 0.5 else clipped
