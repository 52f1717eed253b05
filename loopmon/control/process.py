"""Linear process models with exact dead time."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from loopmon.control import frequency_kernels
from loopmon.control.arrays import Complexes, Floats
from loopmon.control.digits import number_text
from loopmon.errors import InputError


@dataclass(frozen=True)
class Process:
    """num(s) / den(s) * exp(-delay * s), highest power first, times in seconds.

    The process has at least one lag, and is stable or has one integrator. Coefficients are
    scaled so that the lowest non-zero one of `den` is 1.

    `runaway` moves the integrator's pole to that rate, in 1/s, so that the PV departs ever faster
    when left alone. Such a process stands for what the data cannot rule out.
    """

    num: tuple[float, ...]
    den: tuple[float, ...]
    delay: float = 0.0
    runaway: float = 0.0

    def __post_init__(self) -> None:
        num, den = _without_leading_zeros(self.num), _without_leading_zeros(self.den)
        if not all(map(math.isfinite, (*num, *den, self.delay))):
            raise InputError("a process model needs finite numbers")
        if self.delay < 0:
            raise InputError(f"the dead time is {self.delay:g}; it cannot be negative")
        if not num or num[-1] == 0:
            raise InputError("the process gain cannot be zero")
        if len(den) <= len(num):
            raise InputError("a process model needs a positive lag, and more poles than zeros")
        lags = den[:-1] if den[-1] == 0 else den
        if (scale := lags[-1]) not in (0, 1):
            num, den, lags = (tuple([c / scale for c in part]) for part in (num, den, lags))
        if not _is_stable(lags):
            raise InputError("a process must be stable or have one integrator: lags are positive")
        if self.runaway and not (den[-1] == 0 and 0 < self.runaway < math.inf):
            raise InputError("a runaway rate is positive, and takes the place of an integrator")
        vars(self).update(num=num, den=den, delay=float(self.delay))

    @classmethod
    def fopdt(cls, gain: float, lag: float, delay: float) -> Self:
        """gain / (lag s + 1), delayed."""
        return cls((gain,), (lag, 1.0), delay)

    @classmethod
    def sopdt(cls, gain: float, tau: float, zeta: float, delay: float, lead: float = 0.0) -> Self:
        """gain (lead s + 1) / (tau² s² + 2 zeta tau s + 1), delayed. A negative lead is an
        inverse response."""
        return cls((gain * lead, gain), (tau * tau, 2 * zeta * tau, 1.0), delay)

    @classmethod
    def from_lags(
        cls, gain: float, lags: tuple[float, ...] | list[float], delay: float, lead: float = 0.0
    ) -> Self:
        """gain (lead s + 1) over any number of first-order lags in series, delayed."""
        den = np.ones(1)
        for lag in lags:
            den = np.convolve(den, [lag, 1.0])
        return cls((gain * lead, gain), tuple(den), delay)

    @classmethod
    def integrating(cls, gain: float, delay: float, lag: float = 0.0) -> Self:
        """gain / (s (lag s + 1)), delayed. The gain is a rate: per second."""
        return cls((gain,), (lag, 1.0, 0.0), delay)

    @property
    def gain(self) -> float:
        """The steady-state gain or, for an integrator, the final slope per unit of input."""
        return self.num[-1]

    @property
    def is_integrating(self) -> bool:
        return self.den[-1] == 0

    @property
    def lag_polynomial(self) -> tuple[float, ...]:
        """The denominator without the integrator."""
        return self.den[:-1] if self.is_integrating else self.den

    @property
    def characteristic(self) -> tuple[float, ...]:
        """The denominator, with the runaway pole where there is one."""
        if not self.runaway:
            return self.den
        return tuple(np.convolve(self.den[:-1], (1.0, -self.runaway)).tolist())

    @property
    def order(self) -> int:
        """The number of lags; an integrator is not counted."""
        return len(self.lag_polynomial) - 1

    @property
    def parameter_count(self) -> int:
        return len(self.num) + self.order + 1

    @property
    def lead(self) -> float:
        """The sum of the zeros' time constants; negative for an inverse response."""
        return self.num[-2] / self.gain if len(self.num) > 1 else 0.0

    @property
    def total_lag(self) -> float:
        """The sum of the lags (2 zeta tau for a second-order process)."""
        return self.lag_polynomial[-2] if self.order else 0.0

    @property
    def residence_time(self) -> float:
        """Lags plus dead time less lead: the area above the normalised step response."""
        return self.total_lag + self.delay - self.lead

    @cached_property
    def poles(self) -> Complexes:
        """The poles other than the integrator, slowest first."""
        return np.array(sorted(_roots(self.lag_polynomial), key=abs), np.complex128)

    @cached_property
    def lags(self) -> tuple[float, ...]:
        """Time constants, longest first. An oscillatory pair counts as tau twice."""
        return tuple(1 / abs(pole) for pole in self.poles.tolist())

    @property
    def tau(self) -> float:
        """The natural time constant of the two longest lags, or the only lag."""
        return math.sqrt(self.lags[0] * self.lags[1]) if self.order > 1 else self.total_lag

    @property
    def zeta(self) -> float | None:
        """The damping ratio of a second-order process; None for any other order."""
        return self.total_lag / (2 * self.tau) if self.order == 2 else None

    @property
    def effective_delay(self) -> float:
        """Dead time plus what acts like it under PI control, by Skogestad's half rule."""
        minor = self.lags if self.is_integrating else self.lags[1:]
        return self.delay + sum(minor[:1]) / 2 + sum(minor[1:]) + max(-self.lead, 0.0)

    @property
    def settling_time(self) -> float:
        """Roughly how long the open-loop transient lasts, to within 2%."""
        if not self.order:
            return self.delay
        slowest = float(1 / np.abs(self.poles.real).min())
        return self.delay + 3 * slowest + max(self.total_lag, slowest) + max(-self.lead, 0.0)

    def frequency_response(self, frequency: Floats) -> Complexes:
        """G(jω) at angular frequencies in rad/s."""
        points = np.array(frequency, np.float64)
        num, den = np.array(self.num), np.array(self.characteristic)
        response = frequency_kernels.frequency_response(num, den, self.delay, points.ravel())
        return response.reshape(points.shape)[()]

    def scaled(self, factor: float) -> Self:
        """The same dynamics with the gain multiplied by `factor`."""
        return type(self)(tuple(c * factor for c in self.num), self.den, self.delay, self.runaway)

    def positive(self) -> Self:
        """The same process with a positive gain, as a controller of the right action sees it."""
        return self if self.gain > 0 else self.scaled(-1.0)

    def with_delay(self, delay: float) -> Self:
        return type(self)(self.num, self.den, delay, self.runaway)

    def __str__(self) -> str:
        nature = f"runs away in {_seconds(1 / self.runaway)}" if self.runaway else "integrating"
        parts = [f"gain {number_text(self.gain)}" + f"/s ({nature})" * self.is_integrating]
        zeta = self.zeta
        if zeta is not None and zeta < 0.999:
            parts.append(f"τ {_seconds(self.tau)}, ζ {zeta:.2f}")
        elif self.order:
            label = "lags " if self.order > 1 else "lag "
            parts.append(label + " and ".join(map(_seconds, self.lags)))
        if self.lead:
            parts.append(f"lead {_seconds(self.lead)}")
        return ", ".join([*parts, f"dead time {_seconds(self.delay)}"])


def _seconds(value: float) -> str:
    return f"{number_text(value)} s"


def _roots(polynomial: tuple[float, ...]) -> list[complex]:
    """Of positive coefficients. One or two lags, the usual cases, have a closed form."""
    if len(polynomial) == 2:
        return [-polynomial[1] / polynomial[0]]
    if len(polynomial) == 3:
        a, b, c = polynomial
        larger = -(b + cmath.sqrt(b * b - 4 * a * c)) / 2  # the sign that cancels nothing
        return [larger.conjugate() / a if larger.imag else c / larger, larger / a]
    return [complex(root) for root in np.roots(polynomial)]


def _without_leading_zeros(coefficients: tuple[float, ...]) -> tuple[float, ...]:
    values = tuple(map(float, coefficients))
    while values and values[0] == 0:
        values = values[1:]
    return values


def _is_stable(polynomial: tuple[float, ...]) -> bool:
    if min(polynomial) <= 0:
        return False
    return len(polynomial) <= 3 or bool((np.roots(polynomial).real < 0).all())
