"""The installed controller, recovered from how the output answers the setpoint and the PV."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import get_args

import numpy as np
import scipy

from loopmon.control.arrays import Floats
from loopmon.control.pid import Pid, Structure
from loopmon.errors import Declined
from loopmon.estimation.controller_signals import ControllerSignals
from loopmon.trends.episodes import Episode
from loopmon.trends.pace import is_logged_too_slowly
from loopmon.trends.quality import noise_level
from loopmon.trends.trend import Trend

# Shares of the output's movement left unexplained.
_EXACT = 0.03  # believed even without a setpoint move
_EXPLAINED = 0.1
_WORST_MISFIT = 0.4
_WORST_MISFIT_BEYOND_NOISE = 0.15
_DERIVATIVE_SHARE = 0.03  # a derivative that explains less is not told from arithmetic
_ENDLESS = 100  # times the record: an integral time beyond this is none
_WORST_GAIN_ERROR = 0.15
# What a feature must earn, in chi-square.
_DERIVATIVE_PRICE, _NO_INTEGRAL_PRICE, _OTHER_STRUCTURE_PRICE = 12.0, 12.0, 25.0
_SHORT_RESET = 5  # samples
_NOISY = 0.3  # of the error's size
_WEIGHT_PRICE = 50.0
_PLAIN_EVIDENCE = 50.0
_LEAST_WEIGHT = 0.15  # a setpoint weight closer than this to 0 or 1 is a structure


@dataclass(frozen=True)
class Recovery:
    """An ideal-form controller with kc in output units per PV unit.

    The misfits are the shares of the output's movement that it, and the listed controller, leave
    unexplained. `refutes_listed` says that noise cannot account for their difference. With
    `is_gain_only`, the data held too little but noise to show the times.
    """

    pid: Pid
    misfit: float
    listed_misfit: float | None = None
    refutes_listed: bool = False
    is_gain_only: bool = False


@dataclass(frozen=True)
class _Misfit:
    misfit: float
    chi_square: float


@dataclass(frozen=True)
class _FittedPid:
    pid: Pid
    score: _Misfit
    gain_error: float


def recover_controller(
    trend: Trend, episodes: tuple[Episode, ...], template: Pid, listed: Pid | None
) -> Recovery:
    """Fit a PID to the record; raises Declined when none explains it.

    `template` gives the filter, and the structure to prefer where the data cannot tell.
    """
    if trend.sp is None or is_logged_too_slowly(trend, episodes):
        raise Declined("the record does not show how the controller works")
    signals = _signals_of(trend, episodes)
    # Lines between stored samples round off the output's jump, just as a weight would.
    shows_weight = signals.instruments is not None and trend.op_stored.mean() > 0.5
    on_list = None
    if listed:
        on_list = _score_of(signals, listed)
        if on_list.misfit < _EXPLAINED or on_list.chi_square < _PLAIN_EVIDENCE:
            return Recovery(listed.in_form("ideal"), on_list.misfit, on_list.misfit)
        if shows_weight and (weighted := _with_weight(signals, listed)):
            return weighted
    structures = get_args(Structure) if signals.instruments is not None else (template.structure,)
    shapes = [replace(template, structure=structure) for structure in structures]
    if shows_weight:  # the weight given here only says that one is wanted
        shapes.append(replace(shapes[template.structure != "pid"], setpoint_weight=0.5))
    attempts = (
        _fit(signals, shape, has_integral, has_derivative)
        for shape in shapes
        for has_integral in (True, False)
        for has_derivative in (False, True)
        if has_integral or shape.gains_with(1.0, 1.0, 0.0).kp_setpoint == 1
    )
    fits = [fit for fit in attempts if fit]
    if not fits:
        raise Declined("no PID explains how the output moved")
    plainest = min((fit.score.misfit for fit in fits if not fit.pid.td), default=math.inf)
    fits = [f for f in fits if not f.pid.td or f.score.misfit < plainest - _DERIVATIVE_SHARE]
    points = len(signals.op if signals.instruments is None else signals.instruments)
    scale = max(min(fit.score.chi_square for fit in fits) / points, 1.0)
    best = min(fits, key=lambda fit: fit.score.chi_square / scale + _price(fit.pid, template))
    misfit = best.score.misfit
    if (
        misfit > (_EXACT if signals.instruments is None else _WORST_MISFIT)
        or misfit * math.sqrt(1 - 1 / scale) > _WORST_MISFIT_BEYOND_NOISE
        or best.gain_error * math.sqrt(scale) > _WORST_GAIN_ERROR
    ):
        raise Declined("no PID explains how the output moved")
    pid = _by_its_kicks(best.pid, trend, episodes)
    is_gain_only = signals.instruments is None and misfit > _EXACT / 10
    is_gain_only |= setpoint_is_noisy(trend)
    if is_gain_only and listed and (listed.ti or math.inf) < _SHORT_RESET * trend.dt:
        raise Declined("the integral acts so quickly that the log cannot tell it from the gain")
    if on_list is None:
        return Recovery(pid, misfit, is_gain_only=is_gain_only)
    refutes = on_list.chi_square > max(4 * best.score.chi_square, _PLAIN_EVIDENCE * scale)
    return Recovery(pid, misfit, on_list.misfit, refutes, is_gain_only)


def explains_output(pid: Pid, trend: Trend, episodes: tuple[Episode, ...]) -> bool:
    """Whether these settings, in output units per PV unit, plainly made the recorded output."""
    try:
        return _score_of(_signals_of(trend, episodes), pid).misfit < _EXPLAINED
    except Declined:
        return False


@lru_cache(maxsize=2)
def _signals_of(trend: Trend, episodes: tuple[Episode, ...]) -> ControllerSignals:
    return ControllerSignals(trend, episodes)


def _score_of(signals: ControllerSignals, pid: Pid) -> _Misfit:
    output = signals.output_of(pid.gains)
    return _score(signals, signals.op - np.sign(output @ signals.op) * output)


def setpoint_is_noisy(trend: Trend) -> bool:
    """As a master's output is. The integral sums the noise of every scan, and the log holds few."""
    if trend.sp is None:
        return False
    known = trend.regulating & np.isfinite(trend.sp)
    changes = np.diff(trend.sp[known])
    if not len(changes) or (changes != 0).mean() < 0.5:
        return False
    return noise_level(trend.sp[known]) > _NOISY * float(np.std((trend.sp - trend.pv)[known]))


