"""Run every identifier, and keep the model that predicts the data best, if it can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from loopmon.api import (
    Case,
    Declined,
    Episode,
    Estimate,
    Finding,
    Identifier,
    Model,
    Process,
    ultimate_point,
)
from loopmon.audit.plugins.guard import Guard
from loopmon.audit.result import Candidate
from loopmon.audit.surroundings import by_master_steps
from loopmon.control.digits import number_text
from loopmon.estimation.prediction import Predictor, fit_of
from loopmon.estimation.recovery import setpoint_is_noisy
from loopmon.estimation.steady_gain import steady_gain
from loopmon.estimation.stretches import stretches_of
from loopmon.estimation.uncertainty import VagueModel, WeakExcitation, appraise
from loopmon.trends.pace import is_logged_too_slowly

_MOST_BUMPS_APART = 6
_TIE = 1.0  # of chi-square for each parameter


@dataclass(frozen=True)
class Identification:
    """The trusted model or the `reason` why there is none, and all answers, best first.

    A `rough` model bounds the process where none can be reported. `episodes` are those that were
    used, where they differ from the case's. `is_weak` says that the excitation was at fault.
    """

    model: Model | None
    candidates: tuple[Candidate, ...]
    reason: str | None = None
    rough: Model | None = None
    findings: tuple[Finding, ...] = ()
    episodes: tuple[Episode, ...] | None = None
    is_weak: bool = False


def identify(case: Case, identifiers: Sequence[Identifier], guard: Guard) -> Identification:
    together = _identify(case, identifiers, guard)
    if is_logged_too_slowly(case.trend, case.episodes):
        return replace(together, findings=_steady_gain_findings(case))
    if together.is_weak and (found := _from_a_moving_setpoint(case, identifiers, guard)):
        return found
    bumps = [episode for episode in case.episodes if episode.kind == "bump"]
    if together.model or not 2 <= len(bumps) <= _MOST_BUMPS_APART:
        return together
    apart = [_identify(replace(case, episodes=(bump,)), identifiers, guard) for bump in bumps]
    return _most_demanding(apart) or together


def gain_findings(model: Model) -> tuple[Finding, ...]:
    """How the gain varies with the operating point, where it does."""
    if not model.gain_curve:
        return ()
    (low, at_low), (high, at_high) = model.gain_curve[0], model.gain_curve[-1]
    gains = [model.process.gain * factor for factor in (at_low, at_high)]
    ratio = max(at_low, at_high) / min(at_low, at_high)
    message = (
        f"The process gain depends on the operating point: it is {number_text(gains[0])} at an "
        f"output of {number_text(low)}, and {number_text(gains[1])} at {number_text(high)}. The "
        "tuning is judged where the gain is highest."
    )
    action = "Fit a characteriser to the output, or schedule the gain." if ratio > 2 else ""
    evidence = {"gain_ratio": ratio, "low_output": low, "high_output": high}
    evidence |= {"gain_at_low": gains[0], "gain_at_high": gains[1]}
    return (Finding("gain_varies", message, action, evidence=evidence),)


def _steady_gain_findings(case: Case) -> tuple[Finding, ...]:
    if (seen := steady_gain(case.trend, case.episodes)) is None:
        return ()
    per = "% of output" if case.loop.op_span == (0, 100) else "output unit"
    message = (
        f"The setpoint steps show a process gain of {number_text(seen.gain)} "
        f"{case.loop.units or 'PV units'} per {per}, and the PV follows them about "
        f"{number_text(seen.closed_loop_lag, 2)} s behind."
    )
    evidence = {"gain": seen.gain, "closed_loop_lag": seen.closed_loop_lag}
    return (Finding("steady_gain", message, evidence=evidence),)


def _from_a_moving_setpoint(
    case: Case, identifiers: Sequence[Identifier], guard: Guard
) -> Identification | None:
    """Under a master, only the master's own steps come from outside. A noisy setpoint
    shows a master even where none is known, and the loop is then fitted as a slave is."""
    episodes = by_master_steps(case.episodes, case.trend, case.loop.neighbours)
    is_moved = all(episode.kind == "setpoint_move" for episode in case.episodes)
    if is_moved and not case.loop.neighbours.master and setpoint_is_noisy(case.trend):
        episodes = tuple(replace(episode, is_from_master=True) for episode in case.episodes)
    if not episodes:
        return None
    found = _identify(replace(case, episodes=episodes), identifiers, guard)
    return replace(found, episodes=episodes) if found.model or found.rough else None


def _most_demanding(apart: list[Identification]) -> Identification | None:
    """Bump tests that are each clear but disagree show a nonlinear process, which has to be tuned
    for where it is hardest to control."""
    models = [found.model for found in apart if found.model]
    if len(models) < 2 or len({model.process.gain > 0 for model in models}) > 1:
        return None
    hardest = min(models, key=_ultimate_gain)
    if not hardest.delay_is_resolved:
        return None
    others = tuple(model.process for model in models if model is not hardest)
    finding = Finding(
        "nonlinear",
        f"The bump tests disagree: one gives {hardest.process}, and another {others[0]}. The one "
        "that is hardest to control is used.",
        "Repeat the test around the usual operating point, and check the valve's characteristic.",
    )
    found = next(found for found in apart if found.model is hardest)
    model = replace(hardest, variants=hardest.variants + others)
    return replace(found, model=model, findings=(finding,))


def _ultimate_gain(model: Model) -> float:
    point = ultimate_point(model.cautious_process)
    return point.gain if point else math.inf


def _identify(case: Case, identifiers: Sequence[Identifier], guard: Guard) -> Identification:
    answers = [_ask(identifier, case, guard) for identifier in identifiers]
    answers.sort(key=lambda answer: answer.estimate is None)
    candidates = tuple(answers)
    try:
        data = stretches_of(case.trend, case.episodes, case.loop.settings)
        models = {a: process for a, process in enumerate(map(_process, answers)) if process}
        if is_logged_too_slowly(case.trend, case.episodes):
            raise Declined("the loop answers within a sample or two: it is logged too slowly")
        if not models:
            raise Declined("no identifier could make a model of the episodes")
        for index, process in models.items():
            answers[index] = replace(answers[index], fit=fit_of(data, process))
        predictor = Predictor(data, models[max(models, key=lambda index: answers[index].fit or 0)])
        ranked = _ranked(answers, models, predictor)
        candidates = (*ranked, *(answer for answer in answers if not _process(answer)))
        best, end = _process(ranked[0]), case.trend.time_at(case.episodes[-1].stop)
        assert best
        is_alone = not case.loop.neighbours.is_linked
        model = appraise(ranked[0].identifier, best, predictor, end, is_alone)
        return Identification(model, candidates)
    except VagueModel as vague:
        return Identification(None, candidates, str(vague), vague.rough)
    except Declined as reason:
        is_weak = isinstance(reason, WeakExcitation)
        return Identification(None, candidates, str(reason), is_weak=is_weak)


def _process(answer: Candidate) -> Process | None:
    return answer.estimate.process if answer.estimate else None


def _ask(identifier: Identifier, case: Case, guard: Guard) -> Candidate:
    try:
        estimate = guard.call(identifier, partial(identifier.identify, case), Estimate)
    except Declined as reason:
        return Candidate(identifier.name, declined=str(reason))
    return Candidate(identifier.name, estimate)


def _ranked(
    answers: list[Candidate], models: dict[int, Process], predictor: Predictor
) -> list[Candidate]:
    """By prediction error with each parameter paid for, so that the simpler model wins a tie."""
    misfits = {index: predictor.chi_square(process) for index, process in models.items()}
    least = min(misfits.values())
    scale = predictor.dispersion(least, 4)
    order = sorted(models, key=lambda i: misfits[i] / scale + _TIE * models[i].parameter_count)
    return [
        replace(
            answers[index],
            prediction_error=math.sqrt(misfits[index] / (misfits[order[0]] or 1.0)),
        )
        for index in order
    ]
