"""Where in a database each of the plant's tags lies."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from loopmon.api import InputError, LoopmonError
from loopmon.historians.influxdb.influxql import InfluxDatabase, equals, identifier
from loopmon.historians.remote.paging import TagError

if TYPE_CHECKING:
    from loopmon.historians.influxdb import InfluxDb

# InfluxQL has no IS NOT NULL, but a missing value fails every comparison.
_IS_A_NUMBER = "({0} >= 0 OR {0} < 0)"
_IS_PRESENT = {"string": "{0} != ''", "boolean": "({0} = true OR {0} = false)"}


@dataclass(frozen=True)
class Place:
    """A tag's samples are the first of `fields` that has a value, in the rows that meet
    the conditions on InfluxDB's tags (`series`) and on fields (`rows`)."""

    measurement: str
    fields: tuple[str, ...]
    quality_field: str | None
    series: tuple[str, ...]
    rows: tuple[str, ...] = ()


class Schema:
    def __init__(self, database: InfluxDatabase, options: "InfluxDb") -> None:
        self._database, self._options = database, options
        self._filters = tuple(equals(key, value) for key, value in options.where.items())
        source = f" FROM {identifier(options.measurement)}" if options.measurement else ""
        try:
            tables = database.tables(f"SHOW FIELD KEYS{source}")
        except TagError as error:
            fix = "check database, and that url ends at the port"
            if "retention policy" in str(error):
                fix = "check retention_policy, or leave it out for the database's default"
            raise LoopmonError(f"{error}; {fix}") from None
        self._types: dict[str, dict[str, str]] = {n: dict(t.rows) for n, t in tables.items()}
        if not self._types:
            wanted = f"measurement {options.measurement}" if source else "measurements"
            raise InputError(f"InfluxDB has no {wanted} in a database {options.database}")
        if source:
            self._check_tag_keys(source)

    def tag_names(self) -> Iterator[str]:
        options = self._options
        for measurement, types in self._types.items():
            fields = [name for name in types if name != options.quality_field]
            if options.measurement and not options.tag_key:
                yield from fields
                continue
            key = options.tag_key
            for name in self._key_values(measurement, key, self._filters) if key else [measurement]:
                if self._value_fields(types):
                    yield name
                else:
                    yield from (f"{name}.{field}" for field in fields)

    def place(self, tag: str) -> Place:
        options = self._options
        if options.measurement and not options.tag_key:
            return self._place(options.measurement, None, tag)
        whole = options.measurement or tag
        if self._value_fields(self._types.get(whole, {})):
            return self._place(whole, tag, None)
        name, dot, field = tag.rpartition(".")
        if whole in self._types and not (dot and options.measurement):
            known = self._database.quote(", ".join(self._types[whole]))
            raise TagError(f"set field, or end the tag in a dot and one of the fields: {known}")
        return self._place(options.measurement or name, name, field)

    def check_exists(self, place: Place) -> None:
        """A query for a series that does not exist succeeds, and is empty."""
        key = self._options.tag_key or next(iter(self._options.where), None)
        if key and not self._key_values(place.measurement, key, place.series):
            raise TagError(f"{place.measurement} has no series with {' and '.join(place.series)}")

    def _place(self, measurement: str, name: str | None, field: str | None) -> Place:
        options = self._options
        if not (types := self._types.get(measurement)):
            raise TagError("the database has no such measurement")
        series = self._filters
        if options.tag_key and name is not None:
            series += (equals(options.tag_key, name),)
        quality_field = options.quality_field if options.quality_field in types else None
        if field is None:
            return Place(measurement, self._value_fields(types), quality_field, series)
        field = _spelt_as_in(types, field)
        # Asking for the quality also brings the rows of all other fields.
        is_present = _IS_PRESENT.get(types[field], _IS_A_NUMBER).format(identifier(field))
        return Place(
            measurement, (field,), quality_field, series, (is_present,) if quality_field else ()
        )

    def _value_fields(self, types: Mapping[str, str]) -> tuple[str, ...]:
        names = (self._options.field, self._options.text_field)
        return tuple(name for name in names if name is not None and name in types)

    def _key_values(self, measurement: str, key: str, conditions: tuple[str, ...]) -> list[str]:
        statement = f"SHOW TAG VALUES FROM {identifier(measurement)} WITH KEY = {identifier(key)}"
        if conditions:
            statement += f" WHERE {' AND '.join(conditions)}"
        return [value for _, value in self._database.rows(statement)]

    def _check_tag_keys(self, source: str) -> None:
        options = self._options
        if not (wanted := [key for key in (options.tag_key, *options.where) if key]):
            return
        try:
            keys = [row[0] for row in self._database.rows(f"SHOW TAG KEYS{source}")]
        except TagError as error:
            raise LoopmonError(str(error)) from None
        if missing := [key for key in wanted if key not in keys]:
            raise InputError(
                f"measurement {options.measurement} has no tag key {missing[0]}; "
                f"it has {self._database.quote(', '.join(keys) or 'none')}"
            )


def _spelt_as_in(types: Mapping[str, str], field: str) -> str:
    """The loop list implies FIC101.PV, where the field may well be `pv`."""
    alike = [field] if field in types else [n for n in types if n.casefold() == field.casefold()]
    if len(alike) != 1:
        raise TagError("the measurement has no such field")
    return alike[0]
