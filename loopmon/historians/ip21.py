"""Aspen InfoPlus.21, through the ProcessData REST service."""

import json
import math
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar
from urllib.parse import quote, urlencode

from pydantic import Field

from loopmon.api import Batch, InputError, LoopmonError, Quality, TagFailure
from loopmon.historians.remote.paging import Page, TagError, look_back, read_pages
from loopmon.historians.remote.rows import SampleRow, row_of
from loopmon.historians.remote.web import WebHistorian

if TYPE_CHECKING:
    from loopmon.historians.remote.session import Session

_MOST_TAGS = 1_000_000
_CLOCK_SKEW = 300.0  # seconds by which the server's clock may lag ours
_BARE_NON_NUMBER = re.compile(
    r'(?<="v":)\s*-?(nan(\(\w+\))?|inf|1\.#\w+)(?=\s*[,}])', re.IGNORECASE
)
_LEVELS = {0: Quality.GOOD, 1: Quality.UNCERTAIN}
_MODIFIED = 4  # added to the level of an edited sample


class InfoPlus21(WebHistorian):
    """Aspen InfoPlus.21, through the ProcessData REST service.

    `datasource` is needed where the service knows several. A tag is `NAME` or `NAME;MAP`.
    """

    name: ClassVar[str] = "ip21"

    datasource: str | None = None
    page_size: int = Field(50_000, ge=2, le=100_000)

    def read(self, tags: Sequence[str], start: float, end: float) -> Iterator[Batch | TagFailure]:
        with self._session() as session:
            source = _Datasource(session, self.datasource, self.page_size)
            for tag in tags:
                yield from read_pages(tag, partial(source.page, tag, start, end), start, end)

    def list_tags(self) -> Iterator[str]:
        with self._session() as session:
            yield from _Datasource(session, self.datasource, self.page_size).tag_names()


class _Datasource:
    def __init__(self, session: "Session", name: str | None, page_size: int) -> None:
        self._session, self._page_size = session, page_size
        try:
            sources = self._data(session.get("Datasources", "service=ProcessData&allQuotes=1"))
        except TagError as error:
            raise LoopmonError(
                f"{error}; the url should end in /ProcessData/AtProcessDataREST.dll"
            ) from None
        names = [source["n"] for source in sources]
        chosen = [known for known in names if name is None or known.casefold() == name.casefold()]
        if len(chosen) != 1:
            choice = session.quote(", ".join(names) or "none")
            raise InputError(f"set datasource to one that the service knows: {choice}")
        self._name = chosen[0]

    def tag_names(self) -> list[str]:
        query = {"dataSource": self._name, "tag": "*", "max": _MOST_TAGS, "getTrendable": 0}
        try:
            # The service does not understand an escaped asterisk.
            reply = self._session.get("Browse", urlencode(query, safe="*", quote_via=quote))
            return [tag["t"] for tag in self._data(reply).get("tags", ())]
        except TagError as error:
            raise LoopmonError(str(error)) from None

    def page(self, tag: str, start: float, end: float, since: float) -> Page:
        rows = self._history(tag, since, end)
        is_cut = len(rows) >= self._page_size
        if since == start:
            rows[:0] = look_back(partial(self._all_rows, tag), start)
        return Page(rows, is_cut)

    def _all_rows(self, tag: str, start: float, end: float) -> Iterator[SampleRow]:
        while rows := self._history(tag, start, end, may_be_blank=True):
            yield from rows
            if len(rows) < self._page_size or rows[-1].time <= start:
                return
            start = rows[-1].time

    def _history(
        self, tag: str, start: float, end: float, may_be_blank: bool = False
    ) -> list[SampleRow]:
        query = self._query(tag, start, end)
        if query.isascii() and "%" not in query:
            text = self._session.get("History", quote(query, safe="*/=!"))
        else:  # In an address, the service decodes neither UTF-8 nor an escaped percent sign.
            text = self._session.post_query("History", query)
        if not text.strip():
            # That is how the service answers for the future. For the past it proves nothing.
            if may_be_blank or start > time.time() - _CLOCK_SKEW:
                return []
            raise TagError("the server sent an empty reply")
        try:
            return [self._row(sample) for sample in self._data(text)[0]["samples"]]
        except (LookupError, TypeError, ValueError):
            raise TagError(f"the reply holds no samples: {self._session.quote(text)}") from None

    def _query(self, tag: str, start: float, end: float) -> str:
        name, _, map_name = tag.partition(";")
        texts = {"N": name, "M": map_name, "D": self._name, "F": "VAL"}
        numbers = {
            "HF": 0,
            "St": math.floor(round(start * 1000, 3)),
            "Et": math.ceil(round(end * 1000, 3)),
            "RT": 0,  # as stored, not interpolated
            "X": self._page_size,
            "O": 0,
        }
        fields = {key: _cdata(text) for key, text in texts.items() if text} | numbers
        body = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
        return f'<Q f="d" allQuotes="1"><Tag>{body}</Tag></Q>'

    def _row(self, sample: Mapping[str, Any]) -> SampleRow:
        if int(sample.get("er", 0)):
            raise TagError(self._session.quote(sample.get("es") or f"error {sample['er']}"))
        quality = _LEVELS.get(int(sample.get("l", 0)) & ~_MODIFIED, Quality.BAD)
        return row_of(int(sample["t"]) / 1000, sample.get("v"), quality)

    def _data(self, text: str) -> Any:
        if text.lstrip().startswith("XML Error"):
            raise TagError(self._session.quote(text))
        try:
            return json.loads(_BARE_NON_NUMBER.sub("null", text))["data"]
        except (ValueError, LookupError, TypeError):
            raise TagError("the reply is not that of ProcessData, or it is cut short") from None


def _cdata(text: str) -> str:
    return f"<![CDATA[{text.replace(']]>', ']]]]><![CDATA[>')}]]>"
