"""The recorded values of PI points and AF attributes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

from loopmon.api import Batch, Quality, TagFailure
from loopmon.historians.pi.api import Api
from loopmon.historians.remote.paging import Page, TagError, latest_before, read_pages
from loopmon.historians.remote.rows import SampleRow, rfc3339, row_of

_ITEMS_A_REQUEST = 140_000  # by default the server refuses more than 150,000
_BOUNDS = 2  # the neighbours outside the range, which may come on top of maxCount
# Fields that are not listed vanish from the reply, errors included.
_STREAM_FIELDS = ";".join(
    [
        "WebException",
        "Errors",
        *(f"Items.{name}" for name in ("WebId", "Errors", "WebException")),
        *(
            f"Items.Items.{name}"
            for name in ("Timestamp", "Value", "Good", "Questionable", "Errors")
        ),
    ]
)


class Streams:
    def __init__(self, api: Api, page_size: int) -> None:
        self._api, self._page_size = api, page_size

    def read(
        self, web_ids: Mapping[str, str], start: float, end: float
    ) -> Iterator[Batch | TagFailure]:
        try:
            pages = self._pages(list(web_ids.values()), start, end) if len(web_ids) > 1 else {}
        except TagError:
            pages = {}  # One stream can spoil a joint request, so each is asked for alone.
        for tag, web_id in web_ids.items():

            def fetch(since: float, web_id: str = web_id) -> Page:
                page = pages.pop(web_id, None) or self._one_page(web_id, since, end, "Outside")
                if all(since <= time < end for time, _ in page.faults):
                    return page
                # The error may be a neighbour's, or the whole range's. The range alone tells.
                inside = self._one_page(web_id, since, end, "Inside")
                return replace(inside, rows=latest_before(page.rows, since) + inside.rows)

            yield from read_pages(tag, fetch, start, end)

    def _one_page(self, web_id: str, start: float, end: float, boundary: str) -> Page:
        if page := self._pages([web_id], start, end, boundary).get(web_id):
            return page
        raise TagError("the server's reply left the tag out")

    def _pages(
        self, web_ids: list[str], start: float, end: float, boundary: str = "Outside"
    ) -> dict[str, Page]:
        size = min(self._page_size, _ITEMS_A_REQUEST // len(web_ids))
        query = {
            "webId": web_ids,
            "startTime": rfc3339(start),
            "endTime": rfc3339(end),
            "boundaryType": boundary,
            "maxCount": size,
            "selectedFields": _STREAM_FIELDS,
        }
        streams = self._api.items("streamsets/recorded", query)
        total = sum(len(stream.get("Items") or ()) for stream in streams)
        # maxCount cuts without a sign. Should it count all streams together, any may be short.
        all_may_be_cut = size <= total <= size + _BOUNDS * len(streams)
        pages = {}
        for stream in streams:
            self._api.raise_errors_of(stream)
            items = stream.get("Items")
            if items is None or (all_may_be_cut and len(items) < size):
                continue
            pages[stream["WebId"]] = self._page(items, start, end, is_cut=len(items) >= size)
        return pages

    def _page(self, items: list[dict[str, Any]], start: float, end: float, is_cut: bool) -> Page:
        rows, faults = [], []
        for item in items:
            errors = self._api.quote(item.get("Errors"))
            try:
                time = datetime.fromisoformat(item["Timestamp"]).timestamp()
            except (KeyError, TypeError, ValueError):
                raise TagError(errors or "a value has no timestamp") from None
            if not errors:
                rows.append(_row(time, item))
                continue
            faults.append((time, errors))
            if start <= time < end:  # elsewhere its stamp may be made up
                rows.append(row_of(time, None))
        return Page(rows, is_cut, tuple(faults))


def _row(time: float, item: Mapping[str, Any]) -> SampleRow:
    value = item.get("Value")
    quality = Quality.UNCERTAIN if item.get("Questionable") else Quality.GOOD
    if not item.get("Good", True):
        quality = Quality.BAD
    if isinstance(value, dict):
        # A state's number is only its place in a list: 253, "Pt Created", is no measurement.
        return row_of(time, value.get("Name"), Quality.BAD if value.get("IsSystem") else quality)
    return row_of(time, value, quality)
