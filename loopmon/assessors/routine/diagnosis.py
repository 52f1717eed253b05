"""From rival explanations to the one thing that routine data can say of a tuning, if anything.

The margins are differences in log-likelihood, chosen on the fleets of benchmarks/routine.py and
the days of benchmarks/plant.py.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from loopmon.api import Declined, Nyquist, Pid, Process, margins
from loopmon.assessors.routine.explanations import Explainer, Explanation, Tuning

Term = Literal["gain", "reset", "derivative"]

MAY_RUN_AWAY = ("temperature", None)
"""The kinds of loop that may hold an exothermic reaction."""

# The leads that a kind of tuning needs over its rivals.
_RINGS, _RINGS_ABOVE_CYCLE, _RINGS_WHEN_MOVED = 2.5, 3.5, 8.0
_ROLLS, _ROLLS_BRIEFLY = 2.0, 8.0  # the period of a rolling level says by itself how damped it is
_DOES_NOT_RING, _DOES_NOT_RING_BESIDE_SWINGS, _DOES_NOT_RING_AMONG_LOOPS = 2.5, 5.0, 10.0
_NOT_SLOW, _NOT_SLOW_ABOVE_CYCLE, _SPEED_BESIDE_CYCLE = 1.25, 2.0, 4.0
_SLOW, _SLOW_IN_UPSETS, _SLOW_UNDER_A_MASTER = 3.0, 2.0, 8.0

_FAR_SLOWER = 3.0  # than the loop rings: such a cycle leaves the loop's own peak in view
_SLOW_IS_RARER = 1.0  # than sound, among loops whose error has a peak
_DELAY_DOUBT = 3.0  # times the price of an unusual dead time
_IN_THE_RUNNING = 3.5  # behind the best
_IMPOSSIBLE = 99.0
_ROLLING = 1.2  # the integral time in radians of the swing; a sound level has over 2
_UNSEEN_DELAY = 0.8  # of its Ms: the fit of a rolling level shows little of its dead time
_WORST_DEVIANCE = 2.5
_FEWEST_PERIODS, _FEWEST_ROLLS, _MANY_ROLLS = 6.0, 2.0, 8.0
_LINE_LIKE_MS = 10.0  # so narrow a peak could be a weak line
_USUAL_SWING = 1.5  # times the usual gain, at the period at which a loop rings
_CLEAR = 1.1  # the best fit must be this factor beyond a limit


@dataclass(frozen=True)
class Diagnosis:
    """`process` is the likeliest, with a positive gain on the controller's basis. The loop's `ms`,
    `slowness` (J over J*) and natural `period` are on it, but a slow loop has the least slowness
    that fits. `recovery` is the seconds that its errors last. A level `is_rolling` if integral
    action sets that period.

    `tuning` is None where the data cannot decide, though it may still show that the loop
    `is_damped`. `margin` is the lead over the best rival, and `variants`, the other processes that
    the data allows, are given for a bad tuning.
    """

    process: Process
    ms: float
    slowness: float
    period: float
    is_rolling: bool
    recovery: float
    is_damped: bool = False
    tuning: Tuning | None = None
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
    behind = dict.fromkeys(get_args(Tuning), _IMPOSSIBLE)
    behind |= {kind: rival.cost - least for kind, rival in rivals.items()}
    found = _described(explainer, best)
    if found.is_rolling and best.ms > _UNSEEN_DELAY * ms_limit:
        if behind["fragile"] > _IN_THE_RUNNING:
            return found
        fragile = best if best.ms > ms_limit else rivals["fragile"]
        return _if_it_rings(explainer, fragile, behind["sound"])
    if best.ms > _CLEAR * ms_limit:
        return _if_it_rings(explainer, best, min(behind["sound"], behind["slow"] + _SLOW_IS_RARER))
    has_cycle = bool(explainer.spectrum.lines or best.outside_peak)
    has_cycle |= is_cycling and not explainer.spectrum.upsets
    if behind["fragile"] <= _needed_to_be_damped(explainer, has_cycle):
        return found
    found = replace(found, is_damped=True)
    if _CLEAR * best.ms >= ms_limit:
        return found
    is_brisk = behind["slow"] > _needed_to_be_brisk(explainer, best, found, has_cycle)
    if is_brisk and (best.slowness < slowness_limit or not explainer.has_speed):
        return replace(found, tuning="sound", margin=min(behind["slow"], behind["fragile"]))
    is_slow = behind["sound"] > _needed_to_be_slow(explainer, best, has_cycle)
    if not is_slow or best.slowness <= _CLEAR * slowness_limit:
        return found
    doubts = explainer.extremes(best)
    least = max(min(fit.slowness for fit in (best, *doubts)), slowness_limit)
    if behind["sound"] < 2 * _SLOW:  # more gain must then be safe if the loop is sound after all
        doubts.append(rivals["sound"])
    variants = tuple(map(explainer.process, doubts))
    return replace(found, slowness=least, tuning="slow", variants=variants, margin=behind["sound"])


def _described(explainer: Explainer, fit: Explanation) -> Diagnosis:
    process, pid = explainer.process(fit), explainer.pid
    frequency = margins(process, pid).peak_frequency
    is_rolling = explainer.is_level and frequency * (pid.ti or math.inf) < _ROLLING
    recovery = fit.recovery * explainer.spectrum.dt
    return Diagnosis(process, fit.ms, fit.slowness, 2 * math.pi / frequency, is_rolling, recovery)


def _needed_to_be_damped(explainer: Explainer, has_cycle: bool) -> float:
    """Other loops can bend a slow process into shapes that no fit has. A flow answers its valve
    before they can."""
    spectrum, expected = explainer.spectrum, explainer.expected
    if expected.has_neighbours and expected.kind != "flow":
        return _DOES_NOT_RING_AMONG_LOOPS
    if has_cycle or expected.has_neighbours or spectrum.setpoint or spectrum.has_few_swings:
        return _DOES_NOT_RING_BESIDE_SWINGS
    return _DOES_NOT_RING


def _needed_to_be_brisk(
    explainer: Explainer, fit: Explanation, found: Diagnosis, has_cycle: bool
) -> float:
    needed = _NOT_SLOW
    if has_cycle:
        is_far = 0 < _fastest_swing(explainer, fit) * _FAR_SLOWER < 2 * math.pi / found.period
        needed = _NOT_SLOW_ABOVE_CYCLE if is_far else _SPEED_BESIDE_CYCLE
    return needed + _DELAY_DOUBT * explainer.delay_price(fit)  # which would excuse any slowness


def _needed_to_be_slow(explainer: Explainer, fit: Explanation, has_cycle: bool) -> float:
    spectrum, expected = explainer.spectrum, explainer.expected
    is_swinging = fit.outside_peak and not spectrum.has_few_swings and spectrum.noise_share < 0.5
    if is_swinging and expected.has_neighbours and (expected.slave_lag or expected.kind != "flow"):
        return math.inf  # however slow on its own, it may have a part in its neighbours' swing
    if expected.has_master and expected.kind != "flow":
        return _SLOW_UNDER_A_MASTER  # whose answers to the same upsets look like a slow process
    if has_cycle:
        return _SPEED_BESIDE_CYCLE
    return _SLOW_IN_UPSETS if spectrum.upsets else _SLOW


def _fastest_swing(explainer: Explainer, fit: Explanation) -> float:
    """The highest frequency of what may be a cycle from outside, in rad/s; 0 if there is none."""
    spectrum = explainer.spectrum
    slow = 2 * math.pi / spectrum.main_period if spectrum.has_few_swings else 0.0
    return max(spectrum.lines_end, fit.outside_peak / spectrum.dt, slow)


def _if_it_rings(explainer: Explainer, fit: Explanation, lead: float) -> Diagnosis:
    found = _described(explainer, fit)
    if lead <= _needed_to_ring(explainer, fit, found):
        return found
    variants = tuple(map(explainer.process, explainer.extremes(fit)))
    if explainer.expected.kind in MAY_RUN_AWAY:  # such a loop may ring for want of gain
        variants += tuple(explainer.runaways(fit, found.period))
    spectrum = explainer.spectrum
    is_beside = _FAR_SLOWER * fit.outside_peak / spectrum.dt > 2 * math.pi / found.period
    if found.is_rolling and is_beside:  # either peak may be its own, so name the one that is seen
        found = replace(found, period=spectrum.main_period)
    return replace(found, tuning="fragile", variants=variants, margin=lead)


def _needed_to_ring(explainer: Explainer, fit: Explanation, found: Diagnosis) -> float:
    """The lead that a fragile loop needs. It grows with each sign of a cycle from outside."""
    spectrum, usual_gain = explainer.spectrum, explainer.expected.gain
    periods = spectrum.duration / found.period
    swing = _fastest_swing(explainer, fit)
    is_near = swing * _FAR_SLOWER > 2 * math.pi / found.period
    if (is_near and spectrum.lines) or periods < _FEWEST_ROLLS:
        return math.inf  # a line's skirt passes for a peak
    if found.is_rolling:  # few swings can be those of a slow load
        needed = _ROLLS if periods >= _MANY_ROLLS else _ROLLS_BRIEFLY
    else:
        # Only upsets or setpoint moves show which of two peaks, or what line, is the loop's own.
        is_unclear = (is_near or fit.ms > _LINE_LIKE_MS) and not (
            spectrum.upsets or spectrum.setpoint
        )
        if is_unclear or periods < _FEWEST_PERIODS:
            return math.inf
        needed = _RINGS_WHEN_MOVED if spectrum.setpoint else _RINGS_ABOVE_CYCLE if swing else _RINGS
        # A long enough dead time can put the loop's peak on any cycle.
        needed += _DELAY_DOUBT * explainer.delay_price(fit)
    if not usual_gain:
        return needed
    # An output that hardly moves is unlikely to be what swings the PV.
    gain = 1 / abs(explainer.pid.frequency_response(np.array([2 * math.pi / found.period]))[0])
    return needed + 2 * math.log(max(gain / usual_gain / _USUAL_SWING, 1.0)) ** 2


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
