"""InfluxDB, through the InfluxQL API that versions 1, 2 and 3 share."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, Self

from pydantic import Field, model_validator

from loopmon.api import Batch, LoopmonError, TagFailure
from loopmon.historians.influxdb.influxql import InfluxDatabase
from loopmon.historians.influxdb.samples import read_tag
from loopmon.historians.influxdb.schema import Schema
from loopmon.historians.remote.paging import TagError
from loopmon.historians.remote.web import WebHistorian
from loopmon.historians.remote.web_options import Auth


class InfluxDb(WebHistorian):
    """InfluxDB 1, and 2 or 3 through their version 1 API.

    A tag is a measurement's name. With `measurement` it is a field's name, and with `tag_key`
    too a value of that key. `NAME.pv` is the field `pv` of the measurement or value NAME.
    """

    name: ClassVar[str] = "influxdb"
    _default_scheme: ClassVar[Auth] = "none"
    _token_word: ClassVar[str] = "Token"

    database: str = Field(min_length=1)
    retention_policy: str | None = None
    measurement: str | None = None
    tag_key: str | None = None
    field: str = "value"
    text_field: str | None = None
    quality_field: str | None = None
    good_quality: tuple[bool | int | str, ...] = ()
    where: dict[str, str] = Field(default_factory=dict)
    page_size: int = Field(10_000, ge=5, le=1_000_000)

    @model_validator(mode="after")
    def _layout_is_whole(self) -> Self:
        if self.tag_key and not self.measurement:
            raise ValueError("tag_key needs measurement")
        unused = sorted({"field", "text_field"} & self.model_fields_set)
        if self.measurement and not self.tag_key and unused:
            raise ValueError(f"{unused[0]} needs tag_key; without it, each field is a tag")
        if bool(self.quality_field) != bool(self.good_quality):
            raise ValueError("give quality_field with good_quality, the values that mean good")
        return self

    def read(self, tags: Sequence[str], start: float, end: float) -> Iterator[Batch | TagFailure]:
        with self._session() as session:
            database = InfluxDatabase(session, self.database, self.retention_policy)
            schema = Schema(database, self)
            for tag in tags:
                yield from read_tag(database, schema, self, tag, start, end)

    def list_tags(self) -> Iterator[str]:
        with self._session() as session:
            database = InfluxDatabase(session, self.database, self.retention_policy)
            try:
                yield from Schema(database, self).tag_names()
            except TagError as error:
                raise LoopmonError(str(error)) from None
