"""PID settings, which always carry their form, structure and derivative filter."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self, TypeVar, get_args

import numpy as np

from loopmon.control.arrays import Complexes, Floats
from loopmon.control.digits import number_text
from loopmon.errors import InputError

Form = Literal["ideal", "series"]
Structure = Literal["pid", "pi-d", "i-pd"]
Terms = Literal["p", "pi", "pd", "pid"]
Laplace = TypeVar("Laplace", complex, Complexes)

_CHOICES = (("form", get_args(Form)), ("structure", get_args(Structure)))


class Gains(NamedTuple):
    """Any PID as parallel paths, with D(s) = s / (filter_time s + 1):

    output = (kp_setpoint + ki / s + kd_setpoint D) SP - (kp + ki / s + kd D) PV
    """

    kp: float
    ki: float
    kd: float
    filter_time: float
    kp_setpoint: float
    kd_setpoint: float

    def feedback(self, s: Laplace) -> Laplace:
        """The feedback path C(s)."""
        response: Laplace = self.kp + self.ki / s + self.kd * s / (self.filter_time * s + 1)
        return response


@dataclass(frozen=True)
class Pid:
    """A controller. `kc` is positive, times are seconds, and no integral action is `ti=None`.

    ideal:  kc (1 + 1 / (ti s) + td s / (td s / filter_n + 1))
    series: kc (1 + 1 / (ti s)) (td s + 1) / (td s / filter_n + 1)

    The structure says which terms see the setpoint: all (`pid`), all but the derivative
    (`pi-d`), or the integral alone (`i-pd`). Proportional action sees the share `setpoint_weight`
    of a setpoint move, which tames overshoot and leaves the feedback as it is.
    """

    kc: float
    ti: float | None = None
    td: float = 0.0
    form: Form = "ideal"
    structure: Structure = "pid"
    filter_n: float = 10.0
    setpoint_weight: float = 1.0

    def __post_init__(self) -> None:
        for name in ("kc", "ti", "td", "filter_n"):
            value = getattr(self, name)
            if value is None and name == "ti":
                continue
            if not math.isfinite(value) or value < 0 or (value == 0 and name != "td"):
                raise InputError(f"{name} is {value:g}; it must be a positive number")
            object.__setattr__(self, name, float(value))
        if not 0 <= self.setpoint_weight <= 1:
            raise InputError(f"the setpoint weight is {self.setpoint_weight:g}; use 0 to 1")
        for name, choices in _CHOICES:
            if getattr(self, name) not in choices:
                raise InputError(f"{name} is {getattr(self, name)!r}; use {', '.join(choices)}")

    @classmethod
    def from_parallel(
        cls,
        kp: float,
        ki: float = 0.0,
        kd: float = 0.0,
        structure: Structure = "pid",
        filter_n: float = 10.0,
    ) -> Self:
        """The ideal form of kp + ki / s + kd s, with ki in 1/s and kd in s."""
        if not kp > 0:
            raise InputError(f"kc is {kp:g}; it must be a positive number")
        return cls(kp, kp / ki if ki else None, kd / kp, "ideal", structure, filter_n)

    @property
    def terms(self) -> Terms:
        if self.ti is None:
            return "pd" if self.td else "p"
        return "pid" if self.td else "pi"

    @property
    def ki(self) -> float:
        """The parallel form's integral gain, in 1/s."""
        return self.kc / self.ti if self.ti else 0.0

    @property
    def kd(self) -> float:
        """The parallel form's derivative gain, in s."""
        return self.kc * self.td

    def in_form(self, form: Form) -> Self:
        """The same zeros in the other form, by the usual conversion, which ignores the filter.

        Going to series form the longer time becomes `ti`. That needs ti ≥ 4 td; otherwise
        InputError is raised.
        """
        if form == self.form:
            return self
        if self.ti is None or self.td == 0:
            return replace(self, form=form)
        if form == "ideal":
            factor = 1 + self.td / self.ti
        elif self.ti < 4 * self.td * (1 - 1e-9):
            raise InputError("the settings have no series form: ti is less than 4 td")
        else:
            factor = (1 + math.sqrt(max(1 - 4 * self.td / self.ti, 0.0))) / 2
        return replace(
            self, form=form, kc=self.kc * factor, ti=self.ti * factor, td=self.td / factor
        )

    @property
    def gains(self) -> Gains:
        return self.gains_with(self.kc, self.ti, self.td)

    def gains_with(self, kc: float, ti: float | None, td: float) -> Gains:
        """The exact parallel equivalent of other settings in this controller, filter included."""
        ki, filter_time = kc / ti if ti else 0.0, td / self.filter_n
        if self.form == "series":
            lead = td - filter_time
            kp, kd = kc + ki * lead, (kc - ki * filter_time) * lead
        else:
            kp, kd = kc, kc * td
        # Without an integral a weight would leave the setpoint unmet; systems fall back to P.
        weight = (0.0 if self.structure == "i-pd" else self.setpoint_weight) if ki else 1.0
        if self.structure == "pid":
            return Gains(kp, ki, kd, filter_time, weight * kp, kd)
        return Gains(kp, ki, kd, filter_time, weight * kc, 0.0)

    def frequency_response(self, frequency: Floats) -> Complexes:
        """The feedback path C(jω) at angular frequencies in rad/s."""
        return self.gains.feedback(1j * np.asarray(frequency))

    def __str__(self) -> str:
        times = [(name, value) for name, value in (("Ti", self.ti), ("Td", self.td)) if value]
        parts = [f"Kc {number_text(self.kc)}"]
        parts += [f"{name} {number_text(value, 4)} s" for name, value in times]
        if self.setpoint_weight < 1:
            parts.append(f"setpoint weight {self.setpoint_weight:.2g}")
        return ", ".join(parts) + (" (series)" if self.form == "series" and self.td else "")


def noise_gain(gains: Gains, sample_time: float) -> float:
    """The output's standard deviation per unit of white PV noise at the given sample time."""
    lag = gains.filter_time + sample_time
    if not gains.kd or not lag:
        return gains.kp
    kick, memory = gains.kd / lag, gains.filter_time / lag
    return math.sqrt((gains.kp + kick) ** 2 + kick**2 * (1 - memory) / (1 + memory))
