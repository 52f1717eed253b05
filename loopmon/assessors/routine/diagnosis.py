"""From rival explanations to the one thing that routine data can say of a tuning, if anything."""

import math
from dataclasses import dataclass, replace
from typing import Literal, get_args

from loopmon.api import Declined, Nyquist, Pid, Process, margins
from loopmon.assessors.routine import leads
from loopmon.assessors.routine.explanations import Explainer, Explanation, TuningKind

Term = Literal["gain", "reset", "derivative"]

MAY_RUN_AWAY = ("temperature", None)
"""The kinds of loop that may hold an exothermic reaction."""

_SLOW_IS_RARER = 1.0  # than sound, among loops whose error has a peak
_IN_THE_RUNNING = 3.5  # behind the best
_SURELY_SLOW = 6.0
_IMPOSSIBLE = 99.0
_ROLLING = 1.2  # the integral time in radians of the swing; a sound level has over 2
_UNSEEN_DELAY = 0.8  # of its Ms: the fit of a rolling level shows little of its dead time
_WORST_DEVIANCE = 2.5
_CLEAR = 1.1  # the best fit must be this factor beyond a limit


@dataclass(frozen=True)
class Diagnosis:
    """`process` is the likeliest, with a positive gain on the controller's basis. The loop's `ms`,
    `slowness` (J over J*) and natural `period` are on it, but a slow loop has the least slowness
    that fits. `recovery` is the seconds that its errors last. A level `is_rolling` if integral
    action sets that period.

    `tuning` is None where the data cannot decide, though it may still show that the loop
    `is_damped`, or that it `is_lively`: no calm loop would give this spectrum. `margin` is the lead
    over the best rival, and `variants`, the other processes that the data allows, are given for a
    bad tuning.
    """

    process: Process
    ms: float
    slowness: float
    period: float
    is_rolling: bool
    recovery: float
    is_damped: bool = False
    is_lively: bool = False
    tuning: TuningKind | None = None
    margin: float = 0.0
    variants: tuple[Process, ...] = ()


def diagnose(
    explainer: Explainer, ms_limit: float, slowness_limit: float, is_cycling: bool
) -> Diagnosis:
    """`is_cycling` says that the trend shows a strong cycle. Raises Declined if no loop of any kind
    explains the spectrum."""
    rivals = explainer.rivals(ms_limit, slowness_limit)
    best = explainer.freed(min(rivals.values(), key=lambda fit: fit.cost)) if rivals else None
    if best is None or explainer.deviance(best) > _WORST_DEVIANCE:
        raise Declined("the error does not move as that of a plain loop under any tuning")
    least = min(fit.cost for fit in (best, *rivals.values()))
    behind = dict.fromkeys(get_args(TuningKind), _IMPOSSIBLE)
    behind |= {kind: rival.cost - least for kind, rival in rivals.items()}
    found = _described(explainer, best)
    calm = min(behind["sound"], math.inf if found.is_rolling else behind["slow"] + _SLOW_IS_RARER)
    found = replace(found, is_lively=calm > leads.NOT_CALM and best.ms > _UNSEEN_DELAY * ms_limit)
    if found.is_rolling and best.ms > _UNSEEN_DELAY * ms_limit:
        if behind["fragile"] > _IN_THE_RUNNING:
            return found
        fragile = best if best.ms > ms_limit else rivals["fragile"]
        return _if_it_rings(explainer, fragile, calm)
    if best.ms > _CLEAR * ms_limit:
        return _if_it_rings(explainer, best, calm)
    has_cycle = bool(explainer.spectrum.lines or best.outside_peak)
    has_cycle |= is_cycling and not explainer.spectrum.upsets
    if behind["fragile"] <= leads.needed_to_be_damped(explainer, has_cycle):
        return found
    found = replace(found, is_damped=True)
    if _CLEAR * best.ms >= ms_limit:
        return found
    is_brisk = behind["slow"] > leads.needed_to_be_brisk(explainer, best, found.period, has_cycle)
    if is_brisk and (best.slowness < slowness_limit or not explainer.has_speed):
        return replace(found, tuning="sound", margin=min(behind["slow"], behind["fragile"]))
    is_slow = behind["sound"] > leads.needed_to_be_slow(explainer, best, found.period, has_cycle)
    if not is_slow or best.slowness <= _CLEAR * slowness_limit:
        return found
    doubts = explainer.extremes(best)
    slowness = max(min(fit.slowness for fit in (best, *doubts)), slowness_limit)
    if behind["sound"] < _SURELY_SLOW:  # more gain must then be safe if the loop is sound after all
        doubts.append(rivals["sound"])
    variants = tuple(map(explainer.process, doubts))
    return replace(
        found, slowness=slowness, tuning="slow", variants=variants, margin=behind["sound"]
    )


def _described(explainer: Explainer, fit: Explanation) -> Diagnosis:
    process, pid = explainer.process(fit), explainer.pid
    frequency = margins(process, pid).peak_frequency
    is_rolling = explainer.is_level and frequency * (pid.ti or math.inf) < _ROLLING
    recovery = fit.recovery * explainer.spectrum.dt
    return Diagnosis(process, fit.ms, fit.slowness, 2 * math.pi / frequency, is_rolling, recovery)


def _if_it_rings(explainer: Explainer, fit: Explanation, lead: float) -> Diagnosis:
    found = replace(_described(explainer, fit), is_lively=lead > leads.NOT_CALM)
    if lead <= leads.needed_to_ring(explainer, fit, found.period, found.is_rolling):
        return found
    variants = tuple(map(explainer.process, explainer.extremes(fit)))
    if explainer.expected.kind in MAY_RUN_AWAY:  # such a loop may ring for want of gain
        variants += tuple(explainer.runaways(fit, found.period))
    spectrum = explainer.spectrum
    is_beside = leads.FAR_SLOWER * fit.outside_peak / spectrum.dt > 2 * math.pi / found.period
    if found.is_rolling and is_beside:  # either peak may be its own, so name the one that is seen
        found = replace(found, period=spectrum.main_period)
    return replace(found, tuning="fragile", variants=variants, margin=lead)


def term_at_fault(process: Process, pid: Pid) -> Term:
    """The term whose weakening, alone, does most for the loop's damping."""
    weakened: dict[Term, Pid] = {"gain": replace(pid, kc=pid.kc / 2.5)}
    if pid.ti:
        weakened["reset"] = replace(pid, ti=pid.ti * 2.5)
    if pid.td:
        weakened["derivative"] = replace(pid, td=pid.td / 2.5)
    nyquist = Nyquist([process])
    ms = {term: nyquist.worst_ms(trial.gains) for term, trial in weakened.items()}
    # Less gain weakens the other terms too, so it is blamed only if it does clearly more.
    ms["gain"] *= 1.25
    return min(ms, key=lambda term: ms[term])