def _with_weight(signals: ControllerSignals, listed: Pid) -> Recovery | None:
    """The listed settings, if a setpoint weight is all that they lack."""
    if signals.instruments is None or listed.ti is None or listed.structure == "i-pd":
        return None
    structures = dict.fromkeys((listed.structure, "pi-d" if listed.td else listed.structure))
    for structure in structures:
        pid = replace(listed, structure=structure, setpoint_weight=0.0)
        without = signals.output_of(pid.gains)
        full = signals.output_of(replace(pid, setpoint_weight=1.0).gains)
        op = signals.op * np.sign(full @ signals.op)
        push = signals.instruments @ (full - without)
        weight = round(float(push @ (signals.instruments @ (op - without)) / (push @ push)), 2)
        score = _score(signals, op - without - weight * (full - without))
        is_explained = score.misfit < _EXPLAINED or score.chi_square < _PLAIN_EVIDENCE
        if is_explained and _LEAST_WEIGHT <= weight <= 1 - _LEAST_WEIGHT:
            pid = replace(pid, setpoint_weight=weight).in_form("ideal")
            return Recovery(pid, score.misfit, score.misfit)
    return None


def _by_its_kicks(pid: Pid, trend: Trend, episodes: tuple[Episode, ...]) -> Pid:
    """Whether the derivative sees the setpoint shows only in the sample right after a step."""
    steps = [episode for episode in episodes if episode.kind == "setpoint_step"]
    if not pid.td or pid.structure == "i-pd" or not steps:
        return pid
    jumps = [abs((trend.op[e.at] - trend.op[e.at - 1]) / (pid.kc * e.size)) for e in steps]
    if any(jump > 2 for jump in jumps):
        return replace(pid, structure="pid")
    would_show = pid.gains.filter_time * len(steps) > trend.dt / 3
    return replace(pid, structure="pi-d") if would_show else pid


