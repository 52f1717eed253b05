"""Ignition's Tag Historian: a catalogue of tag ids, and data tables partitioned by time."""

import logging
import math
import re
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from loopmon.historians.remote.paging import TagError, latest_before
from loopmon.historians.remote.rows import SampleRow, opc_quality, row_of
from loopmon.historians.sql.database import Database, table
from loopmon.historians.sql.layout import TableLayout

if TYPE_CHECKING:
    from loopmon.historians.sql import Sql

_log = logging.getLogger(__name__)

# As Ignition copies it: [provider]Area/Tag, or from a chart [connection/gateway:provider]area/tag.
_PATH = re.compile(
    r"(?:\[(?:[^\]]*/(?P<gateway>[^\]:]*):)?(?P<provider>[^\]]*)\]/?)?(?P<path>.*)", re.DOTALL
)
_VALUES = ("floatvalue", "intvalue", "stringvalue")
_CATALOGUE = """
    SELECT te.id, te.tagpath, sc.drvid, drv.name, drv.provider
    FROM sqlth_te te
    JOIN sqlth_scinfo sc ON sc.id = te.scid
    JOIN sqlth_drv drv ON drv.id = sc.drvid
"""


@dataclass(frozen=True)
class _Partition:
    """Times are milliseconds since 1970."""

    name: str
    driver: int
    start: float
    end: float


class Ignition(TableLayout):
    """A path can own several ids: the retired ones hold its older samples."""

    def __init__(self, database: Database, options: "Sql") -> None:
        super().__init__(database, options)
        self._entries: dict[str, list[dict[str, Any]]] = {}
        for entry in database.rows(sa.text(_CATALOGUE)):
            self._entries.setdefault(entry["tagpath"].lower(), []).append(entry)
        listed = database.rows(sa.text("SELECT * FROM sqlth_partitions ORDER BY start_time"))
        self._partitions = [
            _Partition(p["pname"], p["drvid"], p["start_time"], p["end_time"] or math.inf)
            for p in listed
            if not p.get("blocksize")  # those hold summaries, not samples
        ]
        self._dropped: set[str] = set()
        self._reported: set[str] = set()
        self._places: dict[str, tuple[list[int], list[_Partition]]] = {}

    def tag_names(self) -> Iterator[str]:
        for path in self._entries:
            by_provider = {entry["provider"]: entry["tagpath"] for entry in self._entries_of(path)}
            for provider, spelt in by_provider.items():
                yield f"[{provider}]{spelt}" if provider and len(by_provider) > 1 else spelt

    def rows(self, tag: str, start: float, end: float) -> Iterator[SampleRow]:
        for partition, query in self._queries(tag, math.floor(start * 1000), math.ceil(end * 1000)):
            if (rows := self._rows(partition, query)) is not None:
                yield from rows
            elif partition.name not in self._reported:
                self._reported.add(partition.name)
                _log.warning("Ignition lists the table %s, but it is gone", partition.name)

    def previous(self, tag: str, start: float) -> list[SampleRow]:
        for partition, query in reversed(self._queries(tag, 0, math.ceil(start * 1000))):
            rows = self._rows(partition, query.order_by(sa.column("t_stamp").desc()).limit(1))
            if rows is None:
                break  # The value may have changed there, so an older one proves nothing.
            if found := latest_before(rows, start):
                return found
        return []

    def _rows(self, partition: _Partition, query: sa.Select[Any]) -> list[SampleRow] | None:
        """None for a past partition that was dropped to free space, but is still listed."""
        if partition.name not in self._dropped:
            try:
                return [_row(record) for record in self.database.rows(query)]
            except TagError:
                is_past = partition.end < 1000 * time.time()
                if not (is_past and self.database.lacks_table(partition.name)):
                    raise
                self._dropped.add(partition.name)
        return None

    def _queries(self, tag: str, low: int, high: int) -> list[tuple[_Partition, sa.Select[Any]]]:
        """One for each partition that may hold samples between two times in milliseconds."""
        if tag not in self._places:
            self._places[tag] = self._place(tag)
        ids, partitions = self._places[tag]
        stamp = sa.column("t_stamp", sa.BigInteger)
        by_name = {p.name: p for p in partitions if p.start < high and p.end >= low}
        return [(p, _select(p, ids).where(stamp >= low, stamp < high)) for p in by_name.values()]

    def _place(self, tag: str) -> tuple[list[int], list[_Partition]]:
        entries = self._entries_of(tag)
        if not entries:
            raise TagError("sqlth_te has no such tag path")
        ids, drivers = [entry["id"] for entry in entries], {entry["drvid"] for entry in entries}
        if len(drivers) > 1:
            raise TagError("several gateways or providers store this path; set gateway or provider")
        if not any(partition.driver in drivers for partition in self._partitions):
            # An id is unique in the whole database, so its samples are its own wherever they lie.
            drivers = {
                p.driver for p in self._partitions if self._rows(p, _select(p, ids).limit(1))
            }
        if not drivers:
            raise TagError(
                "sqlth_partitions lists no table for its gateway and provider, "
                "and no other table holds its samples"
            )
        return ids, [partition for partition in self._partitions if partition.driver in drivers]

    def _entries_of(self, tag: str) -> list[dict[str, Any]]:
        named = _PATH.fullmatch(tag)
        assert named  # every part is optional
        return [
            entry
            for entry in self._entries.get(named["path"].lower(), ())
            if _is(entry["name"], named["gateway"] or self.options.gateway)
            and _is(entry["provider"], named["provider"] or self.options.provider)
        ]


def _select(partition: _Partition, ids: list[int]) -> sa.Select[Any]:
    columns = table(partition.name, "t_stamp", "dataintegrity", *_VALUES)
    return sa.select(columns).where(sa.column("tagid").in_(ids))


def _is(name: str | None, wanted: str | None) -> bool:
    return wanted is None or (name or "").lower() == wanted.lower()


def _row(record: Mapping[str, Any]) -> SampleRow:
    value = next((record[name] for name in _VALUES if record[name] is not None), None)
    return row_of(int(record["t_stamp"]) / 1000, value, opc_quality(record["dataintegrity"] or 0))
