"""Raw samples and their watermarks.

There is one row a sample, written a tag at a time. Tag, quality and regular times then compress
to almost nothing, and a query for one tag's day touches one or two row groups.
"""

import math
from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from duckdb import DuckDBPyConnection
from numpy.typing import NDArray

from loopmon.api import Samples
from loopmon.store.database import insert_rows, micros, transaction
from loopmon.store.windows import select_between, select_last, select_numbers

TagKey = tuple[str, str]
"""A source and a tag."""

FLUSH_AT = 2_000_000
"""Samples held in memory before they are written."""

_LONG = 400_000  # samples, for which a statement of their own costs less than copying them
_AT_ONCE = 30_000  # times that are checked together, in memory that is used again and again
_LAST_DATE = 2.5e17  # microseconds
_NO_SAMPLES = Samples.of([], [])


@dataclass(frozen=True)
class _Tag:
    """A row of `tags`, with times in microseconds."""

    id: int
    first: int | None = None
    last: int | None = None
    watermark: int | None = None


class SampleTable:
    """Gathers samples in memory, and writes them with their watermarks in one transaction."""

    def __init__(self, connection: DuckDBPyConnection) -> None:
        self._db = connection
        self._parts: dict[TagKey, list[Samples]] = {}
        self._marks: dict[TagKey, int] = {}
        self.waiting = 0
        self._tags = self._read_tags()

    def add(self, source: str, tag: str, samples: Samples, watermark: float | None) -> None:
        self._parts.setdefault((source, tag), []).append(samples)
        self.waiting += len(samples)
        if watermark is not None:
            mark = micros(watermark)
            self._marks[source, tag] = max(mark, self._marks.get((source, tag), mark))

    def flush(self) -> None:
        parts, marks = self._parts, self._marks
        self._parts, self._marks, self.waiting = {}, {}, 0
        if not parts:
            return
        changed: dict[TagKey, _Tag] = {}
        fresh, overlapping = [], []
        next_id = max((tag.id for tag in self._tags.values()), default=0) + 1
        for number, key in enumerate(parts, next_id):
            tag = self._tags.get(key) or _Tag(number)
            ordered = _in_order(parts[key])
            for part in ordered:
                known = 0 if tag.last is None else bisect_right(part.time, tag.last, key=_rounded)
                overlapping.append((tag.id, part.take(slice(known))))
                fresh.append((tag.id, part.take(slice(known, None))))
            ends = [int(_rounded(part.time[end])) for part in ordered for end in (0, -1)]
            changed[key] = replace(
                tag,
                first=min(_present([tag.first, *ends]), default=None),
                last=max(_present([tag.last, *ends]), default=None),
                watermark=max(_present([tag.watermark, marks.get(key)]), default=None),
            )
        with transaction(self._db):
            self._merge(overlapping)
            self._append([batch for batch in fresh if len(batch[1]) < _LONG])
            for batch in (batch for batch in fresh if len(batch[1]) >= _LONG):
                self._append([batch])
            self._write_tags(changed)
        self._db.unregister("incoming")
        self._tags.update(changed)

    def names(self) -> list[TagKey]:
        return list(self._tags)

    def watermarks(self, source: str) -> dict[str, float]:
        return {
            name: tag.watermark / 1e6
            for (its_source, name), tag in self._tags.items()
            if its_source == source and tag.watermark is not None
        }

    def newest(self, keys: Collection[TagKey] | None, before: float) -> float | None:
        limit = micros(before)
        chosen = self._tags.values() if keys is None else map(self._tags.get, keys)
        lasts = {tag.id: tag.last for tag in chosen if tag and tag.last is not None}
        later = [tag_id for tag_id, last in lasts.items() if last >= limit]
        times = [last / 1e6 for last in lasts.values() if last < limit]
        times += [float(last.time[0]) for last in select_last(self._db, later, limit).values()]
        return max(times, default=None)

    def place(self, key: TagKey) -> float:
        return self._tags[key].id if key in self._tags else math.inf

    def last_before(self, keys: Collection[TagKey], start: float) -> dict[TagKey, Samples]:
        limit, tags = micros(start), ((key, self._tags.get(key)) for key in keys)
        older = {t.id: key for key, t in tags if t and t.first is not None and t.first < limit}
        found = select_last(self._db, older, limit)
        return {older[tag_id]: last for tag_id, last in found.items()}

    def read(
        self,
        keys: Collection[TagKey],
        start: float,
        end: float,
        earlier: Mapping[TagKey, Samples] | None = None,
        needs_text: bool = True,
    ) -> dict[TagKey, Samples]:
        """`earlier` is what `last_before` gives for these tags, if that is known already."""
        earlier = self.last_before(keys, start) if earlier is None else earlier
        ids = {self._tags[key].id: key for key in keys if key in self._tags}
        select = select_between if needs_text else select_numbers
        found = select(self._db, ids, micros(start), micros(end))
        read = dict.fromkeys(keys, _NO_SAMPLES) | {ids[id_]: its for id_, its in found.items()}
        return read | {
            key: Samples.join([earlier[key], read[key]]) for key in read if key in earlier
        }

    def prune(self, before: float) -> None:
        """Each tag keeps its last sample before the limit, which gives a quiet tag its value."""
        with transaction(self._db):
            self._db.execute(
                """CREATE TEMP TABLE kept AS SELECT tag_id, max(time) AS oldest FROM sample_rows
                WHERE time < make_timestamp(?) GROUP BY tag_id""",
                [micros(before)],
            )
            self._db.execute(
                """DELETE FROM sample_rows USING kept WHERE sample_rows.tag_id = kept.tag_id
                AND time < oldest AND time < make_timestamp(?)""",
                [micros(before)],
            )
            self._db.execute(
                """UPDATE tags SET first_sample = oldest FROM kept WHERE tags.tag_id = kept.tag_id;
                DROP TABLE kept"""
            )
        self._tags = self._read_tags()

    def rewind(self, source: str, after: float) -> None:
        limit = micros(after)
        own = {key: tag for key, tag in self._tags.items() if key[0] == source}
        newest = max(_present(tag.last for tag in own.values()), default=None)
        changed = {
            key: replace(tag, watermark=newest)
            for key, tag in own.items()
            if tag.watermark is not None and tag.watermark > max(limit, newest or limit)
        }
        if changed:
            with transaction(self._db):
                self._write_tags(changed)
            self._tags.update(changed)

    def set_aside(self, keys: Collection[TagKey], after: float) -> None:
        own = "tag_id IN (SELECT unnest($ids))"
        late = f"sample_rows WHERE {own} AND time > make_timestamp($after)"
        ids = [self._tags[key].id for key in keys if key in self._tags]
        with transaction(self._db):
            for statement in (
                f"INSERT INTO misdated_rows FROM {late} EXCEPT FROM misdated_rows",
                f"DELETE FROM {late}",
                f"""UPDATE tags SET watermark = least(watermark, make_timestamp($after)),
                last_sample = (SELECT max(time) FROM sample_rows WHERE tag_id = tags.tag_id)
                WHERE {own} AND last_sample > make_timestamp($after)""",
            ):
                self._db.execute(statement, {"ids": ids, "after": micros(after)})
        self._tags = self._read_tags()

    def _read_tags(self) -> dict[TagKey, _Tag]:
        rows = self._db.execute(
            """SELECT source, tag, tag_id, epoch_us(first_sample), epoch_us(last_sample),
            epoch_us(watermark) FROM tags ORDER BY tag_id"""
        ).fetchall()
        return {(source, name): _Tag(*rest) for source, name, *rest in rows}

    def _write_tags(self, tags: dict[TagKey, _Tag]) -> None:
        self._db.execute(
            "DELETE FROM tags WHERE tag_id IN (SELECT unnest(?))", [[t.id for t in tags.values()]]
        )
        insert_rows(
            self._db,
            "tags",
            [
                {
                    "tag_id": tag.id,
                    "source": source,
                    "tag": name,
                    "first_sample": _as_text(tag.first),
                    "last_sample": _as_text(tag.last),
                    "watermark": _as_text(tag.watermark),
                }
                for (source, name), tag in tags.items()
            ],
        )

    def _append(self, batches: list[tuple[int, Samples]]) -> None:
        if rows := self._register(batches):
            # Unordered, it runs on all cores; a tag's rows still stay close together.
            self._db.execute(
                f"""SET preserve_insertion_order = false; INSERT INTO sample_rows {rows};
                SET preserve_insertion_order = true"""
            )

    def _merge(self, batches: list[tuple[int, Samples]]) -> None:
        """The later write wins. Most of an overlap is unchanged, and is left where it lies."""
        batches = [(tag_id, samples) for tag_id, samples in batches if len(samples)]
        if not (rows := self._register(batches)):
            return
        ids = [tag_id for tag_id, _ in batches]
        earliest = int(_rounded(min(samples.time[0] for _, samples in batches)))
        near = (
            f"old.tag_id BETWEEN {min(ids)} AND {max(ids)} "
            f"AND old.time >= make_timestamp({earliest})"
        )
        self._db.execute(
            f"""CREATE TEMP TABLE changes AS {rows}
            EXCEPT SELECT * FROM sample_rows AS old WHERE {near}"""
        )
        if self._db.execute("SELECT 1 FROM changes LIMIT 1").fetchall():
            self._db.execute(
                f"""DELETE FROM sample_rows AS old USING changes
                WHERE old.tag_id = changes.tag_id AND old.time = changes.time AND {near};
                INSERT INTO sample_rows SELECT * FROM changes ORDER BY tag_id, time"""
            )
        self._db.execute("DROP TABLE changes")

    def _register(self, batches: list[tuple[int, Samples]]) -> str | None:
        """A query that yields these samples as rows of `sample_rows`, unless there are none."""
        import pandas as pd  # slow to load, and reading needs none

        parts = [samples for _, samples in batches]
        counts = [len(part) for part in parts]
        if not sum(counts):
            return None
        ids = [tag_id for tag_id, _ in batches]
        columns = {
            "tag_id": np.repeat(np.array(ids, np.min_scalar_type(max(ids))), counts),
            "time": _joined([part.time for part in parts], np.float64),
            "value": _joined([part.value for part in parts], np.float64),
            "quality": _joined([part.quality for part in parts], np.uint8),
        }
        text = "NULL::VARCHAR"
        if any(part.text is not None for part in parts):
            columns["word"], words = _coded_text(parts)
            self._db.execute("SET VARIABLE words = ?::VARCHAR[]", [words])
            text = "getvariable('words')[word]"
        self._db.register("incoming", pd.DataFrame(columns, copy=False))
        return f"""SELECT tag_id, make_timestamp((time * 1e6)::BIGINT) AS time, value, quality,
            {text} AS text FROM incoming"""


