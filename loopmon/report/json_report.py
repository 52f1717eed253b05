"""Results as plain JSON values. docs/report.md lists the keys; absent values are null."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from loopmon.api import Finding, Loop, Model, Performance, Pid, Prediction, Process
from loopmon.audit.groups import group_oscillations
from loopmon.audit.result import Candidate, LoopResult, Proposal, RelativeRetune
from loopmon.plant.systems import native_settings
from loopmon.report.ranking import priority, recoverable

Json = dict[str, Any]

SCHEMA = 1


def to_json(results: Iterable[LoopResult]) -> Json:
    """The document that `audit --json` and `run --json` print."""
    results = tuple(results)
    return {
        "schema": SCHEMA,
        "loops": [loop_json(result) for result in results],
        "oscillation_groups": plain(group_oscillations(results)),
    }


def loop_json(result: LoopResult) -> Json:
    loop, controller = result.loop, result.controller
    details = {
        "findings": [_finding(finding) for finding in result.findings],
        "model": model_json(result.model),
        "model_age": result.model_age,
        "controller": controller
        and _settings(loop, controller.pid) | {"origin": controller.origin},
        "retune": _retune(result),
        "relative_retune": _relative_retune(result.relative_retune),
        "neighbours": _neighbours(loop),
        "proposals": [_proposal(proposal) for proposal in result.proposals],
        "identifiers": [candidate_json(candidate) for candidate in result.candidates],
        "follow_up": result.follow_up,
        "feedforward": result.feedforward,
        "figures": result.figures,
        "window": result.window,
        "episodes": result.episodes,
        "failures": result.failures,
    }
    return summary_json(result) | _plain_object(details)


def summary_json(result: LoopResult) -> Json:
    """The keys of a loop that hold a single value."""
    loop = result.loop
    return _plain_object(
        {
            "loop": loop.name,
            "verdict": result.verdict,
            "flagged": result.flagged,
            "evidence": result.evidence,
            "reason": result.reason,
            "action": result.action or None,
            "area": loop.area or None,
            "description": loop.description or None,
            "kind": loop.kind,
            "objective": loop.objective,
            "weight": loop.weight,
            "recoverable": recoverable(result),
            "priority": priority(result),
            **_performance(result.performance or Performance(None, "simulated"), result.model),
        }
    )


def model_json(model: Model | None) -> Json | None:
    """num(s) / den(s) · exp(-delay · s) in PV units per output unit, and how far it is trusted."""
    if model is None:
        return None
    entry = {
        "identifier": model.identifier,
        **process_json(model.process),
        "fit": model.fit,
        "gain_error": model.gain_error,
        "response_error": model.response_error,
        "delay_upper": model.delay_upper,
        "delay_is_resolved": model.delay_is_resolved,
        "is_validated": model.is_validated,
        "identified_at": model.identified_at,
        "band": model.band,
        "gain_curve": model.gain_curve,
        "is_rough": model.is_rough,
    }
    return _plain_object(entry)


def process_json(process: Process) -> Json:
    return {
        "num": list(process.num),
        "den": list(process.characteristic),
        "delay": process.delay,
        "gain": process.gain,
        "is_integrating": process.is_integrating,
        "runaway": process.runaway,
    }


def candidate_json(candidate: Candidate) -> Json:
    """One identifier's answer, or why it declined."""
    estimate = candidate.estimate
    entry = {
        "identifier": candidate.identifier,
        "model": estimate and estimate.process,
        "ultimate": estimate and estimate.ultimate,
        "figures": estimate.figures if estimate else {},
        "prediction_error": candidate.prediction_error,
        "fit": candidate.fit,
        "declined": candidate.declined,
    }
    return _plain_object(entry)


