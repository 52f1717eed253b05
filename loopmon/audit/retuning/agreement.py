"""The processes that a retune is checked on, made to agree with what the loop was seen to do.

The installed tuning is known to run the plant, and a model is a guess. One that calls a calm loop
unstable, or a ringing loop sound, is refuted.
"""

import cmath
import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from loopmon.api import Case, Model, Pid, Process, margins
from loopmon.control.margins import Nyquist
from loopmon.estimation.ringing import Ringing, recorded_ringing

_WATCHED = 0.3  # the share of the window in automatic that shows how the loop behaves
_PLAINLY_RINGING_MS = (
    4.0  # a loop with more than this rings so plainly that it would have been seen
)
_WORSE = 1.25
_FURTHEST_GAIN = 1.6  # a model that must be moved further than this to ring is simply wrong
_FURTHEST_PHASE = 0.7  # radians


@dataclass(frozen=True)
class Family:
    """The process to tune for and its variants, all positive and on the loop's basis.
    `is_refuted` says that the model cannot be made to ring as the loop did."""

    process: Process
    variants: tuple[Process, ...]
    is_refuted: bool = False


@lru_cache(maxsize=1)
def agreeing_family(case: Case, model: Model) -> Family:
    """At the operating point with the most gain; the least gain is one more variant."""
    factors = [factor for _, factor in model.gain_curve] or [1.0]
    slowest = model.cautious_process.with_delay(model.tuning_delay)
    best, cautious, *variants = (
        case.loop.on_basis(process).scaled(max(factors))
        for process in (model.process, slowest, *model.variants)
    )
    if model.gain_curve:
        variants.append(cautious.scaled(min(factors) / max(factors)))
    installed = case.controller
    if installed is None or case.trend.regulating.mean() < _WATCHED:
        return Family(cautious, tuple(variants))
    ms = margins(best, installed).ms
    ringing = recorded_ringing(case.trend, case.episodes)
    if ringing and ringing.decay_ratio > case.policy.aggressive_decay_ratio:
        rings = _made_to_ring(best, variants, installed, ringing)
        is_worse = margins(rings.process, installed).ms > _WORSE * margins(cautious, installed).ms
        is_sound = ms <= case.policy.aggressive_ms
        return rings if is_sound or is_worse else Family(cautious, tuple(variants))
    if ms > _PLAINLY_RINGING_MS:
        return Family(cautious, tuple(variants))
    most = max(_PLAINLY_RINGING_MS, 2 * ms)
    calm = (_calmed(process, best, installed, most) for process in variants)
    return Family(_calmed(cautious, best, installed, most) or best, tuple(filter(None, calm)))


def _calmed(process: Process, best: Process, installed: Pid, most: float) -> Process | None:
    """`process`, drawn toward the `best` fit until the installed settings are calm on it."""

    def is_calm(other: Process) -> bool:
        return Nyquist([other], 40).worst_ms(installed.gains) <= most

    if is_calm(process):
        return process
    pace = np.array([1 / (2 * (best.effective_delay or best.total_lag))])
    excess = float(abs(process.frequency_response(pace) / best.frequency_response(pace))[0])
    for share in (0.8, 0.6, 0.4, 0.2):
        delay = best.delay + share * (process.delay - best.delay)
        runaway = best.runaway + share * (process.runaway - best.runaway)
        drawn = replace(process, delay=delay, runaway=runaway if process.runaway else 0.0)
        drawn = drawn.scaled(excess ** (share - 1))
        if is_calm(drawn):
            return drawn
    return None


def _made_to_ring(best: Process, variants: list[Process], pid: Pid, ringing: Ringing) -> Family:
    """With the gain and the dead time that put a closed-loop pole where the record has one."""
    s = ringing.pole
    control = pid.gains.feedback(s)
    plant = (
        np.polyval(best.num, s) / np.polyval(best.characteristic, s) * cmath.exp(-best.delay * s)
    )
    missing = -1 / (control * plant)
    delay = -cmath.phase(missing) / s.imag
    gain = float(abs(missing)) * math.exp(delay * s.real)
    if (
        abs(cmath.phase(missing)) > _FURTHEST_PHASE
        or not 1 / _FURTHEST_GAIN < gain < _FURTHEST_GAIN
    ):
        return Family(best, tuple(variants), is_refuted=True)

    def moved(process: Process) -> Process:
        return process.scaled(gain).with_delay(max(process.delay + delay, process.delay / 2))

    return Family(moved(best), tuple(map(moved, variants)))
