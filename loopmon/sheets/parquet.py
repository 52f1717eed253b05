"""Parquet files, which DuckDB reads."""

import glob
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from loopmon.errors import InputError
from loopmon.sheets.column import Column, Timestamps
from loopmon.sheets.limits import MOST_BYTES, MOST_CELLS, MOST_COLUMNS, check_limit
from loopmon.sheets.sheet import Body, Row, Sheet

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

_NUMERIC = re.compile(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\)")
_HEAD_ROWS = 200


class ParquetSheet(Sheet):
    """The column names are line 1. A column is fetched when it is asked for."""

    def __init__(self, path: Path) -> None:
        self._path, self._connection = path, _connect()
        described = self._query("DESCRIBE SELECT * FROM read_parquet(?, hive_partitioning = false)")
        self._names: list[str] = described["column_name"].tolist()
        self._types: list[str] = described["column_type"].tolist()
        check_limit(len(self._names), MOST_COLUMNS, "columns")
        self._length = int(self._select("count(*) AS n")["n"][0])
        check_limit(self._length * len(self._names), MOST_CELLS, "cells")

    def rows(self) -> Iterator[Row]:
        yield Row(1, [name.strip() for name in self._names])
        head = self._select("coalesce(COLUMNS(*)::VARCHAR, '')", f"LIMIT {_HEAD_ROWS}")
        for line, cells in enumerate(zip(*head.values(), strict=True), 2):
            yield Row(line, [cell.strip() for cell in cells])

    def body(self, first_line: int, width: int, is_ragged: bool) -> Body:
        def column(index: int) -> Column:
            name, kind = f"#{index + 1}", self._types[index]
            if not (_NUMERIC.fullmatch(kind) or kind.startswith("TIMESTAMP")):
                size = self._select(f"coalesce(sum(strlen({name}::VARCHAR)), 0) AS n")["n"][0]
                check_limit(int(size), MOST_BYTES, "bytes when unpacked")
            (array,) = self._select(_selected(name, kind)).values()
            return _column(array[first_line - 2 :], kind)

        return Body(column, range(first_line, self._length + 2))

    def _select(self, what: str, rest: str = "") -> dict[str, Any]:
        return self._query(f"SELECT {what} FROM read_parquet(?, hive_partitioning = false) {rest}")

    def _query(self, query: str) -> dict[str, Any]:
        import duckdb

        try:
            return self._connection.execute(query, [_name(self._path)]).fetchnumpy()
        except duckdb.Error:
            raise InputError("it is a damaged Parquet file; copy or export it again") from None


def _connect() -> "DuckDBPyConnection":
    import duckdb

    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    connection.execute("SET enable_progress_bar = false")
    return connection


def _name(path: Path) -> str:
    """DuckDB takes a file's name as a pattern."""
    return glob.escape(str(path.resolve()))


def _selected(name: str, kind: str) -> str:
    if _NUMERIC.fullmatch(kind):
        number = f"{name}::DOUBLE"
        return f"coalesce(if(isnan({number}), 'inf'::DOUBLE, {number}), 'nan'::DOUBLE)"
    if kind.startswith("TIMESTAMP"):
        return f"coalesce(epoch_us({name}) / 1e6, 'nan'::DOUBLE)"
    return f"coalesce({name}::VARCHAR, '')"


def _column(array: Any, kind: str) -> Column:
    if _NUMERIC.fullmatch(kind):
        return Column(numbers=np.asarray(array))
    if kind.startswith("TIMESTAMP"):
        return Column(times=Timestamps(np.asarray(array), kind.endswith(("TZ", "ZONE"))))
    import pandas as pd

    codes, cells = pd.factorize(np.asarray(array, object))
    return Column("\n".join(cell.replace("\n", " ") for cell in cells.tolist()), codes=codes)
