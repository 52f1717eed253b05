"""Settings as each control system takes them: finding a profile, and converting to its terms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Annotated, Any

from pydantic import BeforeValidator

from loopmon.control.digits import significant
from loopmon.control.pid import Form, Pid, Structure
from loopmon.errors import InputError
from loopmon.plant.loop import Loop
from loopmon.plant.profile import SECONDS, Confidence, GainBasis, NativeForm, Profile
from loopmon.plant.tags import SETTING_ROLES, squeezed
from loopmon.plant.vendors import FAMILIES, PROFILES

__all__ = [
    "PROFILES",
    "NativeSetting",
    "NativeSettings",
    "Profile",
    "UserProfile",
    "find_profile",
    "native_settings",
    "pid_from_native",
]

# Of a gain and of a band.
_UNITS: dict[GainBasis, tuple[str, str]] = {
    "percent": ("%/%", "%"),
    "units": ("output units per PV unit", "PV units per 100 output units"),
    "percent-per-unit": ("% of output per PV unit", "PV units"),
}
_DOUBTS = {
    "secondary": "This profile rests on a secondary source: check the units on the controller.",
    "unconfirmed": "This profile is unconfirmed: check the form and units on the controller.",
}


@dataclass(frozen=True)
class NativeSetting:
    """One number to type. `value` is None for an action that is switched off."""

    name: str
    value: float | None
    unit: str

    def __str__(self) -> str:
        if self.value is None:
            return f"{self.name} off"
        return f"{self.name} {significant(self.value, 4):g} {self.unit}"


@dataclass(frozen=True)
class NativeSettings:
    """A controller in its system's terms. `settings` are P, I and D. Show the `equation` and any
    `cautions` beside them. `system` is empty where the loop list names none."""

    system: str
    form: NativeForm
    structure: Structure
    settings: tuple[NativeSetting, NativeSetting, NativeSetting]
    equation: str
    confidence: Confidence
    cautions: tuple[str, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        """For JSON."""
        settings = [dict(vars(setting)) for setting in self.settings]
        return vars(self) | {"settings": settings, "cautions": list(self.cautions)}

    def __str__(self) -> str:
        """All three, since a setting that is left out would stay in the controller as it was."""
        return ", ".join(map(str, self.settings))


def native_settings(loop: Loop, pid: Pid) -> NativeSettings:
    """`pid`, which is on the loop's basis, as the loop's system takes it. Never raises: what
    cannot be converted stays as it is, under other names and with a caution."""
    profile = loop.system or Profile(form=loop.form, gain_basis=None)
    cautions = [_DOUBTS[profile.confidence]] if profile.confidence in _DOUBTS else []
    try:
        pid = pid.in_form("series" if profile.form == "series" else "ideal")
    except InputError:
        profile = profile.model_copy(update={"form": "ideal", "names": None})
        cautions.append("These ideal-form settings have no series form: do not enter them.")
    basis = profile.gain_basis or ("percent" if loop.pv_span else "units")
    if basis == "percent" and not loop.pv_span:
        basis = "units"
        cautions.append(
            "The controller's gain is in % per % of span, but the loop list has no PV span: "
            "add pv_min and pv_max before entering any gain."
        )
        profile = profile.model_copy(update={"proportional": "gain", "names": None})
    elif profile.gain_basis is None and profile.title:
        cautions.append("Check the gain's basis on the controller, and state it as gain_basis.")
    settings = _settings(profile, pid, pid.kc * gain_per_kc(loop, basis), basis)
    equation = _equation(profile, pid)
    return NativeSettings(
        profile.title,
        profile.form,
        pid.structure,
        settings,
        equation,
        profile.confidence,
        tuple(cautions),
    )


def pid_from_native(loop: Loop, values: Mapping[str, float | None]) -> Pid:
    """The inverse of `native_settings`: numbers as the loop's system shows them, as a Pid.

    `values` are keyed by the system's names (`RESET`), or by kc, ti and td, which stand for its
    P, I and D settings whatever their form and unit. None or 0 switches an action off. A setting
    that is left out keeps the number that the loop list gives it. Raises InputError.
    """
    profile = loop.system or Profile(form=loop.form, gain_basis=None)
    if profile.gain_basis == "percent" and not loop.pv_span:
        raise InputError("the gain is in % per % of span; give pv_min and pv_max in the loop list")
    if profile.gain_basis is None and profile.title:
        raise InputError(f"{profile.title} leaves the gain's basis open; state it as gain_basis")
    proportional, integral, derivative = _native_numbers(loop, profile, values)
    gain = 100 / proportional if profile.proportional == "band" else proportional
    factor = gain if profile.form == "parallel" else 1.0
    if integral and profile.integral_unit.startswith("1/"):
        integral = factor / integral
    ti = integral * SECONDS[profile.integral_unit.removeprefix("1/")] or None
    td = derivative * SECONDS[profile.derivative_unit] / factor
    kc = gain / gain_per_kc(loop, profile.gain_basis)
    form: Form = "series" if profile.form == "series" else "ideal"
    return Pid(kc, ti, td, form, loop.structure, loop.filter_n)


def gain_per_kc(loop: Loop, basis: GainBasis | None) -> float:
    """The gain on `basis` that a kc of 1 on the loop's own basis amounts to."""
    if basis == "percent-per-unit":
        return loop.gain_scale * 100 / loop.op_range
    return loop.gain_scale if basis == "units" else 1.0


