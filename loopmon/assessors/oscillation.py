"""Oscillations, and whether each comes from the valve, the tuning or outside the loop."""

import math
from typing import Literal, NamedTuple

import numpy as np

from loopmon.api import Assessment, Assessor, Case, Finding, margins
from loopmon.api.behaviour import DOMINANT_SHARE, Cycle, control_error, cycles_of, find_cycles
from loopmon.api.signals import runs
from loopmon.assessors._common import duration_text, in_relay_test, pv_text, spans_of
from loopmon.assessors.routine.regulation import regulation_of

_SAME_PERIOD = 1.25  # periods within this factor are one
_NEAR_RESONANCE = 1.5  # the same between a cycle and a model's peak of sensitivity
_STEADY = 0.8  # share of the time in closed loop, below which a cycle comes and goes
_DRIVING = 0.5  # of the error's amplitude: a setpoint that swings this much drives the cycle
_WATCHED = 5  # periods in manual that show whether a cycle goes on
_SLIGHT_PV = 0.0025  # of the span: a smaller amplitude bothers nobody
_SLIGHT_TRAVEL, _WEARING_TRAVEL = 0.005, 0.1  # amplitudes, of the output's range
_SURVIVING = 0.25  # of its amplitude, below which a cycle has stopped in manual


class _Cause(NamedTuple):
    origin: Literal["valve", "tuning", "outside", "setpoint"] | None
    why: str
    action: str
    bars_retune: bool = False


_SEEK_SOURCE = (
    "Retuning will not cure it. Look upstream for a loop or machine with the same period."
)


class Oscillation(Assessor):
    """Finds sustained oscillations and says where each comes from, if the data can tell."""

    name = "oscillation"
    order = 35

    def assess(self, case: Case) -> Assessment:
        cycles = [cycle for cycle in cycles_of(case.trend) if not _is_a_test(case, cycle)]
        return Assessment(tuple(_finding(case, cycle) for cycle in cycles))


def _is_a_test(case: Case, cycle: Cycle) -> bool:
    """A relay, or a setpoint stepped to and fro, makes a cycle on purpose."""
    if in_relay_test(case)[cycle.active].mean() > 0.5:
        return True
    steps = sum(bool(cycle.active[e.at]) for e in case.episodes if e.kind == "setpoint_step")
    return steps >= cycle.count / 2


def _finding(case: Case, cycle: Cycle) -> Finding:
    trend, error = case.trend, control_error(case.trend)
    period, amplitude = cycle.period * trend.dt, cycle.amplitude(error)
    share = min(float(cycle.active.sum() / np.isfinite(error).sum()), 1.0)
    cause = _cause(case, cycle, amplitude)
    evidence = {
        "period": period,
        "period_error": cycle.period_error * trend.dt,
        "period_drift": cycle.drift,
        "regularity": cycle.regularity,
        "cycles": float(cycle.count),
        "amplitude": amplitude,
        "output_amplitude": cycle.amplitude(trend.op),
        "share": share,
        "power_share": cycle.power_share,
        "distortion": math.hypot(*(cycle.amplitude(error, k) for k in (2, 3))) / amplitude,
    }
    if cause.origin:
        evidence[f"from_{cause.origin}"] = 1.0
    subject = "PV" if trend.sp is None else "control error"
    when = "" if share >= _STEADY else f", for {share:.0%} of the time"
    return Finding(
        "oscillation",
        f"The {subject} cycles by ±{pv_text(case, amplitude)} every {duration_text(period)} "
        f"({cycle.count} cycles{when}). {cause.why}",
        _in_proportion(case, cause, amplitude, evidence["output_amplitude"] / case.loop.op_range),
        evidence=evidence,
        spans=spans_of(trend, cycle.active),
        bars_retune=cause.bars_retune and cycle.power_share >= DOMINANT_SHARE,
        topic="oscillation",
    )


def _cause(case: Case, cycle: Cycle, amplitude: float) -> _Cause:
    """The strongest evidence first."""
    return (
        _from_valve(case, cycle)
        or _from_setpoint(case, cycle, amplitude)
        or _seen_in_manual(case, cycle, amplitude)
        or _by_model(case, cycle)
        or _after_steps(case, cycle)
        or _by_routine_data(case, cycle)
        or _Cause(
            None,
            "The data cannot tell whether that is the tuning or a disturbance from outside.",
            _test_for_the_source(case, cycle),
        )
    )


def _test_for_the_source(case: Case, cycle: Cycle) -> str:
    if case.loop.kind == "level" and case.controller and case.controller.ti:
        return (  # a level that is left in manual runs away
            "Double the integral time for a few periods. If the cycle fades or its period "
            "changes, it is the loop's own; if it stays as it is, look upstream."
        )
    when = "" if cycle.active.sum() >= _STEADY * case.trend.closed.sum() else " while it cycles,"
    return (
        f"Watch the loop in manual{when} for {_WATCHED:g} periods "
        f"({duration_text(_WATCHED * cycle.period * case.trend.dt)}), keeping the PV within "
        "safe limits. If the cycle stops, it is the loop's own; if it goes on, look upstream."
    )


