"""What is known of a loop before any data: soft bounds on a fit, which the data can overrule."""

import math
from dataclasses import dataclass

import numpy as np

from loopmon.api import Case, Pid
from loopmon.api.behaviour import Spectrum
from loopmon.api.signals import Floats
from loopmon.assessors.routine import whittle as w

FIRM, STIFF, SOFT, WEAK = 400.0, 40.0, 4.0, 1.5
"""The stiffness of walls."""

LONGEST_DELAY = {"flow": 30, "pressure": 120, "level": 200, "temperature": 600, "analysis": 2400}
"""Seconds of dead time and minor lag that are seldom exceeded."""

_LONGEST_FLOW_LAG = 120.0  # seconds
_OF_THE_SLAVE = 0.8  # of its lag, which the master's minor lag must hold
_USUAL_GAIN = 0.5, 2.5  # times that which the sizing of valve and transmitter suggests
_BARELY_OPEN = 0.1  # of the output's range


@dataclass(frozen=True)
class Expectations:
    """The loop's `kind`, the process `gain` on its basis that its sizing suggests, the seconds
    by which its slave lags, whether other loops are known to act with it, set its setpoint or
    reshape its process, and the bounds that a level's balance puts on its `fill_rate`, on the same
    basis."""

    kind: str | None = None
    gain: float | None = None
    slave_lag: float = 0.0
    has_neighbours: bool = False
    has_master: bool = False
    is_coupled: bool = False
    fill_rate: tuple[float, float] | None = None

    @property
    def is_level(self) -> bool:
        return self.kind == "level"

    def has_speed(self, pid: Pid) -> bool:
        """A loop that keeps an offset has no IAE."""
        return bool(pid.ti) or self.is_level

    def walls(self, spectrum: Spectrum, pid: Pid, lowest: float) -> Floats:
        """`lowest` is the slowest frequency seen, in radians a sample."""
        dt, slave = spectrum.dt, self.slave_lag / spectrum.dt
        is_flow = self.kind == "flow"  # which may have no lag but its slave's
        longest_delay = LONGEST_DELAY.get(self.kind or "", math.inf) / dt + slave
        least_delay = 0.0 if is_flow else _OF_THE_SLAVE * slave
        bounds = {
            w.DELAY: (0.5, 0.1 / lowest, SOFT),
            w.LEAK: (lowest / 30, lowest / 3 if self.is_level else 10.0, STIFF),
            w.MINOR: (0.05, 0.3 / lowest, SOFT),
            w.MEMORY: (1 / lowest if spectrum.upsets else 3.0, 10 / lowest, SOFT),
            w.DAMPING: (0.1, max(3.0, 10 / dt), SOFT),
            w.SMOOTHING: (0.1, 1 / lowest, SOFT),
            w.SMOOTHING_FALL: (1.0, 3.0, STIFF),
            w.OTHER_FREQUENCY: (lowest / 2, 3.0, SOFT),
            w.OTHER_ZETA: (0.03, 30.0, SOFT),
            w.OTHER_FALL: (0.1, 3.0, SOFT),
            w.MS: (0.1, 20.0, SOFT),
            # Loads mostly outlast the loop's answer to them.
            w.MEMORY_PER_IAE: (1.0, math.inf, WEAK * self.has_speed(pid)),
            w.EFFECTIVE_DELAY: (1e-9 + least_delay, longest_delay, STIFF if least_delay else SOFT),
            w.DELAY_PER_LAG: (1e-9, 3.0 if self.kind == "analysis" else 1.0, SOFT),
            w.MINOR_PER_LAG: (1e-12, 0.6, SOFT),
            # A load has the same vessel to fill or heat as the output has.
            w.SMOOTHING_PER_LAG: (1e-9, 1.0, SOFT),
        }
        if spectrum.floor is None:
            bounds[w.FLOOR_PER_NOISE] = 0.01, 20.0, SOFT
        else:
            bounds[w.FLOOR] = 0.7, 1.3, STIFF
        if is_flow:
            bounds[w.LAG] = 1e-9, _LONGEST_FLOW_LAG / dt + 2 * slave, SOFT
        if self.gain and not self.is_level:
            least, most = (pid.kc * self.gain * factor for factor in _USUAL_GAIN)
            bounds[w.GAIN] = least, most, 2 * WEAK
        if self.fill_rate:
            least, most = (pid.kc * rate * dt for rate in self.fill_rate)
            bounds[w.RATE] = least, most, STIFF
        walls = np.tile([-math.inf, math.inf, 0.0], (w.WALLS, 1))
        for index, (low, high, stiffness) in bounds.items():
            walls[index] = math.log(low), math.log(high), stiffness
        return walls


def expectations_of(case: Case) -> Expectations:
    neighbours, scale = case.loop.neighbours, case.loop.gain_scale
    rate = neighbours.fill_rate
    return Expectations(
        case.loop.kind,
        _sized_gain(case),
        neighbours.slave_lag or 0.0,
        neighbours.is_linked,
        bool(neighbours.master),
        case.loop.is_coupled,
        rate and (rate[0] * scale, rate[1] * scale),
    )


def _sized_gain(case: Case) -> float | None:
    trend, loop = case.trend, case.loop
    if loop.pv_span:
        return 1.0
    if loop.kind != "flow":
        return None
    # A flow is roughly in proportion to the output that sets it.
    flow, output = (float(np.median(x[trend.regulating])) for x in (trend.pv, trend.op))
    return flow / output if flow > 0 and output > _BARELY_OPEN * loop.op_range else None