def _native_numbers(
    loop: Loop, profile: Profile, values: Mapping[str, float | None]
) -> list[float]:
    """P, I and D, with 0 for an action that is off."""
    labels = profile.labels
    places = {_key(n): i for names in (labels, SETTING_ROLES) for i, n in enumerate(names)}
    numbers: dict[int, float | None] = {2: None}
    if loop.settings:
        numbers = dict(enumerate(s.value for s in native_settings(loop, loop.settings).settings))
    for name, value in values.items():
        if _key(name) not in places:
            raise InputError(f"{name!r} is no setting of this controller; use {', '.join(labels)}")
        numbers[places[_key(name)]] = value
    if missing := [label for place, label in enumerate(labels) if place not in numbers]:
        raise InputError(f"{missing[0]} is not given, and the loop list has no settings")
    found = [numbers[place] or 0.0 for place in range(3)]
    for place, number in enumerate(found):
        if not math.isfinite(number) or number < 0 or (place == 0 and number == 0):
            raise InputError(f"{labels[place]} is {number:g}; it must be a positive number")
    return found


def find_profile(
    name: str, form: NativeForm | None = None, profiles: Mapping[str, Profile] | None = None
) -> Profile:
    """The profile called `name`: one of the user's `profiles`, or else a built-in one."""
    key = _key(name)
    own = {_key(its): _titled(profile, its) for its, profile in (profiles or {}).items()}
    named = own.get(key) or next((p for its, p in PROFILES.items() if _key(its) == key), None)
    if named and form in (None, named.form):
        return named
    family = () if key in own else next((f for n, f in FAMILIES.items() if _key(n) == key), ())
    fitting = [its for its in family if form in (None, PROFILES[its].form)]
    if fitting and all(its.startswith(fitting[0]) for its in fitting):
        return PROFILES[fitting[0]]
    if fitting:
        raise InputError(f"{name!r} comes in two forms; write {' or '.join(fitting)}")
    if named or family:
        raise InputError(f"{name!r} has no {form} form; leave form blank, or name another system")
    known = [*(profiles or {}), *PROFILES]
    close = [its for its in known if key in _key(its)] or get_close_matches(name.lower(), known, 1)
    raise InputError(
        f"{name!r} is no known system; use {', '.join(close or known)}, "
        "or define it as [systems.NAME] in loopmon.toml"
    )


def is_built_in(name: str) -> bool:
    return _key(name) in map(_key, (*PROFILES, *FAMILIES))


def _with_base(table: Any) -> Any:
    if not (isinstance(table, dict) and "like" in table):
        return table
    changes = {key: value for key, value in table.items() if key != "like"}
    base = find_profile(str(table["like"]))
    return base.model_dump(exclude={"title", "confidence", "note"}) | changes


UserProfile = Annotated[Profile, BeforeValidator(_with_base)]
"""A `[systems.NAME]` table, where `like = "deltav"` starts from a built-in profile."""


def _key(name: str) -> str:
    return squeezed(name)


def _titled(profile: Profile, name: str) -> Profile:
    return profile if profile.title else profile.model_copy(update={"title": name})


def _settings(
    profile: Profile, pid: Pid, gain: float, basis: GainBasis
) -> tuple[NativeSetting, NativeSetting, NativeSetting]:
    p_name, i_name, d_name = profile.labels
    gain_unit, band_unit = _UNITS[basis]
    proportional = NativeSetting(p_name, gain, gain_unit)
    if profile.proportional == "band":
        proportional = NativeSetting(p_name, 100 / gain, band_unit)
    factor = gain if profile.form == "parallel" else 1.0
    integral = pid.ti and pid.ti / SECONDS[profile.integral_unit.removeprefix("1/")]
    if integral and profile.integral_unit.startswith("1/"):
        integral = factor / integral
    derivative = factor * pid.td / SECONDS[profile.derivative_unit]
    return (
        proportional,
        NativeSetting(i_name, integral, profile.integral_unit),
        NativeSetting(d_name, derivative, profile.derivative_unit),
    )


def _equation(profile: Profile, pid: Pid) -> str:
    p, i, d = profile.labels
    gain = f"(100/{p})" if profile.proportional == "band" else p
    integral = f"{i}/s" if profile.integral_unit.startswith("1/") else f"1/({i}·s)"
    law = {
        "ideal": f"{gain} (1 + {integral} + {d}·s)",
        "series": f"{gain} (1 + {integral}) (1 + {d}·s)",
        "parallel": f"{gain} + {integral} + {d}·s",
    }[profile.form]
    paths = {
        "pid": "all terms on the error",
        "pi-d": "derivative on the PV",
        "i-pd": "proportional and derivative on the PV",
    }[pid.structure]
    smoothing = f", derivative filter N = {pid.filter_n:g}" if pid.td else ""
    return f"{law}, {paths}{smoothing}"
