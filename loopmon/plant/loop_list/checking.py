"""A whole loop list: its sound loops, and every problem with its place."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from loopmon.errors import InputError
from loopmon.plant.loop import Loop
from loopmon.plant.loop_list.columns import ListColumn, ListHeader
from loopmon.plant.loop_list.links import link_faults, with_masters_as_listed
from loopmon.plant.loop_list.row import loop_of
from loopmon.plant.loop_list.row_reader import RowReader
from loopmon.plant.loop_list.table import find_table
from loopmon.plant.profile import Profile
from loopmon.plant.tags import tag_key
from loopmon.wording import some_of

_log = logging.getLogger(__name__)

_MOST_SHOWN = 20
_MOST_NAMED = 3
_MAY_MATTER = (
    "it may be a setting or a span. Give it a heading that loopmon knows, such as ti, td, pv_max "
    "or system, or put _ before it if it is a column of your own"
)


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
    try:
        table = find_table(Path(path), encoding)
    except InputError as error:
        return LoopList(problems=[str(error)])
    found, header = LoopList(notes=table.notes, warnings=table.warnings), table.header
    for heading, why in header.faults:
        found.problems.append(f"{path}, row {table.top.line}, column {heading!r}: {why}")
    columns = header.columns
    entries: dict[str, RowReader] = {}
    first_rows: dict[str, int] = {}
    for row in table.rows:
        place = f"{path}, row {row.line}"
        if table.overflows(row):
            fix = "put quotes round a cell that holds the separator, such as a decimal comma"
            found.problems.append(f"{place}: it has more cells than there are headings; {fix}")
            continue
        entry = RowReader(row.cells, header, table.decimal)
        if not any(map(entry.text, columns)):
            continue
        loop = loop_of(entry, profiles or {}, table.titles)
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


def _name_what_is_unread(
    found: LoopList, path: Path | str, header: ListHeader, entries: Mapping[str, RowReader]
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


def _lines(place: str, remarks: Mapping[str, str], columns: Mapping[str, ListColumn]) -> list[str]:
    return [
        f"{place}, column {columns[name].heading if name in columns else name!r}: {remark}"
        for name, remark in remarks.items()
    ]
