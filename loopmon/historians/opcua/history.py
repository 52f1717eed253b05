"""Raw history reads (OPC UA Part 11), paged here because asyncua's own loop can stop early."""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass

from asyncua import ua

from loopmon.api import Batch, LoopmonError, Quality, TagFailure
from loopmon.historians.opcua.connection import Connection, RefusalError
from loopmon.historians.remote.paging import Page, TagError, latest_before, look_back, read_pages
from loopmon.historians.remote.rows import SampleRow, row_of, utc

_MOST_IDLE_PAGES = 20  # a slow server may send a few empty pages, but not for ever
_SEVERITIES = {0: Quality.GOOD, 1: Quality.UNCERTAIN}
_PLACEHOLDERS = (ua.StatusCodes.BadBoundNotFound, ua.StatusCodes.BadBoundNotSupported)
_TOO_LARGE = ("BadResponseTooLarge", "BadEncodingLimitsExceeded", "BadTcpMessageTooLarge")
_NO_SUCH_TIMESTAMP = ("BadTimestampNotSupported", "BadTimestampsToReturnInvalid")
_SMALLEST_PAGE = 5


@dataclass
class _Terms:
    """What is asked of one node. Bounds and source timestamps are optional for a server."""

    node_id: ua.NodeId
    size: int
    with_bounds: bool = True
    timestamps: ua.TimestampsToReturn = ua.TimestampsToReturn.Source

    def give_way(self, status: str) -> bool:
        """Ask for less of what the server refused. False where nothing is left to give up."""
        if status == "BadBoundNotSupported" and self.with_bounds:
            self.with_bounds = False
        elif status in _NO_SUCH_TIMESTAMP and self.timestamps == ua.TimestampsToReturn.Source:
            self.timestamps = ua.TimestampsToReturn.Server
        elif status in _TOO_LARGE and self.size > _SMALLEST_PAGE:
            self.size = max(self.size // 2, _SMALLEST_PAGE)
        else:
            return False
        return True


class History:
    def __init__(self, connection: Connection, page_size: int) -> None:
        self._connection, self._page_size = connection, page_size

    def read(self, tag: str, start: float, end: float) -> Iterator[Batch | TagFailure]:
        try:
            terms = _Terms(self._connection.node_id(tag), self._page_size)
            keeps_history = self._connection.keeps_history(terms.node_id)
        except TagError as error:
            yield TagFailure(tag, str(error))
            return

        def fetch(since: float) -> Page:
            page = self._page(terms, since, end)
            if since == start and not latest_before(page.rows, start):
                page.rows[:0] = self._previous(terms, start)
            # Some servers answer for a node without history with an empty success.
            if not page.rows and not keeps_history:
                raise TagError("the server keeps no history of this node")
            return page

        yield from read_pages(tag, fetch, start, end)

    def _page(self, terms: _Terms, start: float, end: float) -> Page:
        while True:
            try:
                page = self._page_as_asked(terms, start, end)
            except RefusalError as refusal:
                if not terms.give_way(refusal.status):
                    raise
            else:
                self._page_size = terms.size  # the limit is the server's, so it holds for all tags
                return page

    def _page_as_asked(self, terms: _Terms, start: float, end: float) -> Page:
        """About `terms.size` rows, however small the server's own pages are."""
        rows: list[SampleRow] = []
        with closing(_Read(self._connection, terms, start, end)) as read:
            while read.has_more and read.count < terms.size:
                try:
                    rows += read.next_rows()
                except (TagError, LoopmonError):
                    # Keep what arrived. A fresh read gets past an expired continuation point, and
                    # meets any other fault again.
                    if not any(row.time > start for row in rows):
                        raise
                    return Page(rows, is_cut=True)
            # Some servers stop at the number asked for without offering a continuation point.
            return Page(rows, is_cut=read.has_more or read.count >= terms.size)

    def _previous(self, terms: _Terms, start: float) -> list[SampleRow]:
        """For a server that gives no bounds. Reversed times read backwards, from `start` itself."""
        rows: list[SampleRow] = []
        backwards = _Terms(terms.node_id, 2, with_bounds=False, timestamps=terms.timestamps)
        with closing(_Read(self._connection, backwards, start, 0.0)) as read, suppress(TagError):
            while read.has_more and not latest_before(rows, start):
                rows += read.next_rows()
            return latest_before(rows, start)
        with suppress(TagError):  # Not every server reads backwards.
            return look_back(lambda low, high: self._all_rows(terms, low, high), start)
        return []

    def _all_rows(self, terms: _Terms, start: float, end: float) -> Iterator[SampleRow]:
        while (page := self._page(terms, start, end)).rows:
            yield from page.rows
            if not page.is_cut or not start < page.rows[-1].time < end:
                return
            start = page.rows[-1].time


class _Read:
    """One read and its continuation point, of which a server has few, so it is released."""

    def __init__(self, connection: Connection, terms: _Terms, start: float, end: float) -> None:
        self._connection, self._node_id = connection, terms.node_id
        self._timestamps = terms.timestamps
        self._details = ua.ReadRawModifiedDetails(
            IsReadModified=False,
            StartTime=utc(start),
            EndTime=utc(end),
            NumValuesPerNode=terms.size,
            ReturnBounds=terms.with_bounds,
        )
        self._point: bytes | None = None
        self._idle_pages = 0
        self._last_time: float | None = None
        self.has_more = True
        self.count = 0

    def next_rows(self) -> list[SampleRow]:
        result = self._request(release=False)
        # The same point again is no sign of the end: some servers use one for the whole read.
        self._point = result.ContinuationPoint or None
        self.has_more = self._point is not None
        if result.StatusCode.is_bad() and result.StatusCode.value != ua.StatusCodes.BadNoData:
            raise RefusalError(result.StatusCode)
        values = getattr(result.HistoryData, "DataValues", None) or []
        rows = [row for value in values if (row := _row(value))]
        self.count += len(values)
        if rows and rows[-1].time != self._last_time:
            self._idle_pages, self._last_time = 0, rows[-1].time
        else:
            self._idle_pages += 1
        if self._idle_pages > _MOST_IDLE_PAGES:
            raise TagError("the server keeps offering more history without sending any")
        return rows

    def close(self) -> None:
        if self._point:
            with suppress(TagError, LoopmonError):
                self._request(release=True)

    def _request(self, release: bool) -> ua.HistoryReadResult:
        parameters = ua.HistoryReadParameters(
            HistoryReadDetails=self._details,
            TimestampsToReturn=self._timestamps,
            ReleaseContinuationPoints=release,
            NodesToRead=[ua.HistoryReadValueId(self._node_id, ContinuationPoint=self._point)],
        )
        results = self._connection.call(self._connection.client.uaclient.history_read, parameters)
        return results[0] if results or not release else ua.HistoryReadResult()


def _row(sample: ua.DataValue) -> SampleRow | None:
    moment = sample.SourceTimestamp or sample.ServerTimestamp
    code = sample.StatusCode.value if sample.StatusCode else 0
    if moment is None or code & 0xFFFF0000 in _PLACEHOLDERS:
        return None
    value = sample.Value.Value if sample.Value else None
    if isinstance(value, ua.LocalizedText):
        value = value.Text
    return row_of(moment.timestamp(), value, _SEVERITIES.get(code >> 30, Quality.BAD))
