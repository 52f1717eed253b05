"""The loop list: a CSV file or workbook with one row per loop, as engineers keep it."""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import get_args

from loopmon.errors import InputError
from loopmon.plant.columns import COLUMNS, SETTINGS, Header, ListColumn, read_header
from loopmon.plant.links import link_faults, with_masters_as_listed
from loopmon.plant.listed_controller import with_controller
from loopmon.plant.loop import Kind, Loop, Objective
from loopmon.plant.profile import Profile, mode_label
from loopmon.plant.row_reader import RowReader, split_quantity
from loopmon.plant.setpoint_path import setpoint_ramp, setpoint_weight
from loopmon.plant.spans import read_span
from loopmon.plant.tags import ROLES, SETTING_ROLES, guess_kind, tag_key
from loopmon.plant.units import time_unit
from loopmon.plant.unused_columns import question_bare_times, unread_columns
from loopmon.sheets.numbers import ListDecimal, decimal_mark
from loopmon.sheets.table import Row, Table, read_table
from loopmon.wording import some_of

_log = logging.getLogger(__name__)

_TITLE_ROWS = 20
_MOST_SHOWN = 20
_MOST_NAMED = 3
_MAY_MATTER = (
    "it may be a setting or a span. Give it a heading that loopmon knows, such as ti, td, pv_max "
    "or system, or put _ before it if it is a column of your own"
)
_NO_LOOP = re.compile(r"#([\s#].*)?|```\w*|(grand |sub)?totals?:?|sum(me)?:?", re.IGNORECASE)
_NUMBERS = (
    *SETTINGS, "weight", "filter_n", "pv_min", "pv_max", "op_min", "op_max", "setpoint_weight",
    "setpoint_ramp",
)  # fmt: skip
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


@dataclass(frozen=True)
class LoopList:
    """The `loops` whose rows are sound. Each of the `problems` is one line with its place and
    fix. `notes` are no errors, but worth showing when the list is checked. Those that
    are also `warnings` are worth showing whenever it is used."""

    loops: dict[str, Loop] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def warn(self, note: str) -> None:
        self.notes.append(note)
        self.warnings.append(note)


def read_loop_list(
    path: Path | str, profiles: Mapping[str, Profile] | None = None, encoding: str | None = None
) -> dict[str, Loop]:
    """Loops by name, in the list's order. Raises InputError with a line for each problem."""
    found = check_loop_list(path, profiles, encoding)
    for warning in found.warnings:
        _log.warning("%s", warning)
    if found.problems:
        more = len(found.problems) - _MOST_SHOWN
        rest = [f"{path}: and {more} more; loopmon check lists them all"] if more > 0 else []
        raise InputError("\n".join(found.problems[:_MOST_SHOWN] + rest))
    return found.loops


def check_loop_list(
    path: Path | str, profiles: Mapping[str, Profile] | None = None, encoding: str | None = None
) -> LoopList:
    """All that can be read, and all that is wrong. `profiles` are the user's own systems,
    and `encoding` is used if the file is not Unicode."""
    found = LoopList()
    try:
        titles, top, header, rows, separator = _table(Path(path), encoding, found)
    except InputError as error:
        return LoopList(problems=[str(error)])
    for heading, why in header.faults:
        found.problems.append(f"{path}, row {top.line}, column {heading!r}: {why}")
    if rows and _is_unit_row(rows[0], header):
        header = _with_units(header, rows.pop(0))
    columns, decimal = header.columns, _decimal_mark(rows, header, separator)
    entries: dict[str, RowReader] = {}
    usual_width = Counter(len(row.cells) for row in (top, *rows)).most_common(1)[0][0]
    first_rows: dict[str, int] = {}
    for row in rows:
        place = f"{path}, row {row.line}"
        if _overflows(row, top, usual_width):
            fix = "put quotes round a cell that holds the separator, such as a decimal comma"
            found.problems.append(f"{place}: it has more cells than there are headings; {fix}")
            continue
        entry = RowReader(row.cells, header, decimal)
        if not any(map(entry.text, columns)):
            continue
        loop = _loop(entry, profiles or {}, titles)
        first = first_rows.setdefault(tag_key(loop.name), row.line)
        if loop.name and first != row.line:
            entry.refuse("loop", f"{loop.name!r} is already in row {first}; keep one of the two")
        found.problems.extend(_lines(place, entry.faults, entry.columns))
        found.notes.extend(_lines(place, entry.doubts, entry.columns))
        entries[loop.name] = entry
        if not entry.faults:
            found.loops[loop.name] = loop
    _name_what_is_unread(found, path, header, entries)
    _link(found, path, first_rows, columns)
    if not (found.loops or found.problems):
        found.problems.append(f"{path}: it lists no loop; add a row for each below the headings")
    return found


