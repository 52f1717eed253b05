"""The rows of an export that are set aside, and the refusal of one whose times are unusable."""

from collections.abc import Sequence

import numpy as np

from loopmon.control.arrays import Floats, Indices
from loopmon.errors import InputError
from loopmon.exports.cells import TRUNCATED, Cells
from loopmon.exports.layout import Field
from loopmon.exports.times.axis import Axis
from loopmon.exports.times.types import Times, TimeSource
from loopmon.plant.tags import tag_key

_END_MARKS = ("No more values", TRUNCATED)


class LostRows:
    """`groups` are the rows of each tag, where the tags share the columns.

    `lines` are those that have been set aside so far.
    """

    def __init__(self, cells: Cells, groups: dict[str, Indices]) -> None:
        self._cells, self._groups = cells, groups
        self.lines: set[int] = set()
        self._notes: dict[TimeSource, list[str]] = {}

    def when_read(self, field: Field, times: Times) -> list[str]:
        """Notes on the rows that lack cells, a tag or a time. Raises InputError if most do."""
        if field.time not in self._notes:
            self._notes[field.time] = self._account(field, times)
        return self._notes[field.time]

    def when_placed(self, axis: Axis) -> list[str]:
        if not len(axis.unplaced):
            return []
        lines = self._cells.body.lines[axis.unplaced]
        return self._set_aside(lines, "in the hour that a clock change skips or repeats")

    def _account(self, field: Field, times: Times) -> list[str]:
        body = self._cells.body
        notes = self._set_aside(body.misshapen, "with too many or too few cells")
        if field.time.interval:
            return notes
        if "" in self._groups:
            notes += self._set_aside(body.lines[self._untagged(times)], "without a tag")
        is_timed = np.isfinite(times.seconds)
        if is_timed.all():
            self._check_advances(field, times.seconds)
            return notes
        written = body.column(field.time.column).cells()
        lost = self._filled(field, np.flatnonzero(~is_timed), written)
        if len(lost) > is_timed.sum() or not is_timed.any():
            row = lost[0] if lost else 0
            if set(written[row]) == {"#"}:
                raise InputError(
                    f"the time in line {body.lines[row]} is {written[row]!r}; widen the column in "
                    "the spreadsheet, and export it again"
                )
            raise InputError(
                f"{written[row]!r} in line {body.lines[row]} is not a time that loopmon can read; "
                "name the time column with --time, or export times as 2026-03-02 08:00:00"
            )
        self._check_advances(field, times.seconds[is_timed])
        return notes + self._set_aside(body.lines[lost], "without a readable time")

    def _untagged(self, times: Times) -> Indices:
        """Those without a time are counted as such, unless they are just empty."""
        rows = self._groups[""]
        return rows[np.isfinite(times.seconds[rows])]

    def _filled(self, field: Field, untimed: Indices, written: list[str]) -> list[int]:
        """Those that held something. A header that recurs is none, if it is the same one."""
        fields = [other for other in self._cells.layout.fields if other.time == field.time]
        if self._cells.layout.has_many_times:  # remarks to the right are not the last tag's
            fields = fields[:1]
        names = self._cells.header.names
        known = {tag_key(name) for name in names if name}
        rows = [row for row in untimed.tolist() if not written[row].startswith(_END_MARKS)]
        is_header = {row for row in rows if tag_key(written[row]) in known}
        is_filled = {row for row in rows if written[row]}
        for other in fields if rows else ():
            cells = self._cells.body.column(other.column).cells()
            is_filled.update(row for row in rows if cells[row])
            for row in sorted(is_header):
                if tag_key(cells[row]) != tag_key(names[other.column]):
                    raise InputError(
                        f"line {self._cells.body.lines[row]} starts another table with other "
                        "columns; split the file there"
                    )
        return sorted(is_filled - is_header)

    def _check_advances(self, field: Field, seconds: Floats) -> None:
        rows_each = len(seconds) / max(len(self._groups), 1)
        if rows_each > 10 and seconds.min() == seconds.max():
            raise InputError(
                f"every row has the same time in {field.time.heading!r}; name another column "
                "with --time, give the seconds from row to row with --interval, or export the "
                "times in full"
            )

    def _set_aside(self, lines: Sequence[int] | Indices, why: str) -> list[str]:
        if not len(lines):
            return []
        self.lines.update(map(int, lines))
        if len(lines) == 1:
            return [f"1 row {why} was set aside (line {lines[0]})"]
        return [f"{len(lines):,} rows {why} were set aside (the first is line {min(lines)})"]
