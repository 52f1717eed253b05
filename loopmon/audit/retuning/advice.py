"""Plain words on what a retune changes, and on whether derivative action is worth having."""

import math
from dataclasses import dataclass, replace

import numpy as np

from loopmon.api import Case, Pid, TuningTask
from loopmon.control.margins import Nyquist
from loopmon.control.pid import noise_gain
from loopmon.control.simulation import LoopSimulator
from loopmon.trends.spans import level_starts

_NOTICEABLE = 1.15
_WORTHWHILE = 0.2  # the cut in IAE that repays a third setting and a busier valve
_WORTHWHILE_WHERE_UNUSUAL = 0.4

# Each action's name, then what more of it does, and what less does.
_EFFECTS = (
    (
        "Proportional action",
        "the PV rises sooner and upsets stay smaller, but the stability margin narrows",
        "the PV rises later, but overshoots less and has a wider stability margin",
    ),
    (
        "Integral action (Kc/Ti)",
        "lasting errors clear sooner, at the cost of more overshoot",
        "there is less overshoot and slow cycling, but lasting errors take longer to clear",
    ),
    (
        "Derivative action (Kc·Td)",
        "swings are damped sooner, but more noise reaches the output",
        "less noise reaches the output, but swings are damped less",
    ),
)
_DERIVATIVE_IS_UNUSUAL = {
    "flow": "flow readings are noisy and valves are uneven, so flow loops seldom use it",
    "level": "it passes waves and splashes on to the valve, so level loops seldom use it",
}


@dataclass(frozen=True)
class _Contender:
    """`iae` is the geometric mean of setpoint and load IAE, the measure that picks a retune."""

    pid: Pid
    iae: float
    is_noise_bound: bool = False


def advise(case: Case, proposed: Pid, task: TuningTask) -> tuple[str, ...]:
    """Sentences to go with `proposed`, which is on the loop's basis, like `task`."""
    changes = changes_in_words(case.controller, proposed) if case.controller else []
    derivative = _on_derivative(case, proposed, task)
    return (*changes, derivative) if derivative else tuple(changes)


def changes_in_words(installed: Pid, proposed: Pid) -> list[str]:
    old, new = (pid.in_form("ideal") for pid in (installed, proposed))
    pairs = ((old.kc, new.kc), (old.ki, new.ki), (old.kd, new.kd))
    sentences = []
    for (before, after), (action, more, less) in zip(pairs, _EFFECTS, strict=True):
        if after > before * _NOTICEABLE:
            change = f"rises to {after / before:,.1f} times what it was" if before else "is added"
            sentences.append(f"{action} {change}: {more}.")
        elif after < before / _NOTICEABLE:
            change = f"falls by {min(1 - after / before, 0.99):.0%}" if after else "is removed"
            sentences.append(f"{action} {change}: {less}.")
    return sentences


def _on_derivative(case: Case, proposed: Pid, task: TuningTask) -> str | None:
    if proposed.ti is None or task.objective == "averaging":
        return None
    trials = _with_and_without_derivative(proposed, task)
    if trials is None:
        return None
    pid, pi = trials
    saving = 1 - pid.iae / pi.iae
    custom = _DERIVATIVE_IS_UNUSUAL.get(task.kind or "")
    pays = saving >= (_WORTHWHILE_WHERE_UNUSUAL if custom else _WORTHWHILE)
    effect = f"about {saving:.0%}" if saving >= 0.05 else "less than 5%"
    noise = _noise_clause(case, pi.pid, pid.pid)
    aside = f"; {custom}" if custom else ""
    if proposed.td:
        verdict = "Keep the derivative" if pays else "The derivative is kept, but gains little"
        return f"{verdict}: against an equally robust PI it cuts IAE by {effect}{noise}{aside}."
    if pays:
        return (
            f"Adding derivative would pay: at the same Ms it cuts IAE by {effect}{noise}{aside}. "
            "Set allow_derivative under [policy] for checked PID settings."
        )
    if pid.is_noise_bound:
        return (
            "Adding derivative would not pay: the PV is so noisy that, within the limit on "
            f"output noise, it cuts IAE by {effect}."
        )
    return f"Adding derivative would not pay: at the same Ms it cuts IAE by {effect}{noise}{aside}."