def plain(value: Any) -> Any:
    """Any part of a result as JSON values, with null for NaN and infinity."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, Mapping):
        return _plain_object(value)
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist())
    if isinstance(value, Process):
        return process_json(value)
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return str(value)


def _plain_object(values: Mapping[str, Any]) -> Json:
    return {str(key): plain(value) for key, value in values.items()}


def _finding(finding: Finding) -> Json:
    own = {
        "code": finding.code,
        "message": finding.message,
        "action": finding.action or None,
        "verdict": finding.verdict,
        "spans": finding.spans,
    }
    return own | {key: value for key, value in finding.evidence.items() if key not in own}


def _performance(performance: Performance, model: Model | None) -> Json:
    step, best, margins = performance.step, performance.optimum, performance.margins
    ratio = performance.iae_ratio
    return {
        "iae": step and step.iae,
        "iae_optimal": best and best.iae,
        "iae_ratio": ratio,
        "iae_ratio_is_lower_bound": ratio and not (model and model.delay_is_resolved),
        "iae_source": step and performance.source,
        "step_count": performance.step_count,
        "rise_time": step and step.rise_time,
        "rise_time_optimal": best and best.rise_time,
        "time_to_90": step and step.time_to_90,
        "settling_time": step and step.settling_time,
        "overshoot": step and step.overshoot,
        "decay_ratio": step and step.decay_ratio,
        "ise": step and step.ise,
        "itae": step and step.itae,
        "position": performance.position,
        "efficiency": best and best.efficiency,
        "is_stable": margins and margins.is_stable,
        "ms": margins and margins.ms,
        "gain_margin": margins and margins.gain_margin,
        "phase_margin": margins and margins.phase_margin,
    }


def _ideal(pid: Pid) -> Json:
    ideal = pid.in_form("ideal")
    return {
        "kc": ideal.kc,
        "ti": ideal.ti,
        "td": ideal.td,
        "structure": pid.structure,
        "filter_n": pid.filter_n,
        "setpoint_weight": pid.setpoint_weight,
    }


def _prediction(prediction: Prediction | None) -> Json | None:
    if prediction is None:
        return None
    step, margins = prediction.setpoint, prediction.margins
    return {
        "iae": step and step.iae,
        "load_iae": prediction.load_iae,
        "rise_time": step and step.rise_time,
        "overshoot": step and step.overshoot,
        "is_stable": margins.is_stable,
        "ms": margins.ms,
        "gain_margin": margins.gain_margin,
        "phase_margin": margins.phase_margin,
    }


def _retune(result: LoopResult) -> Json | None:
    retune = result.retune
    if retune is None:
        return None
    step = retune.first_step
    return {
        "rule": retune.rule,
        **_settings(result.loop, retune.pid),
        "action": result.controller_action,
        "first_step": step
        and _settings(result.loop, step) | {"after": _prediction(retune.first_step_after)},
        "iae_saving": retune.iae_saving,
        "before": _prediction(retune.before),
        "after": _prediction(retune.after),
        "advice": retune.advice,
        "cautions": retune.cautions,
        "ramp_time": retune.ramp_time,
    }


def _relative_retune(retune: RelativeRetune | None) -> Json | None:
    return {**plain(retune), "after": _prediction(retune.after)} if retune else None


def _neighbours(loop: Loop) -> Json:
    found = loop.neighbours
    master = found.master or loop.master
    return {
        "master": master,
        "slaves": found.slaves,
        "interacting": found.interacting,
        "balances_with": found.balances_with,
    }


def _settings(loop: Loop, pid: Pid) -> Json:
    return _ideal(pid) | {"native": native_settings(loop, pid).as_dict()}


def _proposal(proposal: Proposal) -> Json:
    return {
        "rule": proposal.rule,
        "settings": proposal.pid and _ideal(proposal.pid),
        "prediction": _prediction(proposal.prediction),
        "worst_ms": proposal.worst_ms,
        "output_noise": proposal.output_noise,
        "is_safe": proposal.is_safe,
        "lost_because": proposal.lost_because,
    }
