"""The numbers behind a loop page's plots; static/loop.js draws them."""

import base64
import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from loopmon.api import Loop, Pid, Prediction, Process, simulate_loop
from loopmon.audit.result import LoopResult
from loopmon.audit.thinned_trend import ThinnedTrend, Trace
from loopmon.control.arrays import Floats
from loopmon.control.criteria import StepFigures
from loopmon.control.digits import significant
from loopmon.control.optimum import BAND_WIDTH
from loopmon.control.simulation import Upset
from loopmon.control.tables import TableTerms, optimal_band
from loopmon.report.clock import Clock
from loopmon.report.json_report import Json
from loopmon.store.runs import Night

_RESPONSE_POINTS = 500
_LONGEST_VIEW = 8  # times the proposed response's length, so that it stays legible


def trend_chart(result: LoopResult, thinned: ThinnedTrend, clock: Clock) -> Json:
    """Times are seconds from the trend's start, which is `origin` on the plant's wall clock."""
    start, dt, cycles = thinned.start, thinned.dt, thinned.cycles
    is_dated = result.window is not None and result.window.is_dated
    end = start + thinned.count * dt
    faults = [f for f in result.findings if f.verdict == "fault" or f.topic == "bad_data"]
    return {
        "dated": is_dated,
        "origin": start + clock.offset(end) if is_dated else start,
        "zone": clock.zone_name(end),
        "dt": dt,
        "count": thinned.count,
        "signals": {
            name: _trace(getattr(thinned, name)) for name in ("pv", "sp", "op", "dv", "modelled")
        },
        "episodes": [[e.start - start, e.end - start] for e in result.episodes],
        "open": [[begin * dt, stop * dt] for begin, stop in thinned.open_spells],
        "closed": [[begin * dt, stop * dt] for begin, stop in thinned.closed_spells],
        "modeIsKnown": thinned.mode_is_known,
        "faults": [[a - start, b - start] for f in faults for a, b in f.spans],
        "cycles": cycles and {name: _trace(getattr(cycles, name)) for name in ("pv", "op", "sp")},
    }


def plane_point(step: StepFigures | None, delay: float) -> tuple[float, float, bool] | None:
    """(J/θ, t_r/θ, whether the PV crosses its setpoint); if not, its time to 90% stands in."""
    time = step and (step.rise_time or step.time_to_90)
    if not (step and step.iae and time and delay):
        return None
    return step.iae / delay, time / delay, step.rise_time is not None


def current_point(result: LoopResult) -> tuple[float, float, bool] | None:
    performance = result.performance
    if not (performance and performance.optimum):
        return None
    return plane_point(performance.step, performance.optimum.delay)


@cache
def bands() -> Json:
    terms: tuple[TableTerms, ...] = ("pi", "pid")
    return {
        "width": BAND_WIDTH,
        **{name: [[round(j, 3), round(t, 3)] for j, t in optimal_band(name)] for name in terms},
    }


def plane_chart(result: LoopResult) -> Json | None:
    now, best = current_point(result), result.performance and result.performance.optimum
    if not (now and best and (best_time := best.rise_time or best.time_to_90)):
        return None
    return {
        "bands": bands(),
        "verdict": result.verdict,
        "now": now,
        "best": [best.iae / best.delay, best_time / best.delay],
        "after": result.retune and plane_point(result.retune.after.setpoint, best.delay),
    }


def load_step(loop: Loop) -> float:
    """Turns the response to a unit load into that to 1% of the output's range, in PV units."""
    return loop.op_range / 100 / loop.gain_scale


def setpoint_step(result: LoopResult) -> float:
    """A round step in PV units: the loop's usual one, or else 1% of its span."""
    sizes = [abs(e.size) for e in result.episodes if e.kind == "setpoint_step" and e.size]
    span = result.loop.pv_span
    size = float(np.median(sizes)) if sizes else (span[1] - span[0]) / 100 if span else 1.0
    return significant(size, 2)