def _rounded(seconds: Any) -> Any:
    """In whole microseconds, just as DuckDB's cast to an integer rounds them."""
    return np.rint(np.multiply(seconds, 1e6, dtype=np.float64))


def _joined(arrays: list[NDArray[Any]], kind: type) -> NDArray[Any]:
    return np.ascontiguousarray(arrays[0] if len(arrays) == 1 else np.concatenate(arrays), kind)


def _in_order(parts: list[Samples]) -> list[Samples]:
    """One tag's parts in order and none of them empty, with one sample a microsecond at most.

    They mostly come so, and are then not copied.
    """
    parts, last = [part for part in parts if len(part)], -_LAST_DATE
    pieces = (p.time[at : at + _AT_ONCE] for p in parts for at in range(0, len(p), _AT_ONCE))
    for times in map(_rounded, pieces):
        if not (last < times[0] and times[-1] < _LAST_DATE and (times[1:] > times[:-1]).all()):
            break
        last = times[-1]
    else:
        return parts
    joined = Samples.join([replace(part, time=_rounded(part.time)) for part in parts])
    joined = joined.take(np.abs(joined.time) < _LAST_DATE)
    return [replace(joined, time=joined.time / 1e6)] if len(joined) else []


def _coded_text(parts: list[Samples]) -> tuple[Any, list[str]]:
    """Each sample's place in a list of the distinct texts, from 1; 0 is no text.

    DuckDB takes Python strings one at a time, and a plant has few distinct ones.
    """
    import pandas as pd

    places: dict[str, int] = {}
    codes = []
    for part in parts:
        if part.text is None:
            codes.append(np.zeros(len(part), np.int32))
            continue
        local, words = pd.factorize(part.text)
        lookup = [places.setdefault(str(word), len(places) + 1) for word in words]
        codes.append(np.array([*lookup, 0], np.int32)[local])
    return np.concatenate(codes), list(places)


def _present(values: Iterable[int | None]) -> list[int]:
    return [value for value in values if value is not None]


def _as_text(microseconds: int | None) -> str | None:
    return None if microseconds is None else str(np.datetime64(microseconds, "us"))
