"""An audit of exported files: no store and no history."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from loopmon.api import InputError, Loop
from loopmon.audit.fleet.auditing import Job
from loopmon.audit.fleet.plant import audit_plant
from loopmon.audit.plugins.registry import Registry
from loopmon.audit.result import LoopResult
from loopmon.audit.thinned_trend import ThinnedTrend
from loopmon.config.tables import Config
from loopmon.exports import ExportedLoop, ReadOptions, UnreadFile, read_exports
from loopmon.exports.loops import export_files
from loopmon.nightly.outcome import RunOutcome
from loopmon.nightly.progress import with_progress
from loopmon.nightly.provenance import settings_of, versions_of
from loopmon.plant.tags import squeezed
from loopmon.store.packing import pack, unpack
from loopmon.store.runs import Run
from loopmon.wording import some_of

_MOST_NAMED = 5


def audit_files(
    paths: Sequence[Path],
    loops: Mapping[str, Loop],
    options: ReadOptions,
    config: Config,
    out: Path | None = None,
    workers: int | None = None,
) -> RunOutcome:
    """Audit all that the files cover. Nothing is written, except a report under `out`."""
    started, registry = time.time(), Registry(config.plugin_settings)
    problems, unread, idle = list(registry.problems), list[str](), list[str]()

    def read_jobs() -> Iterator[Job]:
        unread.clear()  # a large plant is read twice
        idle.clear()
        return _jobs(read_exports(paths, loops, options), unread, idle, is_plotted=out is not None)

    files = export_files(paths)
    expected = _guess_count(len(files), loops)
    with ExitStack() as stack:
        trends = _TrendFile(stack, out)
        audited = audit_plant(
            read_jobs,
            registry,
            config.policy,
            config.parallelism(workers),
            expected,
            problems.append,
            lighten=trends.keep,
        )
        results = list(with_progress(stack.enter_context(closing(audited)), expected or None))
        if idle and not results:
            names = some_of(idle, _MOST_NAMED)
            raise InputError(f"every loop in the files has in_service = no: {names}")
        if not results:
            raise InputError(
                some_of(unread, _MOST_NAMED, "; ") or f"{paths[0]} holds no loop's trends"
            )
        run = Run(
            tuple(sorted(results, key=lambda result: result.loop.name)),
            started=started,
            finished=time.time(),
            timezone=options.timezone or config.timezone,
            versions=versions_of(registry),
            settings=settings_of(config, registry) | {"window": None, "sources": {}},
            problems=(*problems, *unread),
        )
        report = None
        if out is not None:
            from loopmon.report.write import write_report  # its libraries are slow to load

            report = write_report(replace(run, exhibit=trends.fetch), out)
    return RunOutcome(
        run, report, run.failures, notes=_notes(loops, results, idle, not all(files.values()))
    )


class _TrendFile:
    """Thinned trends wait for the report in a nameless file under `out`, if there is one."""

    def __init__(self, stack: ExitStack, out: Path | None) -> None:
        self._stack, self._out = stack, out
        self._file: IO[bytes] | None = None
        self._places: dict[str, tuple[int, int]] = {}

    def keep(self, result: LoopResult) -> LoopResult:
        if self._out is not None and result.exhibit is not None:
            if self._file is None:
                self._out.mkdir(parents=True, exist_ok=True)
                self._file = self._stack.enter_context(TemporaryFile(dir=self._out))  # noqa: SIM115
            self._places[result.loop.name] = (
                self._file.tell(),
                self._file.write(pack(result.exhibit)),
            )
        return replace(result, exhibit=None)

    def fetch(self, loop: str) -> ThinnedTrend | None:
        if self._file is None or loop not in self._places:
            return None
        offset, size = self._places[loop]
        self._file.seek(offset)
        return unpack(self._file.read(size), ThinnedTrend)


def _jobs(
    items: Iterable[ExportedLoop | UnreadFile], unread: list[str], idle: list[str], is_plotted: bool
) -> Iterator[Job]:
    for item in items:
        if isinstance(item, UnreadFile):
            unread.append(f"{item.path}: {item.reason}")
        elif not item.loop.in_service:
            idle.append(item.loop.name)
        else:
            yield Job(item.loop, item.signals, is_plotted=is_plotted)


def _guess_count(files: int, loops: Mapping[str, Loop]) -> int:
    """A loop a file, unless few files may hold the many loops of a list; 0 is no idea."""
    return files if files > 1 and files >= len(loops) / 10 else 0


def _notes(
    loops: Mapping[str, Loop], results: list[LoopResult], idle: list[str], has_folders: bool
) -> tuple[str, ...]:
    audited = [result.loop.name for result in results]
    notes = []
    if loops and (unlisted := [name for name in audited if name not in loops]):
        names = some_of(unlisted, _MOST_NAMED)
        notes.append(f"not in the loop list, so audited without it: {names}")
        listed = {squeezed(name): name for name in loops.keys() - set(audited)}
        if near := next((name for name in unlisted if squeezed(name) in listed), None):
            notes[-1] += f". If {near} is the listed {listed[squeezed(near)]}, spell both alike"
    if idle:
        names = some_of(sorted(idle), _MOST_NAMED)
        notes.append(f"out of service by the loop list, so not audited: {names}")
    in_service = {name for name, loop in loops.items() if loop.in_service}
    if has_folders and (absent := sorted(in_service.difference(audited))):
        names = some_of(absent, _MOST_NAMED)
        notes.append(f"in the loop list, but in none of the files read: {names}")
    return tuple(notes)
