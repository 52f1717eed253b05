"""Robustness in the frequency domain: Ms, gain and phase margin, and the ultimate point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from loopmon.control import frequency_kernels
from loopmon.control.arrays import Complexes, Floats
from loopmon.control.pid import Gains, Pid
from loopmon.control.process import Process


@dataclass(frozen=True)
class Margins:
    """`ms` is infinite for an unstable loop. The gain margin is a ratio, the phase margin is in
    degrees and frequencies are in rad/s; each is None where the loop has no such crossing."""

    ms: float
    gain_margin: float | None
    phase_margin: float | None
    crossover_frequency: float | None
    peak_frequency: float

    @property
    def is_stable(self) -> bool:
        return math.isfinite(self.ms)


@dataclass(frozen=True)
class UltimatePoint:
    """The gain Ku at which P control just cycles, and the period Pu of that cycle in seconds."""

    gain: float
    period: float


class Nyquist:
    """Processes' frequency responses on one grid, for trying many controllers on all of them."""

    def __init__(self, processes: Sequence[Process], points_per_decade: int = 60) -> None:
        self.frequency = frequency_grid(processes[0], points_per_decade)
        self.responses: Complexes = np.array(
            [process.positive().frequency_response(self.frequency) for process in processes]
        )
        self.runs_away = np.array([process.runaway > 0 for process in processes])

    def loop(self, gains: Gains) -> Complexes:
        """The controller's response times that of the first process."""
        return frequency_kernels.loop_response(self.frequency, self.responses[0], gains[:4])

    def ms(self, gains: Gains) -> Floats:
        """Ms on each process; infinite where the loop is unstable."""
        return frequency_kernels.peak_sensitivities(
            self.frequency, self.responses, self.runs_away, gains[:4]
        )

    def worst_ms(self, gains: Gains) -> float:
        return max(self.ms(gains).tolist())  # type: ignore[no-any-return]


def frequency_grid(process: Process, points_per_decade: int) -> Floats:
    """Sparse far below the process's own frequencies, and dense where dead time turns the phase."""
    times = [t for t in (*process.lags, process.delay, abs(process.lead)) if t > 0] or [1.0]
    times += [1 / process.runaway] if process.runaway else []
    fastest = process.delay or min(times) / 100
    knee, top = 0.03 / max(times), 2 / fastest
    count = int(math.log10(top / knee) * points_per_decade)
    middle = knee * np.exp(np.arange(count) * (math.log(top / knee) / (count - 1)))
    low, high = _grid_ends(points_per_decade)
    grid = np.concatenate([knee * low, middle, high / fastest])
    for pole in process.poles.tolist():
        if pole.imag > -5 * pole.real:  # a sharp resonance would fall between the points
            spread = np.linspace(-5, 5, 2 * points_per_decade) * pole.real / pole.imag
            grid = np.union1d(grid, pole.imag * np.exp(spread))
    return grid


@cache
def _grid_ends(points: int) -> tuple[Floats, Floats]:
    """Four decades up to 1, and even steps from 2 to 12."""
    return 10 ** (np.arange(-points, 0) * (4 / points)), 2 + np.arange(1, 2 * points) * (5 / points)


@lru_cache(maxsize=8)  # every rule's settings are tried on the same process
def _fine_nyquist(process: Process) -> Nyquist:
    return Nyquist([process], points_per_decade=200)


def margins(process: Process, pid: Pid) -> Margins:
    """The loop's robustness, given that the controller's action suits the sign of the gain."""
    nyquist = _fine_nyquist(process)
    ms, peak, (crossover, phase), (half_turn, size) = frequency_kernels.margins(
        nyquist.frequency, nyquist.responses[0], process.runaway > 0, pid.gains[:4]
    )
    return Margins(
        ms=ms,
        gain_margin=1 / size if half_turn else None,
        phase_margin=180 + math.degrees(phase) if crossover else None,
        crossover_frequency=crossover or None,
        peak_frequency=peak,
    )


def frequency_at_lag(process: Process, degrees: float) -> float | None:
    """The lowest frequency at which the process lags by `degrees`, if it ever does."""
    nyquist = _fine_nyquist(process)
    loop = nyquist.responses[0]
    return (
        frequency_kernels.phase_crossing(nyquist.frequency, loop, -math.radians(degrees))[0] or None
    )


def ultimate_point(process: Process) -> UltimatePoint | None:
    """Ku and Pu; None for a process whose phase never reaches -180°."""
    frequency = frequency_at_lag(process, 180.0)
    if frequency is None:
        return None
    size = abs(process.frequency_response(np.array([frequency]))[0])
    return UltimatePoint(float(1 / size), 2 * math.pi / frequency)
