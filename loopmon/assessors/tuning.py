"""The IAE and rise-time assessor: a loop's response against the optimum of its own controller."""

from dataclasses import replace

import numpy as np

from loopmon.api import (
    Assessment,
    Assessor,
    Case,
    Declined,
    Finding,
    Model,
    Nyquist,
    Optimum,
    Performance,
    Pid,
    Prediction,
    Process,
    margins,
    optimum,
    predict,
    simulate_loop,
)
from loopmon.api.behaviour import RecordedSteps, output_push, recorded_steps
from loopmon.assessors._tuning_flags import (
    contradiction,
    fragility,
    overshoot,
    ringing,
    slow_limit,
    slowness,
)
from loopmon.assessors.routine.among_loops import (
    may_be_calm_despite_its_test,
    may_be_spoilt,
    may_be_worse_than_its_test,
    routine_diagnosis,
)
from loopmon.assessors.routine.lone_step import doubt_of_lone_step

_ENDLESS_LAG = 40  # dead times
_MOST_PROCESSES = 0.75  # of a rough model's variants, which lie at the edge of what is possible


class IaeRiseTime(Assessor):
    """Compares IAE and rise time with J* and t_r*, and flags sluggish and aggressive loops."""

    name = "iae-rise-time"
    order = 70

    def assess(self, case: Case) -> Assessment:
        if any(finding.verdict == "fault" or finding.voids_model for finding in case.findings):
            raise Declined("a fault comes first")
        model = case.model or case.rough_model
        if model is None or case.controller is None:
            answer = _from_steps_alone(case)
        elif model.is_rough:
            answer = _from_rough_model(case, model, case.controller)
        else:
            answer = _from_model(case, model, case.controller)
        return _if_borne_out(case, answer)


def _if_borne_out(case: Case, answer: Assessment) -> Assessment:
    """Among other loops, a test and the rest of the record must agree on the loop's damping."""
    tested = answer.performance and answer.performance.margins
    ms, flag = tested.ms if tested else None, next(iter(answer.findings), None)
    if flag and flag.topic == "settings_mismatch":
        is_spoilt = may_be_spoilt(case)
    elif flag and flag.verdict == "aggressive" and not flag.needs_remedy:
        is_spoilt = may_be_calm_despite_its_test(case)
    else:
        is_judged = answer.cleared or (flag and flag.verdict)
        is_spoilt = bool(is_judged) and may_be_worse_than_its_test(case, ms, bool(answer.cleared))
    if not is_spoilt:
        return answer
    if case.model is None:
        return Assessment()  # routine data may still tell
    why = "the rest of its record does not bear out its test, which other loops may have spoilt"
    return Assessment((replace(_undecided(why), voids_model=True),))


def _from_model(case: Case, model: Model, pid: Pid) -> Assessment:
    process, prediction, steps, performance = _compared(case, model, pid)
    if finding := contradiction(case, prediction, steps):
        return Assessment((finding,))
    integrates = _integrates(case, process)
    finding = fragility(case, model, pid, prediction) or ringing(case, prediction)
    finding = finding or (None if integrates else overshoot(case, steps, prediction))
    if case.loop.objective == "averaging":
        return Assessment((finding,) if finding else (), performance=performance)
    finding = finding or slowness(case, performance, prediction, integrates)
    if not finding and prediction.margins.ms > case.policy.aggressive_ms:
        finding = _undecided(f"Ms is about {prediction.margins.ms:.1f}, which is at the limit")
    if not finding and _fragile_if_it_runs_away(case, model, pid):
        finding = _undecided("the process may be one that runs away, and the loop is then fragile")
    if finding:
        return Assessment((finding,), performance=performance)
    if doubt := doubt_of_lone_step(case, model, pid):
        return Assessment((doubt,))
    return Assessment(performance=performance, cleared=_soundness(performance, prediction, model))


def _fragile_if_it_runs_away(case: Case, model: Model, pid: Pid) -> bool:
    """Only heat feeds on itself, so levels, flows and pressures are not suspected."""
    runaways = [case.loop.on_basis(process) for process in model.variants if process.runaway]
    if not runaways or case.loop.kind not in ("temperature", None):
        return False
    return Nyquist(runaways).worst_ms(pid.gains) > case.policy.aggressive_ms


def _from_rough_model(case: Case, model: Model, pid: Pid) -> Assessment:
    """A verdict must hold for every process that the data allows."""
    process, prediction, steps, performance = _compared(case, model, pid)
    integrates = _integrates(case, process)
    finding = ringing(case) or (None if integrates else overshoot(case, steps, prediction))
    family = [case.loop.on_basis(p) for p in (model.process, *model.variants) if not p.runaway]
    peaks = Nyquist([p.scaled(model.highest_gain_factor) for p in family]).ms(pid.gains)
    limit = case.policy.aggressive_ms
    is_fragile = peaks[0] > limit and np.mean(peaks > limit) > _MOST_PROCESSES
    # Other loops' moves pass for dead time in a weak fit, so among them only ringing counts.
    if is_fragile and not finding and not case.loop.is_coupled:
        finding = contradiction(case, prediction, steps) or fragility(case, model, pid, prediction)
    if finding or case.loop.objective == "averaging":
        return Assessment((finding,) if finding else (), performance=performance)
    cleared = None
    if peaks.max() > limit:
        finding = _undecided(f"Ms may be anywhere from {peaks.min():.1f} upward")
    else:
        likely = _likely_ratio(case, process, pid, performance)
        finding = slowness(case, performance, prediction, integrates, likely)
        if not finding and likely > slow_limit(case, integrates):
            finding = _undecided(
                "the loop is robust, but its dead time is too vague to judge its speed"
            )
        cleared = None if finding else _soundness(performance, prediction, model)
    is_too_vague = finding or case.loop.neighbours.is_linked  # to clear a loop on
    if case.model is None and is_too_vague and not (finding and finding.verdict):
        return Assessment()
    routine = routine_diagnosis(case) if cleared else None
    if routine and routine.tuning in ("slow", "fragile"):  # which outranks so vague a model
        return Assessment()
    return Assessment((finding,) if finding else (), performance=performance, cleared=cleared)


