"""A row's controller: its system, form and structure, and the columns that hold its settings."""

import re
from collections.abc import Mapping
from dataclasses import replace

from loopmon.control.pid import Structure
from loopmon.errors import InputError
from loopmon.plant.loop import Loop
from loopmon.plant.loop_list.columns import TERMS
from loopmon.plant.loop_list.row_reader import RowReader
from loopmon.plant.loop_list.settings import read_settings
from loopmon.plant.profile import GainBasis, IntegralUnit, NativeForm, Profile
from loopmon.plant.systems import find_profile
from loopmon.plant.tags import squeezed

FORMS: dict[str, NativeForm] = {
    "ideal": "ideal", "standard": "ideal", "isa": "ideal", "dependent": "ideal",
    "noninteracting": "ideal", "noninteractive": "ideal", "series": "series", "serial": "series",
    "interacting": "series", "interactive": "series", "parallel": "parallel",
    "independent": "parallel",
}  # fmt: skip
_BASES: dict[str, GainBasis] = {
    "percent": "percent", "%/%": "percent", "units": "units", "percentperunit": "percent-per-unit",
}  # fmt: skip
# Only the hyphen's place tells pi-d from i-pd and pid, so these are matched with it.
_STRUCTURES: dict[str, Structure] = {"pid": "pid", "pi-d": "pi-d", "i-pd": "i-pd", "ipd": "i-pd"}
_EQUATIONS: dict[str, Structure] = {"a": "pid", "b": "pi-d", "c": "i-pd"}


def with_controller(loop: Loop, entry: RowReader, profiles: Mapping[str, Profile]) -> Loop:
    """`loop` with its system, form, structure, filter and installed settings."""
    profile = _profile(entry, profiles)
    if profile is None:
        return loop
    filter_n = entry.number("filter_n")
    if filter_n is not None and filter_n < 1:
        entry.refuse("filter_n", "it must be 1 or more; for a filter of 0.125 Td write 8")
    loop = replace(
        loop,
        form="series" if profile.form == "series" else "ideal",
        structure=_structure(entry, profile) or profile.structure,
        filter_n=filter_n or profile.filter_n,
    )
    for term in range(len(TERMS)):
        _take_vague_column(entry, profile, term)
    settings, profile = read_settings(entry, loop, profile)
    is_plain = profile == Profile(form=loop.form, gain_basis=None)
    return replace(loop, settings=settings, system=None if is_plain else profile)


def _profile(entry: RowReader, profiles: Mapping[str, Profile]) -> Profile | None:
    form = entry.choice("form", FORMS, "ideal, series or parallel")
    if name := entry.text("system"):
        try:
            profile = find_profile(name, form, profiles)
        except InputError as error:
            entry.refuse("system", str(error))
            return None
    else:
        has_times = entry.text("ti") or entry.text("td")
        has_gains = entry.text("ki") or entry.text("kd")
        form = form or ("parallel" if has_gains and not has_times else "ideal")
        integral: IntegralUnit = "1/s" if form == "parallel" else "s"
        profile = Profile(form=form, gain_basis=None, integral_unit=integral)
    basis = entry.choice("gain_basis", _BASES, "percent, units or percent-per-unit")
    if "form" in entry.faults:
        return None
    return profile.model_copy(update={"gain_basis": basis}) if basis else profile


def _structure(entry: RowReader, profile: Profile) -> Structure | None:
    word = re.sub(r"[\s_‐-―]+", "-", entry.keyword("structure"))
    letter = re.sub(r"^eq(uation|n)?\.?-?", "", word)
    if profile.labels[1:] == ("T1", "T2") and letter in _EQUATIONS:  # Honeywell's equations
        return _EQUATIONS[letter]
    if word and word not in _STRUCTURES:
        entry.refuse("structure", f"{entry.raw('structure')!r} is not known; use pid, pi-d or i-pd")
    return _STRUCTURES.get(word)


def _take_vague_column(entry: RowReader, profile: Profile, term: int) -> None:
    """A list of several systems may have each one's own headings side by side.

    The row's system knows its own. Others count only where the list has no plain heading for the
    setting.
    """
    names = TERMS[term]
    own = squeezed(profile.labels[term]) if entry.text("system") else None
    has_plain = any(name in entry.columns for name in names)
    columns = [c for c in entry.others if c.word == own or (c.term == term and not has_plain)]
    filled = [column for column in columns if re.search(r"\d", entry.cell(column))]
    entry.understood.update(c.index for c in columns if c in filled or entry.is_blank(c))
    if any(map(entry.text, names)) or not columns:
        entry.understood.difference_update(column.index for column in filled)
        return
    name = names[1] if term and profile.form == "parallel" else names[0]
    column = next(iter(filled or (c for c in columns if entry.is_blank(c))), None)
    if column is None or (has_plain and not filled):
        return
    entry.take(name, column)
    if len(filled) > 1:
        entry.refuse(name, f"the row also has {filled[1].heading!r}; keep one of the two")
    elif filled and term and column.says_gain and not (own or entry.text("form")):
        fix = f"name the system, or head it {names[1]} or {names[0]}"
        entry.refuse(name, f"it may be a gain or a time; {fix}")