def retune_responses(result: LoopResult) -> Json | None:
    """Installed and proposed settings on the model that the retune was chosen for."""
    retune, model = result.retune, result.model
    if retune and result.task:
        process = result.task.process
    elif retune and model:  # stored by the first release
        process = result.loop.on_basis(model.process).with_delay(model.tuning_delay)
    else:
        return None
    tunings: dict[str, tuple[Pid, Prediction | None]] = {}
    if result.controller:
        tunings["Installed"] = result.controller.pid, retune.before
    if retune.first_step:
        tunings["First step"] = retune.first_step, retune.first_step_after
    tunings["Proposed"] = retune.pid, retune.after
    return response_charts(result, process, tunings)


def response_charts(
    result: LoopResult, process: Process, tunings: Mapping[str, tuple[Pid, Prediction | None]]
) -> Json:
    """PV and output in the plant's units, after a setpoint step and a load. The view is long enough
    for the last stable tuning, and for the others as far as that leaves it legible. Without a
    reported model the gain's sign is not kept, and the plot says which way the output is drawn."""
    loop, step = result.loop, setpoint_step(result)
    lengths = [
        _settled_after(prediction, pid, process)
        for pid, prediction in tunings.values()
        if prediction and prediction.margins.is_stable
    ] or [10 * (process.total_lag + process.delay) or 60.0]
    duration = min(max(lengths), _LONGEST_VIEW * lengths[-1])
    sign = math.copysign(1.0, result.model.process.gain) if result.model else 1.0
    upsets: dict[Upset, float] = {"setpoint": step, "load": sign * load_step(loop)}
    curves: Json = {
        upset: {
            name: _response(process, pid, upset, duration, size, sign * loop.gain_scale)
            for name, (pid, _) in tunings.items()
        }
        for upset, size in upsets.items()
    }
    unstable = [name for name, (_, its) in tunings.items() if its and not its.margins.is_stable]
    return {**curves, "step": step, "unstable": unstable, "isSigned": result.model is not None}


def history_chart(nights: Sequence[Night], clock: Clock) -> Json | None:
    if len(nights) < 2:
        return None
    return {
        "time": [1000 * (night.end + clock.offset(night.end)) for night in nights],
        "verdict": [night.verdict for night in nights],
        "ratio": [night.iae_ratio for night in nights],
        "ms": [night.ms for night in nights],
        "gain": [night.gain for night in nights],
        "retuned": _retuned(nights),
    }


def _retuned(nights: Sequence[Night]) -> list[int]:
    """The nights whose settings differ by more than recovering them from data explains."""
    places, last = [], None
    for place, night in enumerate(nights):
        if night.kc is None:
            continue
        settings = (night.kc, night.ti or 0.0, night.td or 0.0)
        if last and not np.allclose(settings, last, rtol=0.15):
            places.append(place)
        last = settings
    return places


def _settled_after(prediction: Prediction, pid: Pid, process: Process) -> float:
    settling = prediction.setpoint and prediction.setpoint.settling_time
    pace = 1 / (prediction.margins.crossover_frequency or 1 / (process.settling_time or 1.0))
    settling = settling or 10 * pace
    # A load clears at the pace of the integral, which a setpoint step may not show.
    return max(1.5 * settling, min(3 * (pid.ti or 0.0), 5 * settling), 6 * pace)


def _response(
    process: Process, pid: Pid, upset: Upset, duration: float, size: float, output_per_pv: float
) -> Json:
    response = simulate_loop(process, pid, upset, duration)
    stride = len(response.pv) // _RESPONSE_POINTS + 1
    with np.errstate(over="ignore", invalid="ignore"):  # an unstable loop's
        pv, op = response.pv[::stride] * size, response.op[::stride] * (size * output_per_pv)
    return {
        "dt": response.dt * stride,
        "pv": packed(pv.clip(-1e30, 1e30), "<f4"),
        "op": packed(op.clip(-1e30, 1e30), "<f4"),
    }


def _trace(trace: Trace | None) -> Json | None:
    if trace is None or np.isnan(trace.value).all():
        return None
    return {"index": packed(trace.index, "<u4"), "value": packed(trace.value, "<f4")}


def packed(array: Floats | Any, dtype: str) -> str:
    """Base64 is several times quicker to write than digits, and no longer."""
    return base64.b64encode(array.astype(dtype).tobytes()).decode()
