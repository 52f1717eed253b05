"""Time responses of processes and of closed loops, with exact dead time."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from loopmon.control import kernels
from loopmon.control.arrays import Floats
from loopmon.control.criteria import StepFigures, step_figures
from loopmon.control.margins import Margins, margins
from loopmon.control.pid import Gains, Pid
from loopmon.control.process import Process

Upset = Literal["setpoint", "load"]

_MOST_STEPS = 100_000


@dataclass(frozen=True, eq=False)
class Response:
    """PV and output, as changes from rest, every `dt` seconds from the step."""

    dt: float
    pv: Floats
    op: Floats

    @property
    def time(self) -> Floats:
        return np.arange(len(self.pv)) * self.dt


@dataclass(frozen=True)
class Prediction:
    """How a loop behaves on a model. An unstable loop has margins and nothing else.

    `load_iae` is for a unit step added to the output, and None with an offset. `output_peak` is
    the furthest the output moves per unit of setpoint step; a derivative kick is left out,
    since clipping it does no harm.
    """

    margins: Margins
    setpoint: StepFigures | None = None
    load_iae: float | None = None
    output_peak: float | None = None


def respond(process: Process, op: Floats, dt: float, held: bool = True) -> Floats:
    """The PV's change from rest under `op`, a change from rest sampled every `dt` seconds.

    The input holds between samples or, with `held=False`, moves linearly between them.
    """
    level = np.ascontiguousarray(op, dtype=np.float64)
    change = np.zeros_like(level) if held else np.diff(level, append=level[-1:])
    num, den = np.array(process.num), np.array(process.characteristic)
    bounds = np.array([0, len(level)])
    return kernels.open_loop(num, den, process.delay, float(dt), level, change, bounds)


def step_response(process: Process, dt: float, count: int) -> Floats:
    """The open-loop response to a unit step at time zero."""
    return respond(process, np.ones(count), dt)


class LoopSimulator:
    """One process on one time grid, for trying many controllers. `pv` and `op` hold the latest
    response."""

    def __init__(self, process: Process, dt: float, duration: float) -> None:
        self.process = process.positive()
        if process.delay > dt:  # a whole number of steps makes the dead time exact
            dt = process.delay / round(process.delay / dt)
        self.dt = float(dt)
        self.count = int(duration / dt) + 2
        self.pv, self.op = np.empty(self.count), np.empty(self.count)
        self._output_per_pv = self.process.characteristic[-1] / self.process.gain
        num, den = np.array(self.process.num), np.array(self.process.characteristic)
        self._system = kernels.discretise(num, den, self.dt)

    def run(self, gains: Gains, upset: Upset) -> Response:
        self.peaks(gains, upset)
        return Response(self.dt, self.pv.copy(), self.op.copy())

    def peaks(self, gains: Gains, upset: Upset) -> tuple[float, float]:
        """The PV's highest value and the output's furthest move."""
        setpoint, load = (1.0, 0.0) if upset == "setpoint" else (0.0, 1.0)
        return kernels.closed_loop(
            self._system, self.process.delay, self.dt, gains[:], setpoint, load, self.pv, self.op
        )

    def figures(self, gains: Gains, upset: Upset) -> tuple[float, ...]:
        """IAE, ISE and ITAE about the value where the PV comes to rest, and then the `peaks`."""
        peaks = self.peaks(gains, upset)
        final, area = self.final_value(gains, upset), self.net_area(gains, upset)
        return kernels.error_integrals(self.pv, final, self.dt, area) + peaks

    def final_value(self, gains: Gains, upset: Upset) -> float:
        """Where the PV comes to rest."""
        if gains.ki:
            return 1.0 if upset == "setpoint" else 0.0
        drive = gains.kp_setpoint if upset == "setpoint" else 1.0
        return drive / (gains.kp + self._output_per_pv)

    def net_area(self, gains: Gains, upset: Upset) -> float:
        """The error's signed area to infinite time, which the integral term must supply."""
        if not gains.ki:
            return math.nan
        if upset == "load":
            return -1 / gains.ki
        return (self._output_per_pv + gains.kp - gains.kp_setpoint) / gains.ki


def simulate_loop(
    process: Process, pid: Pid, upset: Upset = "setpoint", duration: float | None = None
) -> Response:
    """The closed loop's response to a unit step of the setpoint, or of a load on the output.

    The controller's action is taken to suit the process, so the PV follows the step upward.
    Without `duration` the response runs until it has settled.
    """
    simulator = _simulator_for(process, pid, margins(process, pid), duration)
    return simulator.run(pid.gains, upset)


@lru_cache(maxsize=8)  # the installed settings are asked about at every stage
def predict(process: Process, pid: Pid) -> Prediction:
    """Margins, setpoint figures and load IAE of a loop."""
    robustness = margins(process, pid)
    if not robustness.is_stable:
        return Prediction(robustness)
    simulator, gains = _simulator_for(process, pid, robustness, None), pid.gains
    _, output_peak = simulator.peaks(gains, "setpoint")
    final, area = simulator.final_value(gains, "setpoint"), simulator.net_area(gains, "setpoint")
    figures = step_figures(simulator.pv, simulator.dt, final, area)
    load_iae = simulator.figures(gains, "load")[0] if gains.ki else None
    if gains.kd_setpoint:
        _, output_peak = simulator.peaks(gains._replace(kd_setpoint=0.0), "setpoint")
    return Prediction(robustness, figures, load_iae, output_peak)


def _simulator_for(
    process: Process, pid: Pid, robustness: Margins, duration: float | None
) -> LoopSimulator:
    """A grid fine enough for the loop's fastest motion and long enough for its ringing."""
    open_loop = process.total_lag + process.delay
    closed_loop = 1 / (robustness.crossover_frequency or 1 / (open_loop or 1.0))
    fastest = min(process.effective_delay or closed_loop, closed_loop)
    if duration is None:
        ringing = min(robustness.ms, 30.0)
        duration = max(closed_loop, process.delay) * (12 + 10 * ringing)
        duration = max(duration, min(6 * (pid.ti or 0.0), 10 * duration))
        if (process.zeta or 1.0) < 1:
            duration = max(duration, 2 * process.settling_time)
    dt = max(fastest / 40, closed_loop / 150, duration / _MOST_STEPS)
    return LoopSimulator(process, dt, duration)
