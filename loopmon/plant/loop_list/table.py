"""Finding the table in a loop list's file: its sheet, headings, units and decimal mark."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from loopmon.errors import InputError
from loopmon.plant.loop_list.columns import SETTINGS, ListColumn, ListHeader, read_header
from loopmon.plant.loop_list.row_reader import RowReader, split_quantity
from loopmon.plant.loop_list.units import time_unit
from loopmon.sheets.numbers import ListDecimal, decimal_mark
from loopmon.sheets.table import Row, Table, read_table

_TITLE_ROWS = 20
_NO_LOOP = re.compile(r"#([\s#].*)?|```\w*|(grand |sub)?totals?:?|sum(me)?:?", re.IGNORECASE)
_NUMBERS = (
    *SETTINGS, "weight", "filter_n", "pv_min", "pv_max", "op_min", "op_max", "setpoint_weight",
    "setpoint_ramp",
)  # fmt: skip


@dataclass(frozen=True)
class ListTable:
    """`titles` are the cells above the row of headings, `top`. `rows` are those below it, less
    comments, totals and units. The `notes` that are also `warnings` should always be shown."""

    titles: list[str]
    top: Row
    header: ListHeader
    rows: list[Row]
    decimal: ListDecimal
    notes: list[str]
    warnings: list[str]

    def overflows(self, row: Row) -> bool:
        """A stray separator shifts the later cells, even if all that it pushes out is a blank."""
        width = len(self.top.cells)
        return any(row.cells[width:]) or len(row.cells) > max(self._usual_width, width)

    @cached_property
    def _usual_width(self) -> int:
        return Counter(len(row.cells) for row in (self.top, *self.rows)).most_common(1)[0][0]


def find_table(path: Path, encoding: str | None) -> ListTable:
    if not path.exists():
        raise InputError(f"{path}: there is no such loop list; check the path, or run loopmon init")
    table = read_table(path, encoding)
    sheets = table.sheets
    if not any(sheets.values()):
        raise InputError(f"{path}: it is empty; write the heading loop, and a row for each loop")
    notes = [_encoding_note(path, table)] if table.guessed_encoding else []
    warnings = [] if table.guessed_encoding == "cp1252" else notes[:]  # Excel's everyday CSV
    headed = {name: pair for name, rows in sheets.items() if (pair := _headings(rows))}
    if not headed:
        raise InputError(f"{path}: no column is headed loop; head the column of loop names so")
    name = min(headed, key=lambda name: headed[name][1].columns["loop"].is_vague)
    if others := [repr(other) for other in headed if other != name]:
        notes.append(f"{path}: the sheet {name!r} is read, but not {', '.join(others)}")
    (top, header), rows = headed[name], sheets[name]
    titles = [cell for row in rows if row.line < top.line for cell in row.cells]
    below = [row for row in rows if row.line > top.line and row.cells != top.cells]
    rows = [row for row in below if not _NO_LOOP.fullmatch(row.cells[0])]
    header = replace(header, others=[*header.others, *_without_heading(top, rows)])
    if rows and _is_unit_row(rows[0], header):
        header = _with_units(header, rows.pop(0))
    decimal = _decimal_mark(rows, header, table.separator)
    return ListTable(titles, top, header, rows, decimal, notes, warnings)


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


def _headings(rows: list[Row]) -> tuple[Row, ListHeader] | None:
    headers = [(row, read_header(row.cells)) for row in rows[:_TITLE_ROWS]]
    with_loop = [(row, header) for row, header in headers if "loop" in header.columns]
    return max(with_loop, key=lambda pair: len(pair[1].columns), default=None)


def _numeric_columns(header: ListHeader) -> list[ListColumn]:
    named = [header.columns[name] for name in _NUMBERS if name in header.columns]
    return named + [column for column in header.others if column.term is not None]


def _is_unit_row(row: Row, header: ListHeader) -> bool:
    entry = RowReader(row.cells, header, None)
    cells = [entry.cell(c) for c in _numeric_columns(header) if not entry.is_blank(c)]
    has_units = bool(cells) and all(time_unit(c) or not re.match(r"[-+.,]?\d", c) for c in cells)
    return has_units and entry.text("loop").casefold().strip("()[]") in ("", "unit", "units")


def _with_units(header: ListHeader, row: Row) -> ListHeader:
    entry = RowReader(row.cells, header, None)

    def with_unit(column: ListColumn) -> ListColumn:
        unit = "" if entry.is_blank(column) else entry.cell(column).strip("()[]")
        return replace(column, unit=unit or column.unit)

    columns = {name: with_unit(column) for name, column in header.columns.items()}
    return replace(header, columns=columns, others=list(map(with_unit, header.others)))


def _decimal_mark(rows: list[Row], header: ListHeader, separator: str) -> ListDecimal:
    places = [column.index for column in _numeric_columns(header)]
    cells = {row.cells[index] for row in rows for index in places if index < len(row.cells)}
    return decimal_mark((split_quantity(cell)[0] for cell in cells), separator)
