"""How far a model can be trusted, whichever method found it."""

import math
from dataclasses import replace

import numpy as np

from loopmon.control.arrays import Floats
from loopmon.control.margins import frequency_at_lag
from loopmon.control.process import Process
from loopmon.errors import Declined
from loopmon.estimation.gain_curve import gain_curve
from loopmon.estimation.model import Model
from loopmon.estimation.plausible import LIKELY, plausible_processes
from loopmon.estimation.prediction import Predictor, disturbed_share, fit_of, jitter_share
from loopmon.estimation.spread import Spread, spread_of
from loopmon.estimation.stretches import Stretches
from loopmon.estimation.whitening import NoiseModel

_SAFETY = 1.35  # widens 95% bounds to over 99% for the variants that a retune must survive
# Feedback cannot bias a test in manual, and biases most where the excitation never stands out.
_LEAST_STRENGTH = {"bump": 0.0, "relay": 0.0, "setpoint_step": 2.5, "setpoint_move": 6.0}
_MOST_MISSED = 0.45
_MOST_REACTION = 0.25
_MOST_JITTER = 0.15
_MOST_WANDER = 0.22  # of the steps; beyond it slow upsets pass for the process, and look precise
_WORST_LEVEL_ERROR = 0.35
_WORST_RESPONSE_ERROR = 0.8
_WORST_ROUGH_ERROR = 0.7  # at the loop's own pace
_WORST_REPORTED_ERROR = 0.3  # the same, for a rough model that is reported
_NEGLIGIBLE = 0.2  # a time this short beside the lags or the loop's pace need only be bounded
_LEAST_VARIATION = 0.08  # no plant repeats its gain and dead time more closely than this
_INFORMED = 0.5  # the error up to which a frequency counts as informed
_BAND = np.geomspace(0.01, 1000, 41)  # multiples of the loop's own frequency


class VagueModel(Declined):
    """The data bounds the process, as `rough` does, but too loosely for a model to be reported."""

    def __init__(self, reason: str, rough: Model) -> None:
        super().__init__(reason)
        self.rough = rough


class WeakExcitation(Declined):
    """What moved the loop from outside cannot be told from its answer to its own upsets."""


def appraise(
    identifier: str, process: Process, predictor: Predictor, identified_at: float, is_alone: bool
) -> Model:
    """Attach uncertainty to a process; raises Declined for one that cannot be trusted.

    `is_alone` says that no other loop is known to act on this one's process.
    """
    data = predictor.data
    bias = _require_excitation(process, predictor)
    seen = process.with_delay(max(process.delay, data.dt / 2))
    mid, low, high, critical = (
        frequency_at_lag(replace(seen, runaway=0.0), lag) or 1 / seen.delay
        for lag in _telling_lags(seen)
    )
    band = _BAND / data.response_time
    spread = spread_of(seen, predictor, np.array([mid / 1e3, mid, low, high, critical, *band]))
    errors = np.hypot(spread.size, spread.phase) + bias
    response_error, delay_error = float(errors[2:4].max()), float(spread.phase[4] / critical)
    size = 1 + min(max(_SAFETY * float(spread.size[3:5].max()), _LEAST_VARIATION), 1.0) + bias
    shift = max(_SAFETY * delay_error, _LEAST_VARIATION * seen.delay, data.dt / 4)
    later, sooner = seen.delay + shift, max(seen.delay - shift, seen.delay / 2)
    model = Model(
        identifier=identifier,
        process=process,
        variants=(
            process.scaled(size).with_delay(later),
            process.scaled(size).with_delay(sooner),
            process.scaled(1 / size).with_delay(later),
            *_with_lag_as_delay(seen, min(2 * response_error, 0.9)),
        ),
        fit=fit_of(data, process),
        gain_error=float(spread.size[0]) + bias,
        response_error=response_error,
        delay_upper=seen.delay + delay_error,
        delay_is_resolved=process.delay > data.dt and delay_error < seen.effective_delay / 2,
        is_validated=spread.is_validated,
        identified_at=identified_at,
        band=_informed(band, errors[5:], data.dt),
        response_time=data.response_time,
        gain_curve=gain_curve(seen, predictor),
    )
    level_error = float(spread.size[1:5].min())
    if response_error > _WORST_RESPONSE_ERROR or level_error > _WORST_LEVEL_ERROR:
        if process.runaway:
            raise Declined("the process seems to run away, but the data is too weak to say how")
        return _rough(model, predictor, spread, bias, is_alone)
    return replace(model, variants=(*model.variants, *_unsettled(seen, spread)))


