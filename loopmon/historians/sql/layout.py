"""What the ways to lay out samples in a database have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from loopmon.api import Batch, TagFailure
from loopmon.historians.remote.paging import TagError, look_back
from loopmon.historians.remote.rows import SampleRow, samples_of
from loopmon.historians.sql.database import Database

if TYPE_CHECKING:
    from loopmon.historians.sql import Sql

_SLICE = 86_400.0  # of one tag, held in memory at a time; rows may then come in any order


class TableLayout(ABC):
    def __init__(self, database: Database, options: "Sql") -> None:
        self.database, self.options = database, options

    @abstractmethod
    def rows(self, tag: str, start: float, end: float) -> Iterator[SampleRow]:
        """At least the rows from `start` up to `end`, in any order."""

    @abstractmethod
    def tag_names(self) -> Iterator[str]: ...

    def previous(self, tag: str, start: float) -> list[SampleRow]:
        """The last row before `start`, if any. Raises TagError for a tag known not to exist."""
        return look_back(partial(self.rows, tag), start)

    def read(self, tag: str, start: float, end: float) -> Iterator[Batch | TagFailure]:
        try:
            rows = self.previous(tag, start)
            while start < end:
                until = min(start + _SLICE, end)
                rows += [row for row in self.rows(tag, start, until) if start <= row.time < until]
                yield Batch(tag, samples_of(rows), until)
                start, rows = until, []
        except TagError as error:
            yield TagFailure(tag, str(error))
