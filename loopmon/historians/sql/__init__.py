"""Historians that keep their samples in a SQL database."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)

from loopmon.api import Batch, Historian, LoopmonError, Secret, TagFailure
from loopmon.historians.remote.drivers import import_driver
from loopmon.historians.remote.paging import TagError

if TYPE_CHECKING:
    from loopmon.historians.sql.layout import TableLayout

_TIME_AND_QUALITY = {"time_format", "timezone", "good_quality"}
_COLUMNS = {"tag_column", "time_column", "value_column", "text_column", "quality_column"}
_OPTIONS_OF = {
    None: {"query", "tags_query", *_TIME_AND_QUALITY},
    "narrow": {"table", *_COLUMNS, *_TIME_AND_QUALITY},
    "ignition": {"gateway", "provider"},
    "wonderware": {"table"},
}
_WRITTEN_PASSWORD = re.compile(r"://[^/@:]*:[^@]*@|(pwd|password|passwd)(=|%3D)", re.IGNORECASE)
_COMMENT_OR_TEXT = re.compile(r"--[^\n]*|/\*.*?\*/|'[^']*'|\"[^\"]*\"", re.DOTALL)
_WRITING_WORD = re.compile(
    r"\b(insert|update|delete|merge|into|drop|alter|create|truncate|grant|exec|execute|commit)\b",
    re.IGNORECASE,
)
# Choosing the alternative first keeps the other one's complaints out of an error.
_Address = Annotated[
    Annotated[str, Tag("text")] | Annotated[Secret, Tag("secret")],
    Discriminator(lambda url: "secret" if isinstance(url, dict | Secret) else "text"),
]


class Sql(Historian):
    """A SQL database: your own query, a narrow table, Ignition or Wonderware.

    `url` is a SQLAlchemy address. `query` takes `:tag`, `:start` and `:end`, and returns the
    columns `time`, `value` and perhaps `text` and `quality`.
    """

    name: ClassVar[str] = "sql"

    url: _Address
    password: Secret | None = None
    timeout: float = Field(120.0, gt=0)
    preset: Literal["narrow", "ignition", "wonderware"] | None = None
    query: str | None = None
    tags_query: str | None = None
    table: str | None = None
    tag_column: str = "tag"
    time_column: str = "time"
    value_column: str = "value"
    text_column: str | None = None
    quality_column: str | None = None
    good_quality: tuple[bool | int | str, ...] = ()
    time_format: Literal["timestamp", "seconds", "milliseconds"] = "timestamp"
    timezone: ZoneInfo | None = None
    gateway: str | None = None
    provider: str | None = None

    _folder: Path = PrivateAttr(default_factory=Path)

    def model_post_init(self, context: Any) -> None:
        self._folder = Path((context or {}).get("folder", ""))

    @field_validator("url")
    @classmethod
    def _holds_no_password(cls, url: str | Secret) -> str | Secret:
        if isinstance(url, str) and _WRITTEN_PASSWORD.search(url):
            raise ValueError(
                'take the password out and write password = { env = "NAME" }, '
                'or keep the whole address secret with url = { env = "NAME" }'
            )
        return url

    @field_validator("query", "tags_query")
    @classmethod
    def _only_reads(cls, query: str, info: ValidationInfo) -> str:
        query = query.strip().removesuffix(";")
        code = _COMMENT_OR_TEXT.sub(" ", query)
        is_select = re.match(r"[\s(]*(select|with)\b", code, re.IGNORECASE)
        if not is_select or ";" in code or _WRITING_WORD.search(code):
            raise ValueError("it must be a single SELECT, as loopmon never writes to a historian")
        wanted = {"tag", "start", "end"} if info.field_name == "query" else set()
        if set(re.findall(r"(?<![:\w\\]):(\w+)(?![:\w])", code)) != wanted:
            raise ValueError(
                "it must use the parameters :tag, :start and :end, unquoted, and no others"
                if wanted
                else "it cannot take parameters"
            )
        return query

    @model_validator(mode="after")
    def _options_fit_the_preset(self) -> Self:
        if self.preset is None and self.query is None:
            raise ValueError("give a query, or a preset: narrow, ignition or wonderware")
        others = set().union(*_OPTIONS_OF.values()) - _OPTIONS_OF[self.preset]
        if unused := sorted(others & self.model_fields_set):
            user = f"preset {self.preset}" if self.preset else "a query"
            raise ValueError(f"{user} does not use {', '.join(unused)}")
        if self.preset == "narrow" and not self.table:
            raise ValueError("preset narrow needs table")
        if self.preset == "narrow" and bool(self.quality_column) != bool(self.good_quality):
            raise ValueError("give quality_column with good_quality, the values that mean good")
        if self.timezone and self.time_format != "timestamp":
            raise ValueError(f"{self.time_format} since 1970 have no timezone")
        return self

    def read(self, tags: Sequence[str], start: float, end: float) -> Iterator[Batch | TagFailure]:
        with self._layout() as layout:
            for tag in tags:
                yield from layout.read(tag, start, end)

    def list_tags(self) -> Iterator[str]:
        with self._layout() as layout:
            yield from layout.tag_names()

    @contextmanager
    def _layout(self) -> Iterator["TableLayout"]:
        import_driver("sqlalchemy", "sqlalchemy>=2.0")
        from loopmon.historians.sql.database import connect
        from loopmon.historians.sql.ignition import Ignition
        from loopmon.historians.sql.tables import NarrowTable, OwnQuery
        from loopmon.historians.sql.wonderware import Wonderware

        layouts: dict[str | None, type[TableLayout]] = {
            None: OwnQuery,
            "narrow": NarrowTable,
            "ignition": Ignition,
            "wonderware": Wonderware,
        }
        with connect(self.url, self.password, self.timeout, self._folder) as database:
            try:
                yield layouts[self.preset](database, self)
            except TagError as error:
                raise LoopmonError(str(error)) from None
