"""The tuning of a loop that gave no model, judged by how it answers its own disturbances."""

import math
from dataclasses import replace

import numpy as np

from loopmon.api import Assessment, Assessor, Case, Declined, Finding, Model, Nyquist, Pid, Process
from loopmon.api.behaviour import Spectrum, control_error, strongest_swings
from loopmon.assessors._common import duration_text, op_text, pv_text, spans_of, was_found
from loopmon.assessors.routine.clipping import ClippedCycle
from loopmon.assessors.routine.diagnosis import Diagnosis, Term, term_at_fault
from loopmon.assessors.routine.regulation import Regulation, regulation_of

_WANTED_PERIODS = 25
_TOO_FEW_PERIODS = 10
_LONG_WINDOW = 4 * 3600.0  # seconds, below which no window needs to be asked for
# Shares of the time at a limit. There a loop shows nothing of its tuning, and more gain is no help.
_HELD_BACK, _HELD_BACK_IF_SLOW = 0.1, 0.02
_MOST_VARIANTS = 16

_FAULTS: dict[Term, tuple[str, str]] = {
    "gain": ("The gain is too high.", "Lower the gain."),
    "reset": ("The integral time is too short.", "Lengthen the integral time."),
    "derivative": ("There is too much derivative action.", "Shorten the derivative time."),
}
_MAY_RUN_AWAY = (
    "The gain is probably too high, but a process that runs away can also ring with too little.",
    "Lower the gain only if the process settles by itself. On a reactor, step the setpoint first.",
)
_LABELS = {
    "routine_ms": ("Ms, from routine data", ""),
    "routine_iae_ratio": ("IAE ratio, from routine data", ""),
    "wanted_window": ("Window that the loop needs", "s"),
}


class Routine(Assessor):
    """Judges damping and speed from routine data, where there is no model from a test."""

    name = "routine-data"
    order = 72

    def assess(self, case: Case) -> Assessment:
        if any(f.verdict in ("fault", "sluggish") or f.bars_retune for f in case.findings):
            raise Declined("something else is wrong with the loop")
        if case.cleared:
            raise Declined("a test has cleared the loop")
        answer = _answer(case, regulation_of(case))
        if not any(finding.verdict for finding in case.findings):
            return answer
        # Recorded steps have flagged the loop already, but gave no model to correct it on.
        agrees = any(finding.verdict == "aggressive" for finding in answer.findings)
        return Assessment(routine_model=answer.routine_model if agrees else None)


def _answer(case: Case, regulation: Regulation) -> Assessment:
    if regulation.clipped and regulation.clipped.processes:
        return _swinging(case, regulation.clipped)
    if regulation.spectrum is None:
        raise Declined(regulation.obstacle or "there is no routine data")
    answer = _judged(case, regulation, regulation.spectrum)
    return replace(_with_window(answer, regulation.spectrum), labels=_LABELS)


def _judged(case: Case, regulation: Regulation, spectrum: Spectrum) -> Assessment:
    found, pid = regulation.diagnosis, case.controller
    if found is None or found.tuning is None or pid is None:
        return Assessment()
    figures = {"routine_ms": found.ms}
    if found.tuning != "fragile" and pid.ti:
        figures["routine_iae_ratio"] = max(found.slowness, 1.0)
    # A surge level is meant to be slow, and routine data is too coarse to place a tight loop.
    at_limit = case.trend.share(case.trend.saturated)
    if found.tuning == "sound":
        if case.loop.objective != "normal" or at_limit > _HELD_BACK or was_found(case, "offset"):
            return Assessment(figures=figures)
        return Assessment((), figures, cleared=_soundness(found, spectrum), evidence="routine")
    if found.tuning == "slow" and (
        case.loop.objective == "averaging" or at_limit > _HELD_BACK_IF_SLOW
    ):
        return Assessment(figures=figures)
    finding = _ringing(case, found, pid) if found.tuning == "fragile" else _slow(found, spectrum)
    if flow := case.loop.neighbours.balances_with:
        source = f" How fast the vessel fills is known from its balance with {flow}."
        finding = replace(finding, message=finding.message + source)
    scale = regulation.sign / case.loop.gain_scale
    model = _model(case, [p.scaled(scale) for p in (found.process, *found.variants)])
    return Assessment((finding,), figures, evidence="routine", routine_model=model)


def _soundness(found: Diagnosis, spectrum: Spectrum) -> str:
    what = f"recovered from {spectrum.upsets} upsets" if spectrum.upsets else "answers disturbances"
    return (
        f"Regulates well: it {what} promptly and without ringing. Routine data puts Ms near "
        f"{found.ms:.1f}."
    )


