"""The loops' pages in batches, which any process can write."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path

from loopmon.audit.thinned_trend import ThinnedTrend
from loopmon.report import charts
from loopmon.report.contents import Contents
from loopmon.report.loop_page import PageContext, context_of, render_loop_page
from loopmon.report.publishing import write_page
from loopmon.report.rendering import compile_templates
from loopmon.report.site import Site, page_name
from loopmon.store.packing import unpack

_PAGES_A_BATCH = 25

_Trend = ThinnedTrend | bytes | None


def page_batches(
    contents: Contents, folder: Path
) -> Generator[Callable[[], list[bytes]], None, None]:
    """Each writes its pages into `folder` and returns their digests."""
    with closing(contents.run.packed_trends()) as stored:
        pages = ((context_of(contents, name), trend) for name, trend in _trends(contents, stored))
        while batch := list(islice(pages, _PAGES_A_BATCH)):
            yield partial(_write, folder, batch)


def prepare_for_pages() -> None:
    """Do now what a process would otherwise do for its first page."""
    compile_templates("loop", "base", "parts")
    charts.bands()


def _trends(
    contents: Contents, stored: Iterator[tuple[str, bytes]]
) -> Iterator[tuple[str, _Trend]]:
    """Every loop's, in no set order."""
    left = dict.fromkeys(contents.places)
    for name, packed in stored:
        if name in left:
            del left[name]
            yield name, packed
    for name in left:
        yield name, contents.entry(name).result.exhibit or contents.run.exhibit(name)


def _write(folder: Path, batch: list[tuple[PageContext, _Trend]]) -> list[bytes]:
    digests = []
    for context, trend in batch:
        thinned = unpack(trend, ThinnedTrend) if isinstance(trend, bytes) else trend
        text = render_loop_page(context, Site(), thinned)
        digests.append(write_page(folder, page_name(context.entry.result.loop.name), text))
    return digests
