"""A row's installed settings, in whatever units they are written.

Each cell is first taken as it stands, as a number and a unit of `units`. A unit in the cell
outranks one in a unit column, then the heading's, and last the system's.
"""

import math
from dataclasses import dataclass

from loopmon.control.pid import Pid
from loopmon.errors import InputError
from loopmon.plant.loop import Loop
from loopmon.plant.loop_list.columns import SETTINGS, TERMS
from loopmon.plant.loop_list.row_reader import RowReader
from loopmon.plant.loop_list.units import band_basis, gain_basis, names_band, time_unit
from loopmon.plant.profile import SECONDS, GainBasis, Profile
from loopmon.plant.systems import gain_per_kc

_PLAIN = ("", "-", "1", "dimensionless", "unitless")
_TIMES = ("ms", "s", "min", "h")
_RATES = tuple(f"1/{unit}" for unit in _TIMES)
# For each setting but the gain: its units, those to suggest, and the words that switch it off.
_UNITS = {
    "ti": (_TIMES + _RATES, "s, min, h or repeats/min", ("off", "inf", "infinity", "∞")),
    "ki": (_RATES, "1/s or 1/min", ("off",)),
    "td": (_TIMES, "s, min or h", ("off",)),
    "kd": (_TIMES, "s, min or h", ("off",)),
}
_IN_WORDS = {"ms": "milliseconds", "s": "seconds", "min": "minutes", "h": "hours"}
_NEEDED = (*SETTINGS, "filter_n", "pv_min", "pv_max", "op_min", "op_max")


@dataclass(frozen=True)
class _Gain:
    """`value` is None for a blank cell, and 100 / band for a band."""

    value: float | None
    is_band: bool
    basis: GainBasis | None


@dataclass(frozen=True)
class _Timed:
    """A cell of ti, ki, td or kd. `value` is 0 for an action that is off. `stated` is the unit
    that the list gives it, if any, and `usual` the system's."""

    name: str
    value: float
    stated: str | None
    usual: str

    @property
    def unit(self) -> str:
        return self.stated or self.usual

    @property
    def in_seconds(self) -> float:
        """ti, td and kd in seconds, and ki in 1/s."""
        seconds = SECONDS[_time_of(self.unit)]
        if not (self.value and self.unit in _RATES):
            return self.value * seconds
        return self.value / seconds if self.name == "ki" else seconds / self.value


def read_settings(entry: RowReader, loop: Loop, profile: Profile) -> tuple[Pid | None, Profile]:
    """The settings on the loop's basis, and the profile in which proposals are to come back:
    the system's, or without one the units that the row uses."""
    gain = _gain(entry, loop, profile)
    timed = {name: _timed(entry, name, profile) for name in _UNITS}
    is_clear = not entry.faults.keys() & _NEEDED and _has_one_time_base(entry, timed)
    pid = _pid(entry, loop, profile, gain, timed) if is_clear else None
    return pid, profile if entry.text("system") else _in_own_units(profile, gain, timed)


def _gain(entry: RowReader, loop: Loop, profile: Profile) -> _Gain:
    if entry.text("kc") and entry.text("pb"):
        entry.refuse("pb", "the row also has a gain; keep one of the two")
    name = "pb" if entry.text("pb") or "kc" not in entry.columns else "kc"
    if name not in entry.columns:
        return _Gain(None, False, profile.gain_basis)
    column = entry.columns[name]
    value, written = entry.quantity(name)
    unit = written or column.unit
    is_band = name == "pb" or names_band(unit)
    is_band |= profile.proportional == "band" and not (column.says_gain or gain_basis(unit, ""))
    basis = profile.gain_basis or ("percent" if is_band else None)
    if unit not in _PLAIN:
        basis = band_basis(unit, loop.units) if is_band else gain_basis(unit, loop.units)
    if value is None:
        return _Gain(None, is_band, basis)
    if value <= 0:
        fix = "leave out the sign, as the action is found from the data"
        entry.refuse(name, f"it must be positive; {fix if value else 'leave it blank if unknown'}")
        return _Gain(None, is_band, basis)
    if unit not in _PLAIN and basis is None:
        entry.refuse(name, f"the unit {unit!r} is not clear; {_gain_fix(is_band, loop)}")
    elif unit in _PLAIN and column.is_vague and not (column.says_gain or entry.text("system")):
        entry.refuse(name, "it may be a gain or a band; head it kc or pb, or name the system")
    return _Gain(100 / value if is_band else value, is_band, basis)


def _gain_fix(is_band: bool, loop: Loop) -> str:
    per = loop.units or "the PV's unit as a column units gives it"
    if is_band:
        return f"write a band in % or in {per}"
    return f"write a gain bare, in %/% or in % per {per}, and a proportional band in a column pb"


