"""The History view of the AVEVA (Wonderware) Historian, whose options are WHERE conditions."""

from collections.abc import Iterator, Mapping
from datetime import UTC
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from loopmon.api import Quality
from loopmon.historians.remote.paging import TagError, latest_before
from loopmon.historians.remote.rows import SampleRow, opc_quality, row_of, utc
from loopmon.historians.sql.database import table
from loopmon.historians.sql.layout import TableLayout

_INITIAL_VALUE = 133  # the quality of the preceding value, restamped at the start of a query
_QUALITIES = {0: Quality.GOOD, _INITIAL_VALUE: Quality.GOOD, 16: Quality.UNCERTAIN}
_COLUMNS = ("DateTime", "Value", "vValue", "Quality", "OPCQuality")


class Wonderware(TableLayout):
    def rows(self, tag: str, start: float, end: float) -> Iterator[SampleRow]:
        # Asking from a second earlier keeps the restamped value out of the range.
        records = self._history(tag, start - 1, end)
        rows = (_row(record) for record in records if record["quality"] != _INITIAL_VALUE)
        return (row for row in rows if row.time >= start)

    def previous(self, tag: str, start: float) -> list[SampleRow]:
        if tag.casefold() not in self._known:
            raise TagError("the historian has no such tag")
        # The restamped value has a false time, so it serves only where no stored one is found.
        stored = super().previous(tag, start)
        return stored or latest_before(map(_row, self._history(tag, start - 1, start)), start)

    def tag_names(self) -> Iterator[str]:
        schema, dot, _ = self._view.rpartition(".")
        query: sa.Select[Any] = sa.select(sa.literal_column("TagName")).select_from(
            self._table(f"{schema}{dot}Tag")
        )
        return (record["tagname"] for record in self.database.rows(query))

    @property
    def _view(self) -> str:
        return self.options.table or "History"

    @cached_property
    def _known(self) -> set[str]:
        return {name.casefold() for name in self.tag_names()}

    def _table(self, name: str) -> sa.TableClause:
        return table(name if self.database.dialect == "mssql" else name.lower())

    def _history(self, tag: str, start: float, end: float) -> Iterator[dict[str, Any]]:
        low, high = (utc(time).replace(tzinfo=None) for time in (start, end))
        query: sa.Executable = (
            sa.select(*map(sa.literal_column, _COLUMNS))
            .select_from(self._table(self._view))
            .where(
                sa.literal_column("TagName") == tag,
                sa.literal_column("DateTime") >= low,
                sa.literal_column("DateTime") < high,
            )
            .where(sa.text("wwRetrievalMode = 'Full' AND wwTimeZone = 'UTC'"))
        )
        return self.database.rows(query)


def _row(record: Mapping[str, Any]) -> SampleRow:
    quality = _QUALITIES.get(record["quality"], Quality.BAD)
    if record["opcquality"] is not None:
        quality = max(quality, opc_quality(record["opcquality"] & 0xFF))
    value = record["vvalue"] if record["value"] is None else record["value"]
    return row_of(record["datetime"].replace(tzinfo=UTC).timestamp(), value, quality)