def _require_excitation(process: Process, predictor: Predictor) -> float:
    """Returns the relative bias that a master's reaction may have put in the model."""
    data = predictor.data
    if not data.is_reaction and _strength(data) < min(_LEAST_STRENGTH[k] for k in data.kinds):
        raise WeakExcitation("the output's answer to the excitation is lost among the disturbances")
    bias = disturbed_share(data, process) if data.is_reaction else 0.0
    if bias > _MOST_REACTION:
        raise WeakExcitation(
            "its master moves the setpoint mostly in answer to upsets, which is no test"
        )
    if data.is_wandering and jitter_share(predictor, process) > _MOST_JITTER:
        raise WeakExcitation(
            "its setpoint moves mostly by noise, of which the log holds too little"
        )
    if data.wander > _MOST_WANDER and disturbed_share(data, process) > _MOST_REACTION:
        raise Declined("upsets move the loop about as far as its setpoint steps did")
    if (missed := predictor.unexplained(process)) > _MOST_MISSED:
        raise Declined(
            f"the best model misses {min(missed, 1):.0%} of the PV's answer: the process is far "
            "from linear, or something else moved it at the same time"
        )
    if process.gain * data.action < 0:
        raise Declined("the best model mirrors the controller: the excitation is too weak")
    return bias


def _rough(
    model: Model, predictor: Predictor, spread: Spread, bias: float, is_alone: bool
) -> Model:
    """The model with every process that fits as its variants, the slowest first. It is reported
    where all that stays unknown is far quicker than the loop or, unless other loops may reshape
    the process beyond the informed band, than the lags."""
    data, process = predictor.data, model.process
    plausible = plausible_processes(predictor, process)
    error = plausible.error_of(process, plausible.frequency) + bias
    if error > _WORST_ROUGH_ERROR:
        raise Declined(_too_weak(error))
    slowest = plausible.slowest()
    slowest = slowest.with_delay(max(slowest.delay, data.dt / 2))
    extremes = [
        other.scaled(1 + max(bias, _LEAST_VARIATION)).with_delay(other.delay + data.dt / 4)
        for other in plausible.extremes()
    ]
    band = _BAND / data.response_time
    errors = np.array([plausible.error_of(process, frequency) for frequency in band]) + bias
    seen = process.with_delay(max(process.delay, data.dt / 2))
    rough = replace(
        model,
        variants=(slowest, *extremes, *_unsettled(seen, spread)),
        gain_error=float(errors[0]),
        delay_upper=slowest.delay,
        delay_is_resolved=False,
        band=_informed(band, errors, data.dt),
        is_rough=True,
    )
    pace, likely = data.response_time, plausible.rise <= LIKELY
    lags = pace / 2 if process.is_integrating else process.total_lag
    is_quick = (plausible.lag + plausible.delay)[likely].max() < _NEGLIGIBLE * pace
    if is_quick:  # the data shows a gain, and any shape beyond that was fitted to noise
        rough = replace(rough, process=plausible.likeliest())
    is_bounded = is_quick or (is_alone and slowest.delay < _NEGLIGIBLE * lags)
    if error > _WORST_REPORTED_ERROR or not is_bounded:
        raise VagueModel(_too_weak(max(model.response_error, error)), rough)
    return rough


def _unsettled(process: Process, spread: Spread) -> list[Process]:
    """The process as an integrator, and as one that runs away, unless it was seen to settle."""
    slowest = 0.0 if process.is_integrating else float(np.abs(process.poles[0]))
    runaway = _SAFETY * spread.settling_error - slowest + process.runaway
    if runaway <= 0 or (not process.is_integrating and process.poles[0].imag):
        return []
    level = replace(process, runaway=0.0)
    if slowest:
        rest = np.polydiv(process.den, (1.0, slowest))[0]
        level = Process(process.num, (*rest.tolist(), 0.0), process.delay)
    return [level, replace(level, runaway=runaway)]


def _informed(frequency: Floats, errors: Floats, dt: float) -> tuple[float, float] | None:
    known = frequency[(errors <= _INFORMED) & (frequency <= math.pi / dt)]
    return (float(known[0]), float(known[-1])) if len(known) else None


def _strength(data: Stretches) -> float:
    """How many times more of the output goes with the excitation than would by chance.

    This needs no model, and a weak excitation lets a wrong model look precise.
    """
    op = data.op * data.valid
    noise = NoiseModel(op, data.valid, data.bounds, 1e-3 * float(np.ptp(op)) + 1e-300)
    white = noise.whiten(op)
    parts = data.span.coordinates(white)
    caused = float(parts @ parts)
    chance = (float(white @ white) - caused) / max(data.valid.sum() - len(parts), 1) * len(parts)
    return caused / chance if chance > 0 else math.inf


def _with_lag_as_delay(process: Process, share: float) -> list[Process]:
    """Weak data cannot tell a minor lag from dead time, and derivative action needs to know."""
    if len(process.den) != 3:
        return []
    product, total, last = process.den
    moved = share * min(product / total, total / 4 if last else math.inf)
    major = total - moved if last else total
    den = ((product / total - moved) * major, major, last)
    return [replace(process, den=den, delay=process.delay + moved)]


def _too_weak(error: float) -> str:
    size = f"{error:.0%}" if error < 1 else "over 100%"
    return f"the model is uncertain by {size}: the excitation is too weak or too gentle"


def _telling_lags(process: Process) -> tuple[float, ...]:
    """Degrees of lag: where the gain is best known, the range that decides PI tuning, and Ku."""
    return (95.0 if process.is_integrating else 45.0, 100.0, 150.0, 180.0)
