"""Opening a DuckDB file as a store, and the small habits that all its queries share."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection

from loopmon.errors import InputError, LoopmonError
from loopmon.store.packing import to_text
from loopmon.store.schema import MIGRATIONS, migrate, schema_version, upgrade

_MEMORY = "512MB"  # by default DuckDB's cache grows to 80% of the machine's memory
_SMALL_CACHE, _LARGE_CACHE = 32_000_000, 96_000_000  # bytes
_SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "storage_compatibility_version": "v1.0.0",  # any DuckDB 1.x can then open the file
    "memory_limit": _MEMORY,
    "autoinstall_known_extensions": False,
}
_HELD = re.compile(
    "Could not set lock|being used by another process|already open in|different configuration"
)
_DAMAGED = re.compile(
    "Could not read (enough|all) bytes|Corrupt database|checksum|Serialization Error"
    "|Failure while replaying WAL|Failed to (deserialize|load metadata)",
    re.IGNORECASE,
)


class StoreError(LoopmonError):
    """The store could not be read or written."""


class StoreHeldError(StoreError):
    """Another program has the file open."""


class DamagedError(InputError):
    """The file is no database, or no longer a whole one."""


def settings_for(path: Path) -> dict[str, str | bool | int | float | list[str]]:
    """DuckDB would otherwise name the folder for what exceeds its memory after the prefix too."""
    return _SETTINGS | {"temp_directory": f"{path}.tmp"}


def connect(path: Path, read_only: bool = False) -> DuckDBPyConnection:
    """Open the file, creating it and bringing its schema up to date as needed."""
    with plain_errors(path):
        if not path.exists():
            with replacing(path):
                pass
        # Given a CSV or Parquet file, DuckDB would quietly make a database in memory.
        connection = duckdb.connect(f"duckdb:{path}", read_only, settings_for(path))
        try:
            connection.execute("SET enable_progress_bar = false")
            if not read_only:
                migrate(connection, path)
            elif schema_version(connection, path) < len(MIGRATIONS):
                raise StoreHeldError(f"{path} needs an upgrade; close the program that has it open")
        except BaseException:
            connection.close()
            raise
    return connection


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """An empty store under another name, which takes the place of `path` when the block ends.

    A DuckDB file that was cut short at its creation would never open again.
    """
    draft = path.with_name(f"{path.name}.new")
    remove(draft)
    with duckdb.connect(str(draft), config=_SETTINGS) as connection:
        upgrade(connection, 0)
    yield draft
    _log_of(path).unlink(missing_ok=True)
    draft.replace(path)


def remove(path: Path) -> None:
    path.unlink(missing_ok=True)
    _log_of(path).unlink(missing_ok=True)


def quoted(path: Path) -> str:
    """For ATTACH, which takes no parameters."""
    return "'{}'".format(str(path).replace("'", "''"))


@contextmanager
def attached(connection: DuckDBPyConnection, path: Path) -> Iterator[None]:
    """The database at `path`, under the name `other_store`."""
    connection.execute(f"ATTACH {quoted(path)} AS other_store")
    try:
        yield
    finally:
        with suppress(duckdb.FatalException):
            connection.execute("DETACH other_store")


@contextmanager
def transaction(connection: DuckDBPyConnection) -> Iterator[None]:
    connection.begin()
    try:
        yield
    except BaseException:
        with suppress(duckdb.Error):
            connection.rollback()
        raise
    connection.commit()


@contextmanager
def plain_errors(path: Path, only_writing: bool = False) -> Iterator[None]:
    """Turn DuckDB's errors into one line that names the file and the fix. With `only_writing`,
    any but a full disk are left for the caller, as they concern another file."""
    try:
        yield
    except RuntimeError as error:
        if str(error) == "Query interrupted":  # what DuckDB makes of Ctrl+C
            raise KeyboardInterrupt from None
        raise
    except duckdb.Error as error:
        message = " ".join(str(error).split())
        is_full = re.search("No space left|not enough space|quota exceeded|File too large", message)
        if only_writing and not is_full:
            raise
        if _HELD.search(message):
            holder = re.search(r"\(PID \d+\)", message)
            who = f"another program {holder[0]}" if holder else "another program"
            raise StoreHeldError(f"{path} is open in {who}") from None
        if is_full:
            raise StoreError(
                f"cannot write {path}: the disk is full; free some space and run again"
            ) from error
        if "not a valid DuckDB database" in message:
            raise DamagedError(
                f"{path} is no DuckDB file; restore it from a backup, or set store to another file"
            ) from None
        if _DAMAGED.search(message):
            raise DamagedError(
                f"{path} is damaged: part of it is missing or overwritten, as after a copy that "
                f"was cut short or a fault of the disk. Move it and {path.name}.wal, if there is "
                "one, to another folder, and copy the files of your latest loopmon backup in "
                "their place. Without a backup the next run starts a new store, and loopmon "
                "learn finds the loops' tests again"
            ) from error
        raise StoreError(f"{path}: {message}") from error


def shed_cache(connection: DuckDBPyConnection) -> None:
    """DuckDB keeps all that it reads until its memory is full, though a night seldom reads anything
    twice. A limit that stayed low could fail a large query; one that is low for a moment, while no
    other thread has a query under way, cannot."""
    [(used,)] = connection.execute("SELECT sum(memory_usage_bytes) FROM duckdb_memory()").fetchall()
    if used < _LARGE_CACHE:
        return
    with suppress(duckdb.OutOfMemoryException):
        connection.execute(f"SET memory_limit = '{_SMALL_CACHE}B'")
    connection.execute(f"SET memory_limit = '{_MEMORY}'")


@contextmanager
def using_threads(connection: DuckDBPyConnection, count: int) -> Iterator[None]:
    """For each query, in place of one a core."""
    connection.execute(f"SET threads = {count:d}")
    try:
        yield
    finally:
        with suppress(duckdb.Error):  # lest it hide what went wrong
            connection.execute("RESET threads")


def insert_rows(
    connection: DuckDBPyConnection, table: str, rows: Sequence[Mapping[str, object]]
) -> None:
    """Insert by column name, in one statement: `executemany` takes a millisecond a row."""
    if not rows:
        return
    types = dict(row[:2] for row in connection.execute(f"DESCRIBE {table}").fetchall())
    connection.execute(
        f"INSERT INTO {table} BY NAME SELECT unnest(from_json_strict(?, ?), recursive := true)",
        [to_text(rows), json.dumps([{name: types[name] for name in rows[0]}])],
    )


def insert_packed_rows(
    connection: DuckDBPyConnection, table: str, rows: Sequence[Mapping[str, object]]
) -> None:
    """The same for rows that hold bytes, which JSON cannot."""
    if not rows:
        return
    columns = ", ".join(f"unnest(?) AS {name}" for name in rows[0])
    values = [[row[name] for row in rows] for name in rows[0]]
    connection.execute(f"INSERT INTO {table} BY NAME SELECT {columns}", values)


def micros(seconds: float) -> int:
    """Microseconds for `make_timestamp`, held within the years that DuckDB and Python share."""
    return round(min(max(seconds, -6e10), 2.5e11) * 1e6)


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.wal")