def _timed(entry: RowReader, name: str, profile: Profile) -> _Timed:
    allowed, suggested, off = _UNITS[name]
    usual: str = profile.integral_unit if name in TERMS[1] else profile.derivative_unit
    if name == "ki" or profile.form == "parallel":  # a ti beside a ki in 1/min is in minutes
        usual = ("1/" if name == "ki" else "") + _time_of(usual)
    if name not in entry.columns:
        return _Timed(name, 0.0, None, usual)
    column = entry.columns[name]
    value, written = (None, "") if entry.keyword(name) in off else entry.quantity(name)
    stated = written or entry.text(f"{name}_unit") or _shared_unit(entry, name) or column.unit
    unit = time_unit(stated)
    if column.word == "repeats":
        allowed, suggested = _RATES, "repeats/min"
    is_told = unit or not column.is_vague or (entry.text("system") and usual in allowed)
    if value and value < 0:
        entry.refuse(name, "it cannot be negative; write 0 or leave it blank for none")
    elif value and stated not in _PLAIN and unit not in allowed:
        entry.refuse(name, f"the unit {stated!r} does not fit; use {suggested}")
    elif value and not is_told:
        entry.refuse(name, "its unit is not clear; add one such as (s), or name the system")
    return _Timed(name, value or 0.0, unit if unit in allowed else None, usual)


def _shared_unit(entry: RowReader, name: str) -> str:
    """The row's `time_unit` as it applies to a setting. It does not turn repeats into a time."""
    shared = entry.text("time_unit")
    if name == "ki" and time_unit(shared) in _TIMES:
        return f"1/{shared}"
    return "" if time_unit(entry.columns[name].unit) in _RATES else shared


def _has_one_time_base(entry: RowReader, timed: dict[str, _Timed]) -> bool:
    """A bare Td beside `Ti (min)` is as likely to be in minutes as in seconds."""
    unusual = [t for t in timed.values() if _time_of(t.unit) != _time_of(t.usual)]
    for bare in (t for t in timed.values() if t.value and not t.stated):
        is_integral = bare.name in TERMS[1]
        if other := next((t for t in unusual if (t.name in TERMS[1]) != is_integral), None):
            heading, its = (entry.columns[t.name].heading for t in (bare, other))
            entry.ask(
                bare.name,
                f"is {heading} in {_IN_WORDS[_time_of(other.unit)]}, like {its}, or in "
                f"{_IN_WORDS[_time_of(bare.usual)]}? Add the unit to the heading",
            )
            return False
    return True


def _pid(
    entry: RowReader, loop: Loop, profile: Profile, gain: _Gain, timed: dict[str, _Timed]
) -> Pid | None:
    ti, ki, td, kd = (timed[name].in_seconds for name in ("ti", "ki", "td", "kd"))
    if gain.value is None:
        if ti or td or ki or kd:
            entry.doubts["kc"] = "it is blank, so the settings are recovered from the data"
        return None
    ti = _agreed(entry, profile, TERMS[1], ti, ki and gain.value / ki)
    td = _agreed(entry, profile, TERMS[2], td, kd / gain.value)
    if gain.basis is None and entry.text("system"):
        fix = "write percent for % per % of span, or units for output units per PV unit"
        entry.refuse("gain_basis", f"{profile.title} leaves the gain's basis open; {fix}")
    elif gain.basis == "percent" and loop.pv_span is None:
        entry.refuse("pv_min", "the gain is in % per % of span; give pv_min and pv_max")
    try:
        kc = gain.value / gain_per_kc(loop, gain.basis)
        return Pid(kc, ti or None, td, loop.form, loop.structure, loop.filter_n)
    except InputError as error:
        entry.refuse("kc", str(error))
        return None


def _agreed(
    entry: RowReader, profile: Profile, names: tuple[str, str], listed: float, implied: float
) -> float:
    """The time, from the column that the form uses. The other may only repeat it."""
    is_parallel = profile.form == "parallel"
    own, other = (implied, listed) if is_parallel else (listed, implied)
    if other and not math.isclose(own, other, rel_tol=0.05):
        used, unused = names[::-1] if is_parallel else names
        why = f"it disagrees with {used}" if own else f"the {profile.form} form uses {used}"
        entry.refuse(unused, f"{why}; fill in {used} alone, or correct the form")
    return own


def _in_own_units(profile: Profile, gain: _Gain, timed: dict[str, _Timed]) -> Profile:
    """A time for which the row states no unit, such as a Td of 0, follows the other."""
    is_parallel = profile.form == "parallel"
    integral, derivative = (timed[names[is_parallel]] for names in TERMS[1:])
    units = []
    for own, other in ((integral, derivative), (derivative, integral)):
        following = own.usual.removesuffix("s") + _time_of(other.unit)
        units.append((own.unit if own.stated or own.value else following).replace("ms", "s"))
    return profile.model_copy(
        update={
            "proportional": "band" if gain.is_band else "gain",
            "gain_basis": gain.basis,
            "integral_unit": units[0],
            "derivative_unit": units[1],
        }
    )


def _time_of(unit: str) -> str:
    return unit.removeprefix("1/")
