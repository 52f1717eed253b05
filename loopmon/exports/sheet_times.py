"""The times of an export's rows, and the count of rows that have none."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from loopmon.control.arrays import Floats, Indices
from loopmon.errors import InputError
from loopmon.exports.cells import TRUNCATED, Cells
from loopmon.exports.layout import Field
from loopmon.exports.times import clock_changes
from loopmon.exports.times.axis import Axis, local_axis, make_axis, oldest_first, part_of
from loopmon.exports.times.columns import TimeSource
from loopmon.exports.times.doubt import Doubt
from loopmon.exports.times.parsing import TimeReader, Times
from loopmon.plant.tags import tag_key
from loopmon.wording import counted

_END_MARKS = ("No more values", TRUNCATED)
_PROBED = 20  # tags, of those with most rows, in which to look for a clock change


class SheetTimes:
    """`groups` are the rows of each tag, where the tags share the columns.

    `lost_lines` are those that have been set aside so far.
    """

    def __init__(self, cells: Cells, groups: dict[str, Indices]) -> None:
        self._cells, self._groups = cells, groups
        self.lost_lines: set[int] = set()
        self._all = np.arange(len(cells.body.lines))
        self._read: dict[TimeSource, tuple[Times, list[str]]] = {}
        self._latest: dict[tuple[TimeSource, str | None], tuple[Axis, Times, list[str]]] = {}

    def of(self, field: Field, key: str | None) -> tuple[Axis, Times, list[str]]:
        """The field's rows that have a time, or those of them that belong to `key`; and notes."""
        if (field.time, key) not in self._latest:
            self._latest = {(field.time, key): self._place(field, key)}
        return self._latest[field.time, key]

    def _place(self, field: Field, key: str | None) -> tuple[Axis, Times, list[str]]:
        rows = self._all if key is None else self._groups[key]
        if field.time.interval:
            return self._counted(rows, field.time.interval)
        times, notes = self._times(field)
        zone = self._cells.options.timezone
        changes = self._changes if times.basis == "local" and not zone else []
        if times.basis != "local":
            axis = make_axis(times, rows)
        elif key is not None and self._in_order_of_recording:
            axis = part_of(self._in_order_of_recording, rows)
        else:
            is_own = sum(other.time == field.time for other in self._cells.layout.fields) == 1
            axis = local_axis(times, rows, zone, changes, is_own)
        if changes:
            doubt = Doubt(
                "the times were corrected by an hour",
                f"they show the clock change of {changes[0]}; name their zone with --timezone",
            )
            times = replace(times, doubt=times.doubt or doubt)
        lines = self._cells.body.lines
        unplaced = self._set_aside(
            lines[axis.unplaced], "in the hour that a clock change skips or repeats"
        )
        if axis.unsure and not axis.open_hours:
            unplaced.append(
                f"{counted(axis.unsure, 'row')} in the hour that the clock change repeats may be "
                "an hour later than read; export the times in UTC to be sure"
            )
        return axis, times, [*notes, *unplaced, *([str(times.doubt)] if times.doubt else [])]

    def _counted(self, rows: Indices, interval: float) -> tuple[Axis, Times, list[str]]:
        """Rows that are `interval` apart. One that was set aside leaves a gap."""
        body = self._cells.body
        skipped = 0 if self._groups else np.searchsorted(body.misshapen, body.lines)
        seconds = np.round((np.arange(len(rows)) + skipped) * interval, 6)
        notes = self._set_aside(body.misshapen, "with too many or too few cells")
        return Axis(rows, seconds, rows[:0]), Times(seconds, "elapsed"), notes

    @cached_property
    def _in_order_of_recording(self) -> Axis | None:
        """All the rows of a tall file, if their order tells the passes of a repeated hour apart.

        The rows of a tag that is stored on change cannot do that by themselves.
        """
        times, zone = self._times(self._cells.layout.fields[0])[0], self._cells.options.timezone
        wall = oldest_first(times, self._all)[1]
        changes = clock_changes.changes_near(wall, zone) if zone else self._changes
        if not clock_changes.goes_back_once(wall, changes):
            return None
        return local_axis(times, self._all, zone, changes, is_own=False)

    @cached_property
    def _reader(self) -> TimeReader:
        """With a time column per tag, the longest tells how to read the others."""
        cells = self._cells
        reader = TimeReader(
            cells.body.column,
            lambda index: cells.values(index)[0].number,
            lambda index: cells.header.kinds[index] == "number",
            cells.options,
        )
        if not cells.layout.has_many_times:
            return reader
        sources = (field.time for field in cells.layout.fields)
        longest = max(sources, key=lambda source: len(cells.body.column(source.column).text))
        times = reader.read(longest)
        options = replace(cells.options, date_order=cells.options.date_order or times.order)
        return replace(reader, options=options, is_dated=times.basis == "local")

    @cached_property
    def _changes(self) -> list[clock_changes.Change]:
        """A quiet tag does not show the change, so the busiest ones speak for the file."""
        fields = {field.time: field for field in self._cells.layout.fields}.values()
        filled = [field for field in fields if not field.time.is_blank]
        groups = sorted(self._groups.values(), key=len)[-_PROBED:] or [self._all]
        local = [times for f in filled if (times := self._times(f)[0]).basis == "local"]
        walls = sorted((oldest_first(t, rows)[1] for t in local for rows in groups), key=len)
        return max(map(clock_changes.find_changes, walls[::-1][:_PROBED]), key=len, default=[])

    def _times(self, field: Field) -> tuple[Times, list[str]]:
        if field.time not in self._read:
            times = self._reader.read(field.time)
            self._read[field.time] = times, self._account(field, times)
        return self._read[field.time]

    def _account(self, field: Field, times: Times) -> list[str]:
        body = self._cells.body
        notes = self._set_aside(body.misshapen, "with too many or too few cells")
        notes += self._set_aside(body.lines[self._groups.get("", self._all[:0])], "without a tag")
        is_timed = np.isfinite(times.seconds)
        if is_timed.all():
            self._check_advances(field, times.seconds)
            return notes
        written = body.column(field.time.column).cells()
        lost = self._lost_rows(field, np.flatnonzero(~is_timed), written)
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

    def _lost_rows(self, field: Field, untimed: Indices, written: list[str]) -> list[int]:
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
        self.lost_lines.update(map(int, lines))
        if len(lines) == 1:
            return [f"1 row {why} was set aside (line {lines[0]})"]
        return [f"{len(lines):,} rows {why} were set aside (the first is line {min(lines)})"]