def _noise_clause(case: Case, pi: Pid, pid: Pid) -> str:
    scale = case.trend.noise * case.loop.gain_scale / case.loop.op_range
    quiet, busy = (scale * noise_gain(c.gains, case.trend.dt) for c in (pi, pid))
    if not busy >= 0.0005:
        return ""
    return f", and takes output noise from {quiet:.2%} to {busy:.2%} of range"


def _with_and_without_derivative(
    proposed: Pid, task: TuningTask
) -> tuple[_Contender, _Contender] | None:
    """The proposal and the best of a few equally robust rivals of the other type, PID first.

    A full search would cost as much again as the retune did, for a figure that is given as
    "about".
    """
    nyquist = Nyquist([task.process], 40)
    ms = nyquist.worst_ms(proposed.gains)
    size = np.abs(nyquist.loop(proposed.gains))
    if math.isinf(ms) or size[0] < 1:
        return None
    pace = 1 / float(nyquist.frequency[np.argmax(size < 1)])  # 1 / crossover frequency
    ringing = task.process.settling_time if (task.process.zeta or 1) < 0.7 else 0.0
    duration = max(30 * pace, 1.5 * ringing)
    simulator = LoopSimulator(task.process, max(pace / 30, duration / 3000), duration)
    rivals = []
    for shape in _rival_shapes(proposed, pace):
        robust = _gain_at_ms(nyquist, shape, ms)
        quiet = task.limits.noise_gain / noise_gain(shape.gains, task.limits.sample_time)
        in_range = max(min(task.limits.kc, task.limits.output_peak), proposed.kc)
        rival = replace(shape, kc=min(robust, quiet, in_range, 10 * proposed.kc))
        if nyquist.worst_ms(rival.gains) <= 1.02 * ms:
            rivals.append(_Contender(rival, _iae(simulator, rival), quiet < robust))
    if not rivals:
        return None
    own, best = _Contender(proposed, _iae(simulator, proposed)), min(rivals, key=lambda t: t.iae)
    return (own, best) if proposed.td else (best, own)


def _rival_shapes(proposed: Pid, pace: float) -> list[Pid]:
    """Settings of unit gain around the proposal's integral time."""
    unit = replace(proposed.in_form("ideal"), kc=1.0)
    ti = unit.ti or pace
    if proposed.td:
        return [replace(unit, ti=ti * k, td=0.0) for k in (0.5, 0.7, 1, 1.4, 2, 2.8, 4)]
    return [
        replace(unit, ti=ti * k, td=pace * share)
        for k in (0.45, 0.7, 1)
        for share in (0.1, 0.18, 0.3, 0.45)
    ]


def _gain_at_ms(nyquist: Nyquist, shape: Pid, ms: float) -> float:
    """The gain k at which k L grows into the Ms circle, from the roots of |1 + k L| = 1 / Ms."""
    loop = nyquist.loop(shape.gains)
    square = loop.real**2 + loop.imag**2
    room = loop.real**2 - square * (1 - ms**-2)
    touches = np.flatnonzero((room > 0) & (loop.real < 0))
    if not len(touches):
        return math.inf
    roots = (-loop.real[touches] - np.sqrt(room[touches])) / square[touches]
    starts = level_starts(touches - np.arange(len(touches)))[:-1]
    first, *later = np.minimum.reduceat(roots, starts).tolist()
    # A slow process under PI also touches the circle at low gain, and is robust again above it.
    if later and nyquist.worst_ms(replace(shape, kc=later[0]).gains) <= 1.02 * ms:
        return float(later[0])
    return float(min([first, *later]))


def _iae(simulator: LoopSimulator, pid: Pid) -> float:
    gains = pid.gains
    return math.sqrt(simulator.figures(gains, "setpoint")[0] * simulator.figures(gains, "load")[0])
