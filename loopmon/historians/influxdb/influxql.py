"""InfluxQL statements over HTTP, and the quoting that keeps a name from becoming code."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlencode

from loopmon.historians.remote.paging import TagError

if TYPE_CHECKING:
    from loopmon.historians.remote.session import Session


@dataclass
class Measurement:
    """One measurement's part of an answer. Times are nanoseconds since 1970."""

    columns: list[str]
    rows: list[list[Any]]


class InfluxDatabase:
    def __init__(self, session: "Session", name: str, retention_policy: str | None) -> None:
        self._session = session
        # An answer in chunks is not cut at the server's max-row-limit.
        self._parameters = {"db": name, "epoch": "ns", "chunked": "true"}
        if retention_policy:
            self._parameters["rp"] = retention_policy

    def quote(self, message: object) -> str:
        return self._session.quote(message)

    def tables(self, statement: str) -> dict[str, Measurement]:
        """The answer by measurement."""
        query = urlencode({**self._parameters, "q": statement}, quote_via=quote)
        text = self._session.get("query", query)
        tables: dict[str, Measurement] = {}
        is_whole = False
        try:
            for result in _results(text):
                if result.get("error"):
                    raise TagError(self.quote(result["error"]))
                is_whole = not result.get("partial")
                for series in result.get("series") or ():
                    table = tables.setdefault(series["name"], Measurement(series["columns"], []))
                    table.rows += series.get("values") or ()
        except (ValueError, LookupError, TypeError, AttributeError):
            is_whole = False
        if not is_whole:
            raise TagError("the reply is not that of InfluxDB, or it is cut short")
        return tables

    def rows(self, statement: str) -> list[list[Any]]:
        return [row for table in self.tables(statement).values() for row in table.rows]


def identifier(name: str) -> str:
    return _quoted(name, '"')


def equals(key: str, value: str) -> str:
    """The condition that an InfluxDB tag has a value."""
    return f"{identifier(key)} = " + _quoted(value, "'")


def _quoted(text: str, mark: str) -> str:
    if any(character < " " for character in text):
        raise TagError("a name in InfluxDB holds no control characters")
    return mark + text.replace("\\", "\\\\").replace(mark, f"\\{mark}") + mark


def _results(text: str) -> Iterator[dict[str, Any]]:
    """Each chunk is a JSON document of its own."""
    decoder = json.JSONDecoder()
    while text := text.lstrip():
        chunk, length = decoder.raw_decode(text)
        text = text[length:]
        yield from [chunk] if chunk.get("error") else chunk["results"] or [{}]
