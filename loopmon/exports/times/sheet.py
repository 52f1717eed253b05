"""The times of all of a sheet's rows, and from them each tag's."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from loopmon.control.arrays import Indices
from loopmon.exports.times import clock_changes
from loopmon.exports.times.axis import Axis, local_axis, make_axis, oldest_first, part_of
from loopmon.exports.times.reader import TimeReader
from loopmon.exports.times.types import Doubt, Times, TimeSource
from loopmon.sheets.sheet import Body

_PROBED = 20  # tags, of those with most rows, in which to look for a clock change


class SheetTimes:
    """`sources` has one entry for each column of values. `groups` are the rows of each tag, where
    the tags share the columns."""

    def __init__(
        self,
        body: Body,
        reader: TimeReader,
        sources: Sequence[TimeSource],
        groups: dict[str, Indices],
    ) -> None:
        self._body, self._plain_reader, self._sources, self._groups = body, reader, sources, groups
        self._zone = reader.options.timezone
        self._all = cast(Indices, np.arange(body.length, dtype=np.int32))  # half the memory
        self._read: dict[TimeSource, Times] = {}
        self._latest: dict[tuple[TimeSource, str | None], Axis] = {}

    def times(self, source: TimeSource) -> Times:
        """As they are written, row by row."""
        if source not in self._read:
            counted = Times(np.empty(0), "elapsed")
            self._read[source] = counted if source.interval else self._reader.read(source)
        return self._read[source]

    def axis(self, source: TimeSource, key: str | None) -> Axis:
        """The rows that have a time, or those of them that belong to `key`."""
        if (source, key) not in self._latest:
            self._latest = {(source, key): self._place(source, key)}
        return self._latest[source, key]

    def doubt(self, source: TimeSource) -> Doubt | None:
        times = self.times(source)
        if times.doubt or not (changes := self._changes_to_undo(times)):
            return times.doubt
        return Doubt(
            "the times were corrected by an hour",
            f"they show the clock change of {changes[0]}; name their zone with --timezone",
        )

    def _place(self, source: TimeSource, key: str | None) -> Axis:
        rows, times = self._all if key is None else self._groups[key], self.times(source)
        if source.interval:
            return self._counted(rows, source.interval)
        if times.basis != "local":
            return make_axis(times, rows)
        if key is not None and self._in_order_of_recording:
            return part_of(self._in_order_of_recording, rows)
        is_own = self._sources.count(source) == 1
        return local_axis(times, rows, self._zone, self._changes_to_undo(times), is_own)

    def _counted(self, rows: Indices, interval: float) -> Axis:
        """Rows that are `interval` apart. One that was set aside leaves a gap."""
        skipped = 0 if self._groups else np.searchsorted(self._body.misshapen, self._body.lines)
        return Axis(rows, np.round((np.arange(len(rows)) + skipped) * interval, 6), rows[:0])

    def _changes_to_undo(self, times: Times) -> list[clock_changes.ClockChange]:
        return self._changes if times.basis == "local" and not self._zone else []

    @cached_property
    def _in_order_of_recording(self) -> Axis | None:
        """All the rows of a tall file, if their order tells the passes of a repeated hour apart.

        The rows of a tag that is stored on change cannot do that by themselves.
        """
        times, zone = self.times(self._sources[0]), self._zone
        wall = oldest_first(times, self._all)[1]
        changes = clock_changes.changes_near(wall, zone) if zone else self._changes
        if not clock_changes.goes_back_once(wall, changes):
            return None
        return local_axis(times, self._all, zone, changes, is_own=False)

    @cached_property
    def _reader(self) -> TimeReader:
        """With a time column per tag, the longest tells how to read the others."""
        reader, options = self._plain_reader, self._plain_reader.options
        if len(set(self._sources)) < 2:
            return reader
        times = reader.read(max(self._sources, key=lambda s: len(reader.column(s.column).text)))
        options = replace(options, date_order=options.date_order or times.order)
        return replace(reader, options=options, is_dated=times.basis == "local")

    @cached_property
    def _changes(self) -> list[clock_changes.ClockChange]:
        """A quiet tag does not show the change, so the busiest ones speak for the file."""
        filled = [source for source in dict.fromkeys(self._sources) if not source.is_blank]
        groups = sorted(self._groups.values(), key=len)[-_PROBED:] or [self._all]
        local = [times for times in map(self.times, filled) if times.basis == "local"]
        walls = sorted((oldest_first(t, rows)[1] for t in local for rows in groups), key=len)
        return max(map(clock_changes.find_changes, walls[::-1][:_PROBED]), key=len, default=[])
