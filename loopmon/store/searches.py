"""What `loopmon learn` has found in the past. Retention never touches it."""

from collections.abc import Sequence
from dataclasses import dataclass

from duckdb import DuckDBPyConnection

from loopmon.audit.timeline.entries import Identity, ProcessTest, SettingsPeriod
from loopmon.store.database import insert_packed_rows
from loopmon.store.packing import pack, unpack

SearchKey = tuple[str, str, str]
"""A source, and the tags of a PV and an output as they are compared."""


@dataclass(frozen=True)
class Search:
    """One loop's past, searched from `since` to `until`. `examined` are the moments of the moves
    that were read, and `tuning` is what the latest test showed of the settings."""

    identity: Identity
    since: float
    until: float
    examined: tuple[float, ...] = ()
    tests: tuple[ProcessTest, ...] = ()
    tuning: SettingsPeriod | None = None

    @property
    def key(self) -> SearchKey:
        return key_of(self.identity)


def key_of(identity: Identity) -> SearchKey:
    return identity.source or "", identity.pv, identity.op


def add_searches(db: DuckDBPyConnection, searches: Sequence[Search]) -> None:
    """Rows are only ever added, so that those of a stand-in merge; a loop's latest counts."""
    rows = [
        dict(zip(("source", "pv", "op"), search.key, strict=True))
        | {"until": search.until, "since": search.since, "packed": pack(search)}
        for search in searches
    ]
    insert_packed_rows(db, "searches", rows)


class Searches:
    """Each loop's latest search. One is unpacked only when it is asked for."""

    def __init__(self, db: DuckDBPyConnection) -> None:
        rows = db.execute(
            """SELECT source, pv, op, packed FROM searches QUALIFY row_number() OVER (
                PARTITION BY source, pv, op ORDER BY until DESC, since, rowid DESC
            ) = 1"""
        ).fetchall()
        self._packed = {(source, pv, op): packed for source, pv, op, packed in rows}

    def of(self, identity: Identity) -> Search | None:
        packed = self._packed.get(key_of(identity))
        return None if packed is None else unpack(packed, Search)
