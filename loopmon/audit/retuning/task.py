"""What a retune of this loop must respect: its robustness, its noise and its output's range."""

import math
from typing import Literal

import numpy as np

from loopmon.api import Case, Limits, Model, Process, TuningTask, predict
from loopmon.audit.retuning.agreement import agreeing_family
from loopmon.audit.retuning.units import least_output_range
from loopmon.trends.quality import noise_level
from loopmon.trends.quantiles import median

BOUNDED_CHANGE = 3.0
"""The most that gain and integral action change in one round, on thin evidence or among loops
that feel each other."""

_CLEAR_OF = 0.7  # of the overshoot at which the retuned loop would be flagged again
_BOLDEST_CHANGE = 8.0  # in kc, where the dead time that would limit it is not resolved
_SLOWER_THAN_SLAVE = 3.0


def tuning_task(case: Case, model: Model) -> TuningTask:
    loop, policy, installed = case.loop, case.policy, case.controller
    family = agreeing_family(case, model)
    process = family.process
    terms: Literal["p", "pi", "pid"] = "pi"
    if installed and installed.ti is None:
        terms = "p"
    elif policy.allow_derivative or (installed and installed.td):
        terms = "pid"
    sample_time, noise = _noise_seen_by_controller(case, process.effective_delay)
    allowed_noise = policy.output_noise * least_output_range(case)
    present = predict(process, installed) if installed else None
    may_integrate = any(other.is_integrating for other in (process, *family.variants))
    # A few steps in closed loop cannot show that a process is safe at a far lower gain.
    needs_gain = loop.objective != "averaging"
    is_bounded = model.is_rough or not model.is_validated or bool(loop.neighbours.names)
    limits = Limits(
        ms=policy.retune_ms_tight if loop.objective == "tight" else policy.retune_ms,
        ms_uncertain=policy.retune_ms_uncertain,
        variants=family.variants,
        noise_gain=allowed_noise / (noise * loop.gain_scale) if noise else math.inf,
        sample_time=sample_time,
        overshoot=math.inf if may_integrate else _CLEAR_OF * policy.aggressive_overshoot,
        output_peak=max(
            _room_per_step(case, model.process), (present and present.output_peak) or 0
        ),
        kc=_BOLDEST_CHANGE * installed.kc
        if installed and not model.delay_is_resolved
        else math.inf,
        least_kc=installed.kc / BOUNDED_CHANGE if installed and needs_gain else 0.0,
        ms_untouched=policy.aggressive_ms,
        installed=installed,
        change=BOUNDED_CHANGE if installed and is_bounded else math.inf,
        crossover=max(
            _fastest(case, model), (present and present.margins.crossover_frequency) or 0
        ),
    )
    structure = installed.structure if installed else loop.structure
    weight = installed.setpoint_weight if installed else loop.setpoint_weight
    return TuningTask(
        process,
        terms,
        loop.form,
        structure,
        loop.filter_n,
        limits,
        loop.kind,
        loop.objective,
        setpoint_weight=1.0 if weight is None else weight,
    )


def _fastest(case: Case, model: Model) -> float:
    """The crossover frequency beyond which the data says nothing, or a slave cannot keep up."""
    slave_lag = case.loop.neighbours.slave_lag
    by_slave = 1 / (_SLOWER_THAN_SLAVE * slave_lag) if slave_lag else math.inf
    return min(model.band[1] if model.band else math.inf, by_slave)


def _noise_seen_by_controller(case: Case, effective_delay: float) -> tuple[float, float]:
    """The sample time and size of the PV's noise. In fast logs neighbouring samples share their
    noise, so it is also measured across a good part of the dead time."""
    trend = case.trend
    stride = max(int(effective_delay / 2 / trend.dt), 1)
    coarse = trend.pv[::stride][trend.usable[::stride]]
    return trend.dt, max(trend.noise, noise_level(coarse) if stride > 1 else 0.0)


def _room_per_step(case: Case, process: Process) -> float:
    """How far the output can move per unit of the loop's usual setpoint step, on its basis."""
    trend, rooms = case.trend, []
    for step in case.episodes:
        before = trend.op[max(step.start, step.at - 20) : step.at]
        if step.kind == "setpoint_step" and np.isfinite(before).any():
            limit = trend.op_limits[step.size * process.gain > 0]
            rooms.append(abs(limit - median(before[np.isfinite(before)])) / abs(step.size))
    if not rooms:
        return math.inf
    room = median(rooms)
    # A step that needs nearly all the room at rest saturates under any tuning.
    if not process.is_integrating:
        room = max(room, 1.3 / abs(process.gain))
    return max(room, 1e-9) / case.loop.gain_scale
