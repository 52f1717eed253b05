"""The compensated relay method of Huang and Jeng (2003), run on a recorded test."""

from dataclasses import dataclass

import numpy as np
import scipy
from pydantic import Field

from loopmon.api import Case, Declined, Estimate, Identifier, Process
from loopmon.api.signals import Complexes, Floats
from loopmon.identifiers._relay_cycle import POINTS, RelayCycle, relay_cycle, static_gain, wave
from loopmon.identifiers._second_order import two_lag_process

_SEARCH_STEP = 1.3
_WORST_DISTORTION = 0.15  # of the triangular wave


class RelayCompensated(Identifier):
    """One lag or two, and dead time, from a biased relay test of a process that does not ring.

    The PV is passed through (τ s + 1) / s. Once τ cancels the lag, what is left is the triangular
    wave of an integrator with dead time θ, which peaks θ after the switch and encloses the area
    A* = K h1 (1 + h1/h2) θ² / 2. One lag is adequate if Δ = |1 - θ/d| is within `tolerance`, d
    being the time from the switch to the PV's own peak. Otherwise the compensator gets a second
    lead. One area cannot settle two lags, so these are adjusted until the whole wave is nearest
    to the triangle.
    """

    name = "relay-compensated"

    tolerance: float = Field(0.05, gt=0, description="The largest Δ at which one lag is adequate")

    def identify(self, case: Case) -> Estimate:
        cycle = relay_cycle(case)
        compensator = _Compensator(cycle, static_gain(case))
        lag, delay = compensator.one_lag()
        to_peak = compensator.time_to_peak(cycle.pv)
        if min(delay, to_peak) <= 0:
            raise Declined("the PV turns as soon as the relay switches: no dead time shows")
        figures = {"d": to_peak, "delta": abs(1 - delay / to_peak)}
        if figures["delta"] <= self.tolerance:
            process = Process.fopdt(compensator.gain, lag, delay)
        else:
            process = compensator.two_lags(lag, delay)
        return Estimate(process.scaled(cycle.sign), figures=figures)


@dataclass(frozen=True)
class _Compensator:
    cycle: RelayCycle
    gain: float

    def one_lag(self) -> tuple[float, float]:
        """The lag that gives the wave its target area, and the dead time that the wave shows."""
        # No single lag is longer than this, or it would damp the cycle more than it is damped.
        longest = self.gain / abs(self.cycle.response * self.cycle.s[1])
        high = 2 * longest
        while high > longest / 200:
            low = high / _SEARCH_STEP
            if self._area_error(low) <= 0 < self._area_error(high):
                lag = float(scipy.optimize.brentq(self._area_error, low, high, rtol=1e-4))
                return lag, self.time_to_peak(self._output(lag))
            high = low
        raise Declined("no lag turns the PV's cycle into a triangle: the process may ring")

    def two_lags(self, lag: float, delay: float) -> Process:
        """The search starts from the one-lag model."""
        s = self.cycle.s[1:]
        triangle = self.gain * self.cycle.relay_harmonics[1:] / s

        def distortion(point: Floats) -> Floats:
            first, ratio, late = point * (lag, 1, delay)
            left = self._compensated(first, ratio * first) - triangle * np.exp(-late * s)
            parts: Floats = np.append(left.real, left.imag) / np.linalg.norm(triangle)
            return parts

        best = scipy.optimize.least_squares(
            distortion, (0.8, 0.3, 0.7), bounds=((0.01, 0, 0), (10, 1, 2)), ftol=1e-4, xtol=1e-4
        )
        if np.linalg.norm(best.fun) > _WORST_DISTORTION:
            raise Declined("no two lags turn the PV's cycle into a triangle: the process may ring")
        return two_lag_process(self.gain, *(best.x * (lag, 1, delay)).tolist())

    def time_to_peak(self, output: Floats) -> float:
        values = self._from_switch(output)
        top = int(np.argmax(values[: int(0.8 * POINTS)]))
        before, peak, after = values[[top - 1, top, top + 1]].tolist()
        bend = before - 2 * peak + after
        offset = (before - after) / (2 * bend) if top and bend < 0 else 0.0
        return (top + offset) * self.cycle.period / POINTS

    def _compensated(self, first: float, second: float) -> Complexes:
        s = self.cycle.s[1:]
        harmonics: Complexes = self.cycle.harmonics[1:] * (first * s + 1) * (second * s + 1) / s
        return harmonics

    def _output(self, lag: float) -> Floats:
        return wave(np.append(0, self._compensated(lag, 0.0)))

    def _from_switch(self, output: Floats) -> Floats:
        """The wave from the end of the stronger level h1, turned so that it goes on to peak."""
        turned = np.roll(output, -self.cycle.falls_at) if self.cycle.duty <= 0.5 else -output
        raised: Floats = turned - turned[0]
        return raised

    def _area_error(self, lag: float) -> float:
        """A - A*. Counting the relay's levels from the output's mean keeps the wave periodic."""
        cycle, output = self.cycle, self._output(lag)
        weaker, stronger = sorted((cycle.swing * cycle.duty, cycle.swing * (1 - cycle.duty)))
        target = self.gain * stronger * (1 + stronger / weaker) * self.time_to_peak(output) ** 2 / 2
        return float(np.maximum(self._from_switch(output), 0).mean()) * cycle.period - target