def _price(pid: Pid, template: Pid) -> float:
    return (
        _DERIVATIVE_PRICE * (pid.td > 0)
        + _NO_INTEGRAL_PRICE * (pid.ti is None)
        + _OTHER_STRUCTURE_PRICE * (pid.structure != template.structure)
        + _WEIGHT_PRICE * (pid.setpoint_weight < 1)
    )


def _score(signals: ControllerSignals, left: Floats) -> _Misfit:
    if signals.instruments is None:
        misfit = float(np.linalg.norm(left) / signals.telling_movement)
        return _Misfit(misfit, len(left) * (misfit / (_EXACT / 3)) ** 2)
    seen = signals.instruments @ left
    telling = float(seen @ seen)
    variance = (float(left @ left) - telling) / max(len(left) - len(signals.instruments), 1)
    misfit = math.sqrt(telling) / signals.telling_movement
    return _Misfit(misfit, telling / (variance + signals.floor**2))


def _fit(
    signals: ControllerSignals, template: Pid, has_integral: bool, has_derivative: bool
) -> _FittedPid | None:
    """The derivative's filter depends on Td, so a fit with one is repeated."""
    is_weighted = template.setpoint_weight < 1
    causes = [
        -signals.pv if is_weighted or template.structure == "i-pd" else signals.sp - signals.pv
    ]
    causes += [signals.integral] if has_integral else []
    causes += [signals.sp] if is_weighted else []
    td = 5 * signals.dt
    for _ in range(3 if has_derivative else 1):
        rate = (
            signals.rate(template.structure == "pid", td / template.filter_n)
            if has_derivative
            else None
        )
        matrix = np.array(causes if rate is None else [*causes, rate])
        try:
            gains, errors = _regress(signals, matrix)
        except np.linalg.LinAlgError:
            return None
        if not (gains * gains[0] > 0).all():
            return None
        td = float(gains[-1] / gains[0]) if has_derivative else 0.0
    if has_derivative and td < signals.dt:
        return None  # a step's unknown moment within its sample looks just like this
    if has_integral and gains[0] / gains[1] > _ENDLESS * signals.dt * len(signals.op):
        return None
    ti = float(gains[0] / gains[1]) if has_integral else None
    weight = round(float(gains[2] / gains[0]), 2) if is_weighted else 1.0
    if is_weighted and not _LEAST_WEIGHT <= weight <= 1 - _LEAST_WEIGHT:
        return None
    pid = replace(template, kc=abs(float(gains[0])), ti=ti, td=td, setpoint_weight=weight)
    # The integral gain may be twice as uncertain as the proportional one.
    gain_error = float(max(errors[0], errors[1] / 2 if has_integral else 0.0))
    return _FittedPid(pid, _score(signals, signals.op - gains @ matrix), gain_error)


def _regress(signals: ControllerSignals, causes: Floats) -> tuple[Floats, Floats]:
    """The gains and their relative standard errors.

    With instruments this is limited-information maximum likelihood, which, unlike two-stage least
    squares, is not drawn toward whatever cancels the noise.
    """
    rows = np.concatenate([causes, signals.op[None]])
    sizes = np.sqrt(np.vecdot(rows, rows))
    if not sizes.all():
        raise np.linalg.LinAlgError("a signal is constant")
    rows /= sizes[:, None]
    information, variance = rows @ rows.T, 0.0
    if signals.instruments is not None:
        seen = rows @ signals.instruments.T
        telling, ridge = seen @ seen.T, 1e-14 * np.eye(len(rows))
        noise = (information - telling) / max(rows.shape[1] - seen.shape[1], 1) + ridge
        noise[-1, -1] += (signals.floor / sizes[-1]) ** 2
        ratios, _, failure = scipy.linalg.lapack.dsygv(noise, telling + ridge, jobz="N")
        if failure or not np.isfinite(ratios[-1]):
            raise np.linalg.LinAlgError("the signals do not tell the terms apart")
        information = telling - min(1 / ratios[-1], seen.shape[1]) * noise
    inverse = np.linalg.inv(information[:-1, :-1])
    shares = inverse @ information[:-1, -1]
    if signals.instruments is not None:
        weights = np.append(-shares, 1.0)
        variance = float(weights @ noise @ weights)
    errors = np.sqrt(np.abs(variance * inverse.diagonal())) / np.maximum(np.abs(shares), 1e-300)
    return shares * sizes[-1] / sizes[:-1], errors
