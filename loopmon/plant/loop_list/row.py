"""From one row of the loop list to its Loop."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import get_args

from loopmon.errors import InputError
from loopmon.plant.loop import Kind, Loop, Objective
from loopmon.plant.loop_list.columns import COLUMNS, read_header
from loopmon.plant.loop_list.controller import with_controller
from loopmon.plant.loop_list.row_reader import RowReader
from loopmon.plant.loop_list.setpoint_path import setpoint_ramp, setpoint_weight
from loopmon.plant.loop_list.spans import read_span
from loopmon.plant.loop_list.unused_columns import question_bare_times, unread_columns
from loopmon.plant.profile import Profile, mode_label
from loopmon.plant.tags import ROLES, SETTING_ROLES, guess_kind, tag_key

_log = logging.getLogger(__name__)

_TAG_ROLES = (*ROLES, *SETTING_ROLES, "running")
_YES_OR_NO = {
    **dict.fromkeys(("yes", "y", "true", "1", "x", "on", "ja", "inservice"), True),
    **dict.fromkeys(("no", "n", "false", "0", "off", "nein", "oos", "outofservice"), False),
}
_KINDS: dict[str, Kind | None] = {
    **{word: kind for kind in get_args(Kind) for word in (kind, kind[0])},
    "temp": "temperature",
    "composition": "analysis",
    "ph": "analysis",
    "other": None,
}
_OBJECTIVES: dict[str, Objective] = {word: word for word in get_args(Objective)}


def loop_from_cells(cells: Mapping[str, str], profiles: Mapping[str, Profile]) -> Loop:
    """One row, given by heading. A heading that is no column of the list is an error here."""
    header = read_header(list(cells))
    entry = RowReader(list(cells.values()), header, ".")
    loop = loop_of(entry, profiles)
    unknown = [heading for heading, _ in header.faults]
    unknown += [column.heading for column in header.others if column.index not in entry.understood]
    if unknown:
        close = get_close_matches(unknown[0].lower(), COLUMNS, 1)
        fix = f"did you mean {close[0]}?" if close else "use the columns of the loop list"
        raise InputError(f"{unknown[0]!r} is no setting of a loop, or repeats one; {fix}")
    if entry.faults:
        raise InputError("\n".join(f"{name}: {why}" for name, why in entry.faults.items()))
    for name, warning in entry.warnings.items():
        _log.warning("%s: %s", entry.columns[name].heading, warning)
    for question in entry.questions.values():
        _log.warning("%s. Until then no settings are offered", question)
    return loop


def loop_of(entry: RowReader, profiles: Mapping[str, Profile], titles: Sequence[str] = ()) -> Loop:
    name = entry.raw("loop")
    if not name:
        entry.refuse("loop", "it is blank; name the loop, or delete the row")
    weight = entry.number("weight")
    if weight is not None and weight < 0:
        entry.refuse("weight", "it cannot be negative; 1 is usual, and 0 ranks the loop last")
    kind = entry.choice("kind", _KINDS, f"{', '.join(get_args(Kind))} or other")
    pv_span, op_span = read_span(entry, "pv"), read_span(entry, "op")
    loop = Loop(
        name,
        entry.raw("area"),
        entry.raw("description"),
        weight=1.0 if weight is None else weight,
        kind=kind if entry.text("kind") else guess_kind(name),
        objective=entry.choice("objective", _OBJECTIVES, "tight, normal or averaging") or "normal",
        source=entry.text("source") or None,
        tags={role: tag for role in _TAG_ROLES if (tag := entry.text(f"{role}_tag"))},
        pv_span=pv_span,
        op_span=op_span or (0.0, 100.0),
        identifier=entry.text("identifier") or None,
        rule=entry.text("rule") or None,
        disabled=_disabled(entry),
        master=entry.text("master") or None,
        units=entry.text("units"),
        formerly=tuple(old for old in entry.items("formerly") if tag_key(old) != tag_key(name)),
        in_service=entry.choice("in_service", _YES_OR_NO, "yes or no") is not False,
        op_span_is_listed=op_span is not None,
        setpoint_weight=setpoint_weight(entry),
    )
    loop = with_controller(loop, entry, profiles)
    question_bare_times(entry, titles)
    in_question = (entry.columns[name].heading for name in entry.questions)
    return replace(
        loop,
        mode_codes=_mode_codes(entry, loop.system),
        setpoint_ramp=setpoint_ramp(entry, loop),
        unread_columns=(*in_question, *unread_columns(entry, loop)),
    )


def _disabled(entry: RowReader) -> tuple[str, ...]:
    word = entry.text("disabled").casefold()
    if word in ("yes", "y", "true", "x", "1"):
        fix = "to leave the loop out, put '# ' at the start of its row"
        entry.refuse("disabled", f"it takes names of plugins; {fix}")
    if word in ("no", "n", "false", "0"):
        return ()
    return tuple(name for item in entry.items("disabled") for name in item.split())


def _mode_codes(entry: RowReader, system: Profile | None) -> dict[str, bool]:
    closed, opened = (
        [
            mode_label(mode)
            for item in entry.items(name)
            for mode in (item.split() if re.fullmatch(r"[-\d\s]+", item) else [item])
        ]
        for name in ("closed_modes", "open_modes")
    )
    if both := [mode for mode in opened if mode in closed]:
        entry.refuse("open_modes", f"{both[0]!r} is also in closed_modes; keep it in one")
    inherited = system.mode_codes if system else {}
    return inherited | dict.fromkeys(closed, True) | dict.fromkeys(opened, False)