def _in_proportion(case: Case, cause: _Cause, amplitude: float, travel: float) -> str:
    """The action that a swing of this size is worth. `travel` is a share of the output's range."""
    span = case.loop.pv_span
    unnoticed = _SLIGHT_PV * (span[1] - span[0]) if span else 2 * case.trend.noise
    if cause.origin in (None, "outside") and amplitude < unnoticed and travel < _SLIGHT_TRAVEL:
        return "The swing is too small to need attention, unless other loops share its period."
    if travel >= _WEARING_TRAVEL:
        return (
            f"Attend to this soon: the output swings over {min(2 * travel, 1):.0%} of its range, "
            f"which wears the valve and upsets what it feeds. {cause.action}"
        )
    return cause.action


def _is_near(one: float, other: float, factor: float) -> bool:
    return 1 / factor < one / other < factor


def _from_valve(case: Case, cycle: Cycle) -> _Cause | None:
    faults = (f for f in case.findings if f.code == "stiction" and f.verdict == "fault")
    swings = [fault.evidence.get("swing_period") for fault in faults]
    if any(_is_near(cycle.period * case.trend.dt, s, 2.0) for s in swings if s):
        return _Cause("valve", "The sticking valve causes it.", "Repair the valve.", True)
    return None


def _from_setpoint(case: Case, cycle: Cycle, amplitude: float) -> _Cause | None:
    sp = case.trend.sp
    if sp is None or cycle.amplitude(sp) < _DRIVING * amplitude:
        return None
    if not any(_is_near(c.period, cycle.period, _SAME_PERIOD) for c in find_cycles(sp)):
        return None
    action = "To stop the cycle, look at the controller that sets this loop's setpoint."
    return _Cause("setpoint", "It follows a setpoint that cycles.", action)


def _seen_in_manual(case: Case, cycle: Cycle, amplitude: float) -> _Cause | None:
    trend = case.trend
    spells = runs(~trend.closed & trend.usable, int(_WATCHED * cycle.period))
    if not spells:
        return None
    start, stop = max(spells, key=lambda spell: spell[1] - spell[0])
    if np.ptp(trend.op[start + 1 : stop]) > 0:
        return None
    pv = trend.pv[start:stop]
    if any(_is_near(c.period, cycle.period, _SAME_PERIOD) for c in find_cycles(pv)):
        return _Cause("outside", "It goes on in manual, so it is from outside.", _SEEK_SOURCE, True)
    late = pv[-int(2 * cycle.period) :]
    is_interrupted = cycle.active[max(start - int(2 * cycle.period), 0) : start].any()
    if is_interrupted and math.sqrt(2) * late.std() < _SURVIVING * amplitude:
        why = "It stops in manual, so the loop itself makes it."
        return _Cause("tuning", why, "Step the output in manual for a model, and retune.")
    return None


def _by_model(case: Case, cycle: Cycle) -> _Cause | None:
    if case.model is None or case.controller is None:
        return None
    robustness = margins(case.loop.on_basis(case.model.process), case.controller)
    resonance = 2 * math.pi / robustness.peak_frequency
    is_resonant = _is_near(cycle.period * case.trend.dt, resonance, _NEAR_RESONANCE)
    is_fragile = robustness.ms > case.policy.aggressive_ms
    state = f"Ms {robustness.ms:.1f}" if robustness.is_stable else "unstable on the model"
    if is_fragile and is_resonant:
        return _Cause("tuning", f"The tuning rings at this period ({state}).", "Retune the loop.")
    if is_fragile:
        why = f"The tuning rings at {duration_text(resonance)} instead, so this is from outside."
        return _Cause("outside", why, "Look upstream for a loop or machine with the same period.")
    if _after_steps(case, cycle):
        return None  # the record contradicts the model
    why = f"The tuning is well damped ({state}), so it is from outside."
    return _Cause("outside", why, _SEEK_SOURCE, True)


def _after_steps(case: Case, cycle: Cycle) -> _Cause | None:
    """Ringing is far stronger just after a setpoint step than just before it."""
    error, reach = control_error(case.trend), int(2 * cycle.period)
    steps = [e.at for e in case.episodes if e.kind == "setpoint_step"]
    steps = [at for at in steps if reach <= at < len(error) - reach]
    rung = 0
    for at in steps:
        before, after = error[at - reach : at], error[at + reach // 2 : at + 3 * reach // 2]
        rung += bool(cycle.active[at : at + reach].any() and after.std() > 2 * before.std())
    if not steps or rung <= len(steps) / 2:
        return None
    why = "Setpoint steps set it off, so the loop is poorly damped."
    return _Cause("tuning", why, "Retune the loop.")


def _by_routine_data(case: Case, cycle: Cycle) -> _Cause | None:
    regulation, period = regulation_of(case), cycle.period * case.trend.dt
    clipped, found, spectrum = regulation.clipped, regulation.diagnosis, regulation.spectrum
    if clipped and clipped.cycle is cycle and clipped.processes:
        return _Cause("tuning", "The loop is unstable, and makes it itself.", "Retune the loop.")
    if found and found.tuning == "fragile" and _is_near(period, found.period, _NEAR_RESONANCE):
        return _Cause(
            "tuning", "Disturbances set off a ringing at this period.", "Retune the loop."
        )
    if found and found.is_damped:
        why = "Routine data shows a well damped loop, so it is from outside."
        return _Cause("outside", why, _SEEK_SOURCE)
    if spectrum and any(_is_near(period, 2 * math.pi / w, _SAME_PERIOD) for w in spectrum.lines):
        why = (
            "Ringing comes and goes, but this cycle is steady. So it is probably from outside, "
            "unless the loop is right at its stability limit."
        )
        return _Cause(None, why, _test_for_the_source(case, cycle))
    return None
