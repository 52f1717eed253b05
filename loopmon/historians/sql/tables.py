"""Schemas that the user describes: by a query, or as a table with one row a sample."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from loopmon.api import Declined, InputError, Quality
from loopmon.historians.remote.paging import TagError, latest_before
from loopmon.historians.remote.rows import SampleRow, row_of
from loopmon.historians.sql.clock import DatabaseClock
from loopmon.historians.sql.database import column, table
from loopmon.historians.sql.layout import TableLayout


class _Described(TableLayout):
    @cached_property
    def clock(self) -> DatabaseClock:
        is_text = self.database.dialect == "sqlite"
        return DatabaseClock(self.options.time_format, self.options.timezone, is_text)

    def converted(self, records: Iterable[Mapping[str, Any]]) -> Iterator[SampleRow]:
        good = {str(code).casefold() for code in self.options.good_quality}
        for record in records:
            if "time" not in record or "value" not in record:
                raise InputError("the query must name its columns time and value, with AS")
            if ("quality" in record) != bool(good):
                raise InputError(
                    "give a quality column with good_quality, the values that mean good"
                )
            is_good = not good or str(record["quality"]).strip().casefold() in good
            value = record.get("text") if record["value"] is None else record["value"]
            moments = self.clock.moments(record["time"])
            if len(moments) == 1:
                yield row_of(moments[0], value, Quality.GOOD if is_good else Quality.BAD)
            else:
                # Nothing tells the two passes of a repeated hour apart, so both are masked.
                yield from (row_of(moment, None) for moment in moments)


class OwnQuery(_Described):
    def rows(self, tag: str, start: float, end: float) -> Iterator[SampleRow]:
        low, high = self.clock.bounds(start, end)
        query = sa.text(self.options.query or "").bindparams(tag=tag, start=low, end=high)
        return self.converted(self.database.rows(query))

    def tag_names(self) -> Iterator[str]:
        if not self.options.tags_query:
            raise Declined("a source with its own query lists its tags only with a tags_query")
        for record in self.database.rows(sa.text(self.options.tags_query)):
            yield str(next(iter(record.values())))


class NarrowTable(_Described):
    def rows(self, tag: str, start: float, end: float) -> Iterator[SampleRow]:
        low, high = self.clock.bounds(start, end)
        time = column(self.options.time_column)
        query = self._samples_of(tag).where(time >= low, time < high)
        return self.converted(self.database.rows(query))

    def previous(self, tag: str, start: float) -> list[SampleRow]:
        # The bounds are wider than asked for, so the rows just before `start` are read whole.
        if found := latest_before(self.rows(tag, start, start), start):
            return found
        time, samples = column(self.options.time_column), self._samples_of(tag)
        before = samples.where(time < self.clock.bounds(start, start)[0]).order_by(time.desc())
        found = latest_before(self.converted(self.database.rows(before.limit(1))), start)
        if not found and not list(self.converted(self.database.rows(samples.limit(1)))):
            raise TagError(f"table {self.options.table} has no such tag")
        return found

    def tag_names(self) -> Iterator[str]:
        tag = column(self.options.tag_column).label("tag")
        query = sa.select(tag).select_from(table(self.options.table or "")).distinct()
        return (str(record["tag"]) for record in self.database.rows(query))

    def _samples_of(self, tag: str) -> sa.Select[Any]:
        options = self.options
        names = {
            "time": options.time_column,
            "value": options.value_column,
            "text": options.text_column,
            "quality": options.quality_column,
        }
        columns = [column(name).label(label) for label, name in names.items() if name]
        # Without a type the database converts the tag, so a column of numeric ids works too.
        is_tag = column(options.tag_column) == sa.bindparam("tag", tag, sa.types.NullType())
        return sa.select(*columns).select_from(table(options.table or "")).where(is_tag)
