"""One tag's samples, page by page."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from loopmon.api import Batch, Quality, TagFailure
from loopmon.historians.influxdb.influxql import InfluxDatabase, Measurement, identifier
from loopmon.historians.influxdb.schema import Place, Schema
from loopmon.historians.remote.paging import Page, TagError, look_back, read_pages
from loopmon.historians.remote.rows import SampleRow, rfc3339, row_of

if TYPE_CHECKING:
    from loopmon.historians.influxdb import InfluxDb

_MARGIN = 1e-6  # by which the end of a request may be rounded down


def read_tag(
    database: InfluxDatabase,
    schema: Schema,
    options: "InfluxDb",
    tag: str,
    start: float,
    end: float,
) -> Iterator[Batch | TagFailure]:
    def rows(since: float, until: float, order: str, limit: int) -> list[SampleRow]:
        place = schema.place(tag)
        tables = database.tables(_select(place, since, until, order, limit))
        return [row for table in tables.values() for row in _rows(table, place, options)]

    def previous() -> list[SampleRow]:
        last = partial(rows, order="DESC", limit=1)
        if found := look_back(last, start):
            return found
        with suppress(TagError):  # InfluxDB 3 may refuse a query over all time.
            return last(0.0, start)
        return []

    def fetch(since: float) -> Page:
        found = rows(since, end + _MARGIN, "ASC", options.page_size)
        is_cut = len(found) >= options.page_size
        if since == start:
            found[:0] = previous()
            if not found:
                schema.check_exists(schema.place(tag))
        return Page(found, is_cut)

    return read_pages(tag, fetch, start, end)


def _select(place: Place, start: float, end: float, order: str, limit: int) -> str:
    fields = [f"{identifier(name)}::field" for name in (*place.fields, place.quality_field) if name]
    period = [f"time >= '{rfc3339(start)}'", f"time < '{rfc3339(end)}'"]
    conditions = " AND ".join([*place.series, *place.rows, *period])
    return (
        f"SELECT {', '.join(fields)}, *::tag FROM {identifier(place.measurement)} "
        f"WHERE {conditions} ORDER BY time {order} LIMIT {limit}"
    )


def _rows(table: Measurement, place: Place, options: "InfluxDb") -> Iterator[SampleRow]:
    """The columns are the time, the value's fields, perhaps the quality, and the series' keys."""
    first_key = 1 + len(place.fields)
    keys = dict(enumerate(table.columns[first_key:], first_key))
    quality = next((n for n, name in keys.items() if name == options.quality_field), None)
    if options.quality_field and quality is None:
        raise TagError(f"the measurement has no field or tag key {options.quality_field}")
    _refuse_a_mixture(table.rows, {n: name for n, name in keys.items() if n != quality})
    good = {str(value) for value in options.good_quality}
    for row in table.rows:
        value = next((cell for cell in row[1:first_key] if cell is not None), None)
        is_good = quality is None or row[quality] in options.good_quality or row[quality] in good
        yield row_of(row[0] // 1000 / 1e6, value, Quality.GOOD if is_good else Quality.BAD)


def _refuse_a_mixture(rows: list[list[Any]], keys: Mapping[int, str]) -> None:
    """One series may follow another, as when a collector moves. Two at once are two signals."""
    for column, key in keys.items():
        left, current = set(), rows[0][column] if rows else None
        for row in rows:
            if row[column] == current:
                continue
            if row[column] in left:
                raise TagError(
                    f"several series hold it at once; choose one with where = {{ {key} = ... }}"
                )
            left.add(current)
            current = row[column]