def _ringing(case: Case, found: Diagnosis, pid: Pid) -> Finding:
    term = "reset" if found.is_rolling else term_at_fault(found.process, pid)
    fault, action = _FAULTS[term]
    if term == "gain" and _may_need_its_gain(found.variants, pid):
        fault, action = _MAY_RUN_AWAY
    if found.is_rolling:
        action += " Do not lower the gain: that makes a level roll more."
    swings = strongest_swings(control_error(case.trend), found.period / case.trend.dt)
    ms = f"near {found.ms:.1f}" if found.ms < 8 else "above 8"
    evidence = {"ms": found.ms, "ringing_period": found.period, "margin": found.margin}
    if found.is_rolling:
        evidence["rolling"] = 1.0
    return Finding(
        "poor_damping",
        f"Disturbances set the loop ringing, with a period of about {duration_text(found.period)}. "
        f"Routine data puts Ms {ms}; the limit is {case.policy.aggressive_ms:g}. {fault}",
        action,
        "aggressive",
        evidence,
        spans_of(case.trend, swings),
    )


def _may_need_its_gain(processes: tuple[Process, ...], pid: Pid) -> bool:
    """Whether half the gain would be worse on a runaway process that the data allows."""
    runaways = [process for process in processes if process.runaway]
    if not runaways:
        return False
    family = Nyquist(runaways)
    halved = family.ms(replace(pid, kc=pid.kc / 2).gains)
    return bool((halved >= family.ms(pid.gains)).any())


def _slow(found: Diagnosis, spectrum: Spectrum) -> Finding:
    what = f"each of {spectrum.upsets} upsets" if spectrum.upsets else "an error"
    return Finding(
        "slow_recovery",
        f"Slow: the loop takes about {duration_text(found.recovery)} to work off "
        f"{what}. Routine data puts the IAE at {_at_least(found.slowness)} or more times the "
        "least that "
        "this controller can reach.",
        "Step the setpoint and back, which gives a model to retune on.",
        "sluggish",
        {"iae_ratio": found.slowness, "recovery_time": found.recovery, "margin": found.margin},
    )


def _at_least(ratio: float) -> str:
    return f"{math.floor(10 * ratio) / 10:g}" if ratio < 10 else str(math.floor(ratio))


def _swinging(case: Case, clipped: ClippedCycle) -> Assessment:
    trend, cycle = case.trend, clipped.cycle
    period, amplitude = cycle.period * trend.dt, cycle.amplitude(control_error(trend))
    term: Term = "gain"
    if pid := case.controller:  # the term that acts most at this period
        turn = 2 * math.pi / period
        sizes: dict[Term, float] = {"gain": 1.0, "derivative": turn * pid.td}
        sizes["reset"] = 1 / (turn * pid.ti) if pid.ti else 0.0
        term = max(sizes, key=lambda name: sizes[name])
    fault, action = _FAULTS[term]
    if term == "gain" and any(process.runaway for process in clipped.processes):
        action = "Lower the gain in small steps: a process that runs away needs enough of it."
    finding = Finding(
        "limit_cycle",
        f"The loop is unstable: the PV swings by ±{pv_text(case, amplitude)} every "
        f"{duration_text(period)} and the output by ±{op_text(case, cycle.amplitude(trend.op))}, "
        f"and only the output's limit stops the swing from growing. {fault}",
        action,
        "aggressive",
        {"period": period, "amplitude": amplitude},
        spans_of(trend, cycle.active),
    )
    picked = np.unique(np.linspace(0, len(clipped.processes) - 1, _MOST_VARIANTS).astype(int))
    fastest = max(clipped.processes, key=lambda process: process.runaway)
    model = _model(case, [*(clipped.processes[k] for k in picked), fastest])
    return Assessment((finding,), evidence="routine", routine_model=model)


def _model(case: Case, processes: list[Process]) -> Model:
    """The likeliest process with the others that the data allows."""
    best = processes[0]
    gains = [process.gain / best.gain for process in processes]
    spread = max(max(gains), 1 / min(gains)) - 1
    return Model(
        identifier=Routine.name,
        process=best,
        variants=tuple(processes[1:]),
        fit=0.0,
        gain_error=spread,
        response_error=min(spread, 1.0),
        delay_upper=max(process.delay for process in processes),
        delay_is_resolved=True,  # the variants hold the longer ones, each with its own gain
        is_validated=False,
        identified_at=case.trend.time_at(len(case.trend)),
    )


def _with_window(answer: Assessment, spectrum: Spectrum) -> Assessment:
    """A slow loop asks for the window that it needs, whether or not it has it already."""
    wanted = _WANTED_PERIODS * spectrum.main_period
    if spectrum.upsets or wanted < _LONG_WINDOW:
        return answer
    answer = replace(answer, figures={**answer.figures, "wanted_window": wanted})
    if answer.evidence or spectrum.duration >= _TOO_FEW_PERIODS * spectrum.main_period:
        return answer
    finding = Finding(
        "short_window",
        f"The error swings over about {duration_text(spectrum.main_period)}, which is too slow to "
        f"judge from {duration_text(spectrum.duration)} of routine data.",
        f"Audit about {duration_text(wanted)} at once. The nightly run does so by itself, for up "
        "to a week, once it has stored that much.",
    )
    return replace(answer, findings=(finding,))
