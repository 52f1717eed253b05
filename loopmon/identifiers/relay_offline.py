"""The off-line relay method of Huang and Jeng: a model from the cycle's amplitude and period."""

import cmath
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from loopmon.api import Case, Declined, Estimate, Identifier, Process
from loopmon.api.signals import Floats
from loopmon.identifiers._relay_cycle import POINTS, RelayCycle, relay_cycle, static_gain, wave
from loopmon.identifiers._second_order import two_lag_process

_ZETAS = (0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 1.5, 2.5, 5.0, 30.0)
_EDGE_STEPS = 6
_WORST_MISFIT = 0.2  # of the cycle's own size


class RelayOffline(Identifier):
    """A second-order model that cycles under the same relay as the process did.

    For each ζ one τ gives the recorded amplitude, and one θ the recorded period. The search ends
    where the model also has the process's phase at that period. That is near -180° for an ideal
    relay, but is measured here, so that bias and hysteresis do no harm.
    """

    name = "relay-offline"

    def identify(self, case: Case) -> Estimate:
        cycle = relay_cycle(case)
        chart = _Chart(cycle, static_gain(case))
        readings = chart.readings()
        if not readings:
            raise Declined("the PV swings further than any lag would let it")
        # The phase may fit at several ζ, or only as the second lag vanishes.
        choices = [min(readings, key=lambda reading: abs(reading.phase_error)), readings[-1]]
        for left, right in pairwise(readings):
            if left.phase_error * right.phase_error < 0:
                zeta = scipy.optimize.brentq(chart.phase_error, left.zeta, right.zeta, rtol=1e-3)
                choices.append(chart.read(zeta) or left)
        best = min(choices, key=chart.misfit)
        if chart.misfit(best) > _WORST_MISFIT:
            raise Declined("no second-order process cycles in the shape that was recorded")
        figures = {"amplitude": cycle.amplitude, "period": cycle.period}
        return Estimate(best.process(chart.gain * cycle.sign), figures=figures)


@dataclass(frozen=True)
class _Reading:
    tau: float
    zeta: float
    delay: float
    phase_error: float

    def process(self, gain: float) -> Process:
        if self.zeta < 1:
            return Process.sopdt(gain, self.tau, self.zeta, max(self.delay, 0.0))
        spread = self.zeta + math.sqrt(self.zeta**2 - 1)
        return two_lag_process(gain, self.tau * spread, spread**-2, self.delay)


@dataclass(frozen=True)
class _Chart:
    """The cycles of second-order processes under the recorded relay, computed as needed."""

    cycle: RelayCycle
    gain: float

    def readings(self) -> list[_Reading]:
        """One for each ζ of a grid, up to the very ζ beyond which no τ gives the amplitude."""
        found: list[_Reading] = []
        for zeta in _ZETAS:
            if reading := self.read(zeta):
                found.append(reading)
            elif found:
                for _ in range(_EDGE_STEPS):
                    middle = (found[-1].zeta + zeta) / 2
                    if reading := self.read(middle):
                        found.append(reading)
                    else:
                        zeta = middle
                break
        return found

    def read(self, zeta: float) -> _Reading | None:
        cycle, frequency = self.cycle, abs(self.cycle.s[1])

        def excess(log_tau: float) -> float:
            return float(np.ptp(self._pv(math.exp(log_tau), zeta))) / 2 - cycle.amplitude

        # Beyond resonance, a longer τ always means a smaller cycle.
        shortest = math.log(max(1 - 2 * zeta**2, 1e-7) ** 0.5 / frequency)
        longest = math.log(1e4 / frequency)
        if not excess(shortest) > 0 > excess(longest):
            return None
        tau = math.exp(scipy.optimize.brentq(excess, shortest, longest, xtol=1e-5))
        delay = self._delay(self._pv(tau, zeta))
        if delay is None or delay < -0.02 * cycle.period:
            return None
        s = 1j * frequency
        response = cmath.exp(-delay * s) / ((tau * s) ** 2 + 2 * zeta * tau * s + 1)
        return _Reading(tau, zeta, delay, cmath.phase(response / cycle.response))

    def phase_error(self, zeta: float) -> float:
        reading = self.read(zeta)
        return reading.phase_error if reading else 0.0

    def misfit(self, reading: _Reading) -> float:
        pv = self._pv(reading.tau, reading.zeta, reading.delay)
        return float(np.std(pv - self.cycle.pv) / np.std(self.cycle.pv))

    def _pv(self, tau: float, zeta: float, delay: float = 0.0) -> Floats:
        s = self.cycle.s
        response = self.gain * np.exp(-delay * s) / ((tau * s) ** 2 + 2 * zeta * tau * s + 1)
        return wave(response * self.cycle.relay_harmonics)

    def _delay(self, pv: Floats) -> float | None:
        """The shift that brings `pv` to the relay's thresholds just as the relay switches."""
        gap = np.roll(pv, -self.cycle.falls_at) - pv - 2 * self.cycle.hysteresis
        following = np.roll(gap, -1)
        crossings = np.flatnonzero((gap < 0) & (following >= 0))
        if not len(crossings):
            return None
        point = crossings[-1]
        share = float(point + gap[point] / (gap[point] - following[point])) / POINTS
        return ((0.25 - share) % 1 - 0.25) * self.cycle.period