def loop_from_cells(cells: Mapping[str, str], profiles: Mapping[str, Profile]) -> Loop:
    """One row, given by heading. A heading that is no column of the list is an error here."""
    header = read_header(list(cells))
    entry = RowReader(list(cells.values()), header, ".")
    loop = _loop(entry, profiles)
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


def _name_what_is_unread(
    found: LoopList, path: Path | str, header: Header, entries: Mapping[str, RowReader]
) -> None:
    understood = {index for entry in entries.values() for index in entry.understood}
    if unused := [repr(c.heading) for c in header.others if c.index not in understood]:
        found.warn(f"{path}: columns not used: {', '.join(unused)}")
    loops_of: dict[tuple[str, str], list[str]] = {}
    for name, loop in found.loops.items():
        entry = entries[name]
        asked = {entry.columns[key].heading: text for key, text in entry.questions.items()}
        for heading in loop.unread_columns:
            remark = f"{asked.get(heading, _MAY_MATTER)}. Until then no settings are offered for"
            loops_of.setdefault((heading, remark), []).append(name)
        for key, text in entry.warnings.items():
            heading = entry.columns[key].heading
            loops_of.setdefault((heading, f"{text}. This concerns"), []).append(name)
    for (heading, remark), names in loops_of.items():
        found.warn(f"{path}, column {heading!r}: {remark} {some_of(names, _MOST_NAMED)}")


def _link(
    found: LoopList, path: Path | str, rows: Mapping[str, int], columns: Mapping[str, ListColumn]
) -> None:
    linked = with_masters_as_listed(found.loops)
    found.loops.update(linked)
    for name, column, why in link_faults(linked):
        found.problems.extend(_lines(f"{path}, row {rows[tag_key(name)]}", {column: why}, columns))
        found.loops.pop(name, None)
    if unlisted := [
        f"{loop.master!r} (of {loop.name})"
        for loop in linked.values()
        if loop.master and tag_key(loop.master) not in rows
    ]:
        found.warn(
            f"{path}: masters that are not in the list: {some_of(unlisted, _MOST_SHOWN)}; "
            "add their rows, so that each pair is judged as a cascade"
        )


def _table(
    path: Path, encoding: str | None, found: LoopList
) -> tuple[list[str], Row, Header, list[Row], str]:
    """The cells above the row of headings, that row, what it says, the rows below less comments
    and totals, and the separator."""
    if not path.exists():
        raise InputError(f"{path}: there is no such loop list; check the path, or run loopmon init")
    table = read_table(path, encoding)
    sheets = table.sheets
    if not any(sheets.values()):
        raise InputError(f"{path}: it is empty; write the heading loop, and a row for each loop")
    if table.guessed_encoding:
        found.notes.append(_encoding_note(path, table))
        if table.guessed_encoding != "cp1252":  # Excel's everyday CSV in the West
            found.warnings.append(found.notes[-1])
    headed = {name: pair for name, rows in sheets.items() if (pair := _headings(rows))}
    if not headed:
        raise InputError(f"{path}: no column is headed loop; head the column of loop names so")
    name = min(headed, key=lambda name: headed[name][1].columns["loop"].is_vague)
    if others := [repr(other) for other in headed if other != name]:
        found.notes.append(f"{path}: the sheet {name!r} is read, but not {', '.join(others)}")
    (top, header), rows = headed[name], sheets[name]
    below = [row for row in rows if row.line > top.line and row.cells != top.cells]
    rows = [row for row in below if not _NO_LOOP.fullmatch(row.cells[0])]
    titles = [cell for row in sheets[name] if row.line < top.line for cell in row.cells]
    header = replace(header, others=[*header.others, *_without_heading(top, rows)])
    return titles, top, header, rows, table.separator


