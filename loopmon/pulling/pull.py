"""Copying samples from the historians into the store."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from loopmon.api import Historian, InputError, Loop, LoopmonError
from loopmon.audit.plugins.registry import Registry
from loopmon.config.durations import iso_utc
from loopmon.config.tables import Config
from loopmon.pulling.reader import SourceReader
from loopmon.pulling.source import Advance, PullSummary, SourcePull
from loopmon.pulling.tags import wanted_tags
from loopmon.store import Store

__all__ = ["PullSummary", "open_source", "pull"]


def pull(
    config: Config,
    store: Store,
    registry: Registry,
    loops: Mapping[str, Loop] | Iterable[Loop],
    start: float | None = None,
    end: float | None = None,
    progress: bool = True,
) -> PullSummary:
    """Bring the loops' tags up to `end` (now by default): from their watermarks, or from `start`.

    A source or tag that fails is named in the summary and stops nothing else. Whatever arrived
    is in the store afterwards, even after an interrupt. The progress bar needs a terminal.
    """
    end = time.time() if end is None else end
    if start is not None and start >= end:
        raise InputError(f"the start, {iso_utc(start)}, must be before the end, {iso_utc(end)}")
    wanted, homeless = wanted_tags(config, loops)
    summary = PullSummary(failures=tuple(homeless))
    try:
        with _progress_bar(sum(len(w.tags) for w in wanted.values()), progress) as advance:
            for source, tags in wanted.items():
                try:
                    historian = open_source(config, registry, source)
                except LoopmonError as error:
                    hit = frozenset((source, tag) for tag in tags.tags)
                    summary += PullSummary(failures=(f"source {source}: {error}",), incomplete=hit)
                else:
                    reader = SourceReader(source, historian, config.pull.timeout)
                    summary += SourcePull(config, store, reader, tags, advance).run(start, end)
    finally:
        store.flush()
    return summary


def open_source(config: Config, registry: Registry, name: str) -> Historian:
    """The source's historian. Raises LoopmonError when its options are wrong."""
    source = config.sources[name]
    if source.historian in config.plugins.disabled:
        raise InputError(f"the {source.historian} historian is in plugins.disabled")
    options = source.options
    if source.historian == "files" and config.stated_timezone:
        options.setdefault("timezone", config.stated_timezone)
    try:
        historian: Historian = registry.create("historian", source.historian, options)
    except LoopmonError:
        raise
    except (Exception, SystemExit) as error:  # a plugin's own validator; its text may hold a secret
        raise LoopmonError(
            f"the {source.historian} historian raised {type(error).__name__} on its options"
        ) from None
    return historian


@contextmanager
def _progress_bar(tags: int, is_wanted: bool) -> Iterator[Advance]:
    console = Console(stderr=True)
    with Progress(
        TextColumn("Pulling {task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not (is_wanted and console.file.isatty()),
    ) as bar:
        task = bar.add_task("", total=tags)
        yield lambda source, done: bar.update(task, description=source, advance=done)
