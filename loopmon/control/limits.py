"""What settings must respect, and the test of it that searches and the safety check share."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopmon.control import frequency_kernels
from loopmon.control.arrays import Floats, Indices
from loopmon.control.margins import Nyquist
from loopmon.control.pid import Gains, Pid, noise_gain
from loopmon.control.process import Process
from loopmon.control.simulation import Prediction

LOW_GAIN_MARGIN = 2.0
"""Settings must stay stable with the gain this many times lower, as a runaway process needs."""

_ROUNDING = 1.01  # settings are typed to three digits
_RINGING_MS = 5.0  # progress from a loop that is worse, or unstable, is counted from here
_WORST_STEP_MS = 3.5


@dataclass(frozen=True)
class Limits:
    """What settings must respect. `ms_uncertain` applies to each of `variants`, the other
    processes that the data allow. `noise_gain` is per unit of white PV noise at `sample_time`,
    and `output_peak` and `overshoot` per unit of setpoint step.

    Gain and integral action may differ from those of the `installed` settings by a factor of
    `change` at most, and kc lies between `least_kc` and `kc`. `crossover` is the highest frequency,
    in rad/s, at which the loop may still act. With `progress`, settings that miss a limit on Ms
    pass as a step on the way if they bring Ms down to that share of the installed settings' on
    every process. A lower setpoint weight alone passes if the loop's Ms is at most `ms_untouched`.
    """

    ms: float = math.inf
    ms_uncertain: float = math.inf
    variants: tuple[Process, ...] = ()
    noise_gain: float = math.inf
    sample_time: float = 0.0
    output_peak: float = math.inf
    overshoot: float = math.inf
    kc: float = math.inf
    installed: Pid | None = None
    change: float = math.inf
    crossover: float = math.inf
    progress: float | None = None
    least_kc: float = 0.0
    ms_untouched: float = 0.0


def largest_change(old: Pid, new: Pid) -> float:
    """The larger factor by which gain and integral action differ; at least 1."""
    old, new = old.in_form("ideal"), new.in_form("ideal")
    factors = [new.kc / old.kc, *([new.ki / old.ki] if old.ki and new.ki else [])]
    return max(max(factors), 1 / min(factors))


class LimitTest:
    """Tests settings against `limits` on a process and on each of its variants."""

    def __init__(self, process: Process, limits: Limits, points_per_decade: int = 100) -> None:
        self.process, self.limits = process.positive(), limits
        self._family = Nyquist([process, *limits.variants], points_per_decade)

    @cached_property
    def allowed_ms(self) -> Floats:
        """The highest Ms on the process, and then on each variant."""
        limits = self.limits
        allowed = np.array([limits.ms, *[limits.ms_uncertain] * len(limits.variants)])
        if limits.installed is None:
            return allowed
        present = np.minimum(self._family.ms(limits.installed.gains), _RINGING_MS)
        # No settings give a low Ms where the process only may run away; not raising it is enough.
        share = np.where(
            self._family.runs_away & (not self.process.runaway), 1.0, limits.progress or 0.0
        )
        relaxed: Floats = np.maximum(allowed, np.minimum(share * present, _WORST_STEP_MS))
        return relaxed

    def worst_ms(self, pid: Pid) -> float:
        return self._family.worst_ms(pid.gains)

    def first_robust(self, candidates: Floats, places: Indices, clearance: float) -> int | None:
        """The first of the `places` whose column of parallel gains keeps Ms below `clearance` of
        its limits, and is not too fast."""
        family, allowed = self._family, np.minimum(self.allowed_ms, 1e6) * clearance
        loops = family.frequency, family.responses, family.runs_away
        found = frequency_kernels.first_robust(*loops, allowed, self._ceiling, candidates, places)
        return found if found >= 0 else None

    def objection(self, pid: Pid, prediction: Prediction) -> str | None:
        """Why the settings must not be entered, or None. `prediction` is on the process."""
        installed = self.limits.installed
        if (
            installed
            and pid.setpoint_weight < installed.setpoint_weight
            and pid.gains[:4] == installed.gains[:4]
            and prediction.margins.ms <= self.limits.ms_untouched
        ):
            return None  # the feedback is as it was, and the output only moves less
        return (
            self._on_robustness(pid.gains, prediction)
            or self._on_response(pid, prediction)
            or self._on_distance(pid)
        )

    def _on_robustness(self, gains: Gains, prediction: Prediction) -> str | None:
        ms, allowed = prediction.margins.ms, self.allowed_ms
        if not prediction.margins.is_stable:
            return "it is unstable on the model"
        if ms > allowed[0]:
            return f"it is fragile: Ms {ms:.2f} is above {allowed[0]:.3g}"
        peaks = self._family.ms(gains)
        if np.isinf(peaks).any():
            return "it is unstable within the model's uncertainty"
        if (peaks > allowed)[1:].any():
            return f"it is fragile within the model's uncertainty: Ms up to {peaks.max():.2f}"
        if not self._family.runs_away.any():
            return None
        weaker = gains._replace(
            kp=gains.kp / LOW_GAIN_MARGIN,
            ki=gains.ki / LOW_GAIN_MARGIN,
            kd=gains.kd / LOW_GAIN_MARGIN,
        )
        if np.isinf(self._family.ms(weaker))[self._family.runs_away].any():
            return "it has too little gain in hand, should the process be one that runs away"
        return None

    def _on_response(self, pid: Pid, prediction: Prediction) -> str | None:
        limits = self.limits
        if (noise := noise_gain(pid.gains, limits.sample_time) / limits.noise_gain) > 1:
            return f"it would put {noise:.1f} times the allowed noise on the output"
        if (prediction.output_peak or 0.0) > limits.output_peak:
            return "it would drive the output to a limit on this loop's usual steps"
        if prediction.setpoint and prediction.setpoint.overshoot > limits.overshoot:
            return f"it would overshoot by {prediction.setpoint.overshoot:.0%}"
        return None

    def _on_distance(self, pid: Pid) -> str | None:
        limits = self.limits
        if pid.kc > limits.kc:
            return f"its gain is above {limits.kc:.3g}, further than the data can vouch for"
        if pid.kc * _ROUNDING < limits.least_kc:
            return (
                "it cuts the gain further than one round allows, and some processes fail at low "
                "gain"
            )
        change = largest_change(limits.installed, pid) if limits.installed else 1.0
        if change > limits.change * _ROUNDING:
            return (
                f"it changes the gain or the integral action {change:.1f} times over, and this "
                f"round allows {limits.change:g}"
            )
        frequency, most = self._ceiling
        if abs(pid.gains.feedback(1j * frequency)) > most * _ROUNDING:
            return "it would make the loop faster than its data, or its slave, allows"
        return None

    @cached_property
    def _ceiling(self) -> tuple[float, float]:
        """The highest crossover frequency, and the controller's size that crosses over there."""
        frequency = float(self.limits.crossover)
        if math.isinf(frequency):
            return 1.0, math.inf
        return frequency, float(1 / abs(self.process.frequency_response(np.array([frequency]))[0]))
