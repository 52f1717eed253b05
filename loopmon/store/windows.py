"""Reading a window of samples.

Every query looks at each row group's zone map, which in a large store takes longer than reading a
tag's day. So many tags share one.

DuckDB makes a Python string of every mode word that it returns, which takes longer than all the
numbers together. So a connection remembers the words that it has met, and returns their places.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from duckdb import DuckDBPyConnection
from numpy.typing import ArrayLike, NDArray

from loopmon.api import Samples

_LOOK_BACKS = (600_000_000, 86_400_000_000)  # microseconds
_LONG_AGO = -(10**18)
_MOST_WORDS = 64
_NO_WORD, _NEW_WORD = 0, -1
_NUMBERS = "tag_id, epoch_us(time) / 1e6 AS time, coalesce(value, 'NaN') AS value, quality"

_Columns = dict[str, NDArray[Any]]


def select_between(
    db: DuckDBPyConnection, tag_ids: Collection[int], low: int, high: int
) -> dict[int, Samples]:
    """By tag, the samples from `low` up to but excluding `high`, both in microseconds."""
    if not tag_ids:
        return {}
    between = _between(low, high)
    [(known,)] = db.execute("SELECT coalesce(getvariable('known_words'), [])::TEXT[]").fetchall()
    place = "list_position(getvariable('known_words'), text)" if known else "NULL"
    query = f"""SELECT {_NUMBERS},
    if(text IS NULL, {_NO_WORD}, coalesce({place}, {_NEW_WORD}))::TINYINT AS word
    FROM sample_rows WHERE {_among(tag_ids)} AND {between}"""
    # Unlike `execute`, a relation hands over its columns without copying them as they grow.
    found: dict[str, Any] = db.sql(query).fetchnumpy()
    words, tags, with_new_words = np.array([None, *known], object), {}, []
    for tag_id, rows in _by_tag(found):
        places = rows["word"]
        if places.min() == _NEW_WORD:
            with_new_words.append(tag_id)
        else:
            tags[tag_id] = _samples(rows, words[places] if places.any() else None)
    if with_new_words:
        query = f"""SELECT tag_id, epoch_us(time) / 1e6 AS time, value, quality, text
        FROM sample_rows WHERE {_among(with_new_words)} AND {between}"""
        met: dict[str | None, str | None] = {}
        tags.update(_spelt_out(db, query, met))
        # The latest come first, so that a tag with ever new texts cannot fill the list for good.
        latest = [word for word in dict.fromkeys([*met, *known]) if word is not None]
        db.execute("SET VARIABLE known_words = ?::TEXT[]", [latest[:_MOST_WORDS]])
    return tags


def select_numbers(
    db: DuckDBPyConnection, tag_ids: Collection[int], low: int, high: int
) -> dict[int, Samples]:
    """As `select_between`, but without any text, which is slow to read."""
    if not tag_ids:
        return {}
    query = f"SELECT {_NUMBERS} FROM sample_rows WHERE {_among(tag_ids)} AND {_between(low, high)}"
    found: dict[str, Any] = db.sql(query).fetchnumpy()
    return {tag_id: _samples(rows, None) for tag_id, rows in _by_tag(found)}


def select_last(db: DuckDBPyConnection, tag_ids: Collection[int], high: int) -> dict[int, Samples]:
    """By tag, the last sample before `high`, however old it is.

    A search through all the past costs little more for a plant's quiet tags than for a few, but far
    more with busy tags among them. So those are found first.
    """
    found: dict[int, Samples] = {}
    for until, since in pairwise([high, *(high - span for span in _LOOK_BACKS), _LONG_AGO]):
        if left := set(tag_ids) - found.keys():
            query = f"""SELECT tag_id, epoch_us(max(time)) / 1e6 AS time,
            arg_max_null(value, time) AS value, arg_max(quality, time) AS quality,
            arg_max_null(text, time) AS text FROM sample_rows
            WHERE {_among(left)} AND {_between(since, until)} GROUP BY tag_id"""
            found.update(_spelt_out(db, query, {}))
    return found


def _between(low: int, high: int) -> str:
    return f"time >= make_timestamp({low}) AND time < make_timestamp({high})"


def _among(tag_ids: Collection[int]) -> str:
    """DuckDB tests a mask before it unpacks a row's other columns, but an IN list only after."""
    first, last, wanted = min(tag_ids), max(tag_ids), set(tag_ids)
    between = f"tag_id BETWEEN {first} AND {last}"
    if len(wanted) > last - first:
        return between
    mask = "".join("1" if tag_id in wanted else "0" for tag_id in range(first, last + 1))
    place = f"least(greatest(tag_id - {first}, 0), {last - first})"
    return f"{between} AND get_bit('{mask}'::BIT, {place}) = 1"


def _spelt_out(
    db: DuckDBPyConnection, query: str, met: dict[str | None, str | None]
) -> Iterator[tuple[int, Samples]]:
    """`met` gathers one object for each distinct word, which then crosses to a worker only once."""
    found: dict[str, Any] = db.sql(query).fetchnumpy()
    found["value"] = np.ma.filled(found["value"], np.nan)
    found["text"] = np.array(found["text"].tolist(), object)  # None in place of a mask
    for tag_id, rows in _by_tag(found):
        words = [met.setdefault(word, word) for word in rows["text"].tolist()]
        has_text = any(word is not None for word in words)
        yield tag_id, _samples(rows, np.array(words, object) if has_text else None)


def _samples(rows: _Columns, text: ArrayLike | None) -> Samples:
    return Samples.of(rows["time"], rows["value"], rows["quality"], text)


def _by_tag(found: _Columns) -> Iterator[tuple[int, _Columns]]:
    """A tag's rows usually lie together, and are then not copied."""
    ids = found.pop("tag_id")
    edges = [0, *(np.flatnonzero(ids[1:] != ids[:-1]) + 1).tolist(), len(ids)] if len(ids) else []
    stretches = defaultdict(list)
    for start, stop in pairwise(edges):
        stretches[int(ids[start])].append(slice(start, stop))
    for tag_id, parts in stretches.items():
        parts.sort(key=lambda part: found["time"][part.start])
        yield tag_id, {name: _joined(column, parts) for name, column in found.items()}


def _joined(column: NDArray[Any], parts: list[slice]) -> NDArray[Any]:
    return np.concatenate([column[part] for part in parts]) if parts[1:] else column[parts[0]]