def _without_heading(top: Row, rows: list[Row]) -> list[ListColumn]:
    """Those that hold something. The first column is left out, since it often counts the rows."""
    return [
        ListColumn(index, f"unheaded {index + 1}", "", is_vague=True)
        for index, heading in enumerate(top.cells)
        if index and not heading and any(any(row.cells[index : index + 1]) for row in rows)
    ]


def _encoding_note(path: Path, table: Table) -> str:
    cells = ((row.line, cell) for row in table.sheets[""] for cell in row.cells)
    line, cell = next((pair for pair in cells if not pair[1].isascii()), (1, ""))
    return (
        f"{path}: its code page is guessed as {table.guessed_encoding}, so row {line} reads "
        f"{cell[:30]!r}; to settle it, save it as UTF-8, or name the code page in a first line "
        "such as '# encoding: gbk' (audit and identify also take --encoding)"
    )


def _headings(rows: list[Row]) -> tuple[Row, Header] | None:
    headers = [(row, read_header(row.cells)) for row in rows[:_TITLE_ROWS]]
    with_loop = [(row, header) for row, header in headers if "loop" in header.columns]
    return max(with_loop, key=lambda pair: len(pair[1].columns), default=None)


def _numeric_columns(header: Header) -> list[ListColumn]:
    named = [header.columns[name] for name in _NUMBERS if name in header.columns]
    return named + [column for column in header.others if column.term is not None]


def _is_unit_row(row: Row, header: Header) -> bool:
    entry = RowReader(row.cells, header, None)
    cells = [entry.cell(c) for c in _numeric_columns(header) if not entry.is_blank(c)]
    has_units = bool(cells) and all(time_unit(c) or not re.match(r"[-+.,]?\d", c) for c in cells)
    return has_units and entry.text("loop").casefold().strip("()[]") in ("", "unit", "units")


def _with_units(header: Header, row: Row) -> Header:
    entry = RowReader(row.cells, header, None)

    def with_unit(column: ListColumn) -> ListColumn:
        unit = "" if entry.is_blank(column) else entry.cell(column).strip("()[]")
        return replace(column, unit=unit or column.unit)

    columns = {name: with_unit(column) for name, column in header.columns.items()}
    return replace(header, columns=columns, others=list(map(with_unit, header.others)))


def _decimal_mark(rows: list[Row], header: Header, separator: str) -> ListDecimal:
    places = [column.index for column in _numeric_columns(header)]
    cells = {row.cells[index] for row in rows for index in places if index < len(row.cells)}
    return decimal_mark((split_quantity(cell)[0] for cell in cells), separator)


def _overflows(row: Row, top: Row, usual_width: int) -> bool:
    """A stray separator shifts the later cells, even if all that it pushes out is a blank."""
    return any(row.cells[len(top.cells) :]) or len(row.cells) > max(usual_width, len(top.cells))


def _lines(place: str, remarks: Mapping[str, str], columns: Mapping[str, ListColumn]) -> list[str]:
    return [
        f"{place}, column {columns[name].heading if name in columns else name!r}: {remark}"
        for name, remark in remarks.items()
    ]


def _loop(entry: RowReader, profiles: Mapping[str, Profile], titles: Sequence[str] = ()) -> Loop:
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