def _compared(
    case: Case, model: Model, pid: Pid
) -> tuple[Process, Prediction, RecordedSteps | None, Performance]:
    """The loop on its model and in the record. Robustness is that at the highest gain visited."""
    process = case.loop.on_basis(model.process)
    prediction = predict(process, pid)
    expected = _duration(process, pid) if prediction.setpoint else 0.0
    steps = recorded_steps(case.trend, case.episodes, expected)
    if model.gain_curve:
        hardest = process.scaled(model.highest_gain_factor)
        prediction = replace(prediction, margins=margins(hardest, pid))
    best = _optimum(case.loop.on_basis(model.cautious_process), pid)
    return (
        process,
        prediction,
        steps,
        _performance(steps if best else None, prediction, best, model),
    )


def _likely_ratio(case: Case, process: Process, pid: Pid, performance: Performance) -> float:
    """J / J* on the best fit. No loop has less dead time than half a sample."""
    ratio, step = performance.iae_ratio, performance.step
    if not (ratio and step and step.iae) or ratio > case.policy.sluggish_ratio_integrating:
        return ratio or 0.0
    best = _optimum(process.with_delay(max(process.delay, case.trend.dt / 2)), pid)
    return step.iae / best.iae if best else ratio


def _undecided(why: str) -> Finding:
    return Finding(
        "inconclusive",
        f"Cannot tell how the loop is tuned, because {why}.",
        "Step the setpoint again, further than before, for a sharper model.",
        obstacle_rank=30,
    )


def _from_steps_alone(case: Case) -> Assessment:
    """Without a model or known settings, only what is plain to see is judged: ringing, overshoot,
    or a response that is slow even for the slowest process and the plainest controller."""
    steps, finding = recorded_steps(case.trend, case.episodes), ringing(case)
    if steps is None and finding is None:
        raise Declined("there is no model and no clean setpoint step")
    process = case.model.cautious_process if case.model else case.slowest_process
    may_integrate = _integrates(case, process)
    finding = finding or (None if may_integrate else overshoot(case, steps, None))
    if steps is None or not steps.is_precise:
        return Assessment((finding,) if finding else ())
    performance = Performance(steps.figures, "measured", steps.count)
    if process and not finding and case.loop.objective != "averaging":
        best = _optimum(case.loop.on_basis(process), case.controller or _plainest(case))
        bound = replace(performance, optimum=best)
        finding = slowness(case, bound, None, may_integrate)
        performance = bound if finding and case.model else performance
    return Assessment((finding,) if finding else (), performance=performance)


def _integrates(case: Case, process: Process | None) -> bool:
    """A level with a very long lag behaves as an integrator, and is judged as one."""
    if process is None:
        return case.loop.kind == "level"
    if process.runaway:
        return False
    is_long = process.total_lag > _ENDLESS_LAG * process.effective_delay
    return process.is_integrating or (is_long and case.loop.kind == "level")


def _plainest(case: Case) -> Pid:
    """A PI, taken as I-PD unless the output is seen to jump with the setpoint."""
    steps = [episode for episode in case.episodes if episode.kind == "setpoint_step"]
    kicks = abs(output_push(case.trend, steps, 3)) > 3
    return Pid(1.0, 1.0, structure=case.loop.structure if kicks else "i-pd")


def _optimum(process: Process, pid: Pid) -> Optimum | None:
    try:
        return optimum(replace(process, runaway=0.0), pid)
    except Declined:
        return None


def _performance(
    steps: RecordedSteps | None, prediction: Prediction, best: Optimum | None, model: Model
) -> Performance:
    step, count = prediction.setpoint, 0
    # Drift may blur the recorded steps, but a vague model is no better a witness.
    vagueness = max(model.gain_error, model.response_error)
    if (
        steps
        and steps.figures.iae
        and (steps.is_precise or steps.precision < vagueness or not step)
    ):
        step, count = steps.figures, steps.count
    position = None
    if best and step and step.iae:
        position = best.position(step.iae, step.rise_time, step.time_to_90)
    return Performance(
        step, "measured" if count else "simulated", count, best, position, prediction.margins
    )


def _duration(process: Process, pid: Pid) -> float:
    """How long the model takes to gather 95% of its IAE."""
    response = simulate_loop(process, pid)
    gathered = np.cumsum(np.abs(response.pv[-1] - response.pv))
    return float(np.searchsorted(gathered, 0.95 * gathered[-1]) * response.dt)


def _soundness(performance: Performance, prediction: Prediction, model: Model) -> str:
    robustness, ratio = f"Ms is {prediction.margins.ms:.2f}", performance.iae_ratio
    if ratio is None:
        return f"Robust: {robustness}. Without integral action there is no IAE to compare."
    bound = "" if model.delay_is_resolved else "at least "
    return f"Soundly tuned: the IAE is {bound}{ratio:.1f} times the optimum, and {robustness}."
