"""Exports on disk as a historian, also where a job drops new ones into a folder."""

import logging
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from loopmon.api import Batch, ConfigPath, Historian, InputError, LoopmonError, Samples, TagFailure
from loopmon.exports.export import Export, open_exports
from loopmon.exports.folders import files_in
from loopmon.exports.header import NotATrendError
from loopmon.exports.losses import Losses
from loopmon.exports.options import DateOrder, DecimalName, ReadOptions, TimeUnit
from loopmon.exports.roles import spellings
from loopmon.exports.series import Series
from loopmon.exports.spool import Spool, open_spool
from loopmon.exports.times.text_formats import DAY
from loopmon.plant.tags import role_of, tag_key
from loopmon.sheets.archives import on_disk
from loopmon.sheets.files import reason_of

_log = logging.getLogger(__name__)

_BATCH_SAMPLES = 2_000_000
_SETTLING_SECONDS = 60.0  # after its last change, for which a file may still be written to
_HOLE_STEPS = 10.0  # sampling intervals between two files that mean another is missing


@dataclass
class _Findings:
    """What one pass over the files found. `faults` are by tag, `unread` those of whole files."""

    spool: Spool
    modified: dict[Path, float] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)
    before_start: dict[str, float] = field(default_factory=dict)

    def add(self, key: str, path: Path, series: Series, start: float) -> None:
        self.spool.add(key, path, series)
        times = series.samples.time
        if len(times) and times[0] < start:
            self.before_start[key] = max(times[0], self.before_start.get(key, times[0]))


class FilesHistorian(Historian):
    """CSV, text, Excel and Parquet exports: one file, or a folder that new ones are dropped into.

    `wait_days` is how long a gap between files is kept open for one that is late.
    """

    name: ClassVar[str] = "files"

    path: ConfigPath
    timezone: str | None = None
    time: str | None = None
    time_unit: TimeUnit | None = None
    date_order: DateOrder | None = None
    decimal: DecimalName | None = None
    encoding: str | None = None
    sheet: str | None = None
    wait_days: float = Field(default=7.0, ge=0)

    _losses: Losses = PrivateAttr(default_factory=Losses)

    @model_validator(mode="after")
    def _has_valid_options(self) -> Self:
        self._options()
        return self

    def read(self, tags: Sequence[str], start: float, end: float) -> Iterator[Batch | TagFailure]:
        with open_spool() as spool:
            found = _Findings(spool, self._files())
            keys = set(map(tag_key, tags))
            for path, modified in found.modified.items():
                # A file holds nothing later than its last change, give or take a clock's error.
                needed = {k for k in keys if found.before_start.get(k, -np.inf) < modified + DAY}
                if needed:
                    self._collect(path, needed, start, end, found)
            self._warn()
            for tag in tags:
                if tag in spool:
                    yield from self._batches(tag, start, end, found)
                if fault := found.faults.get(tag_key(tag)):
                    yield TagFailure(tag, fault)
                elif tag not in spool:
                    unread = f" ({found.unread[0]})" if found.unread else ""
                    yield TagFailure(tag, f"no readable file in {self.path} has this tag{unread}")

    def list_tags(self) -> Iterator[str]:
        tags: dict[str, str] = {}
        for path in sorted(self._files()):
            try:
                for export in open_exports(path, self._options())[0]:
                    for names in spellings(export).values():
                        tags.setdefault(tag_key(names[0]), names[0])
            except (InputError, OSError) as error:
                self._pass_over(path, error, [])
        self._warn()
        yield from tags.values()

    def _options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(exclude={"path", "wait_days"}))

    def _files(self) -> dict[Path, float]:
        """Each file with the time of its last change, the newest first."""
        if not self.path.exists():
            raise LoopmonError(f"there is no file or folder {self.path}; correct the source's path")
        modified = {}
        for path in files_in(self.path):
            try:
                modified[path] = on_disk(path).stat().st_mtime
            except OSError:  # moved away since it was listed
                continue
        return dict(sorted(modified.items(), key=lambda item: (item[1], item[0]), reverse=True))

    def _collect(
        self, path: Path, keys: set[str], start: float, end: float, found: _Findings
    ) -> None:
        is_growing = abs(time.time() - found.modified[path]) < _SETTLING_SECONDS
        try:
            exports, faults = open_exports(path, self._options(), keys, is_growing)
            for fault in faults:
                self._pass_over(path, InputError(fault), found.unread)
            for export in exports:
                for key, tag in _matches(export, keys).items():
                    try:
                        series = _within(_dated(export, tag), start, end)
                    except InputError as error:
                        found.faults.setdefault(key, f"{path}: {_as_settings(str(error))}")
                        continue
                    found.add(key, path, series, start)
                    if series.covers[1] >= start:
                        self._losses.add_rows(path, export.name, export.lost_lines)
                        for note in series.notes:
                            self._losses.add_note(f"{path}: {_as_settings(note)}")
        except (InputError, OSError) as error:
            self._pass_over(path, error, found.unread)

    def _pass_over(self, path: Path, error: InputError | OSError, unread: list[str]) -> None:
        if not isinstance(error, NotATrendError):
            unread.append(f"{path}: {_as_settings(reason_of(error))}")
            self._losses.add_unread(unread[-1])

    def _warn(self) -> None:
        for line in self._losses.take(self.path):
            _log.warning("%s", line)

    def _batches(self, tag: str, start: float, end: float, found: _Findings) -> Iterator[Batch]:
        parts = found.spool.parts(tag)
        changed = [found.modified[path] for path in found.spool.paths(tag)]
        complete = min(max(self._complete_until(parts, changed, start), start), end)
        if tag_key(tag) in found.faults:
            complete = start
        # Where files overlap, the one that was written last has the last word.
        every = [part.samples for part in reversed(parts)]
        samples = _from(Samples.join(every), start) if len(every) > 1 else every[0]
        for first in range(0, max(len(samples), 1), _BATCH_SAMPLES):
            following = samples.time[first + _BATCH_SAMPLES :][:1]
            some = samples.take(slice(first, first + _BATCH_SAMPLES))
            yield Batch(tag, some, float(following.min(initial=complete)))

    def _complete_until(self, parts: list[Series], changed: list[float], start: float) -> float:
        """The end of the rows so far, or the start of a gap that a late file may still fill."""
        reach, step = -np.inf, 0.0
        for part, modified in sorted(zip(parts, changed, strict=True), key=lambda p: p[0].covers):
            first, last = part.covers
            step = max(step, part.step)
            is_gap = reach > -np.inf and first > max(start, reach + _HOLE_STEPS * step)
            if is_gap and time.time() - modified < self.wait_days * DAY:
                break
            reach = max(reach, last)
        return reach


def _matches(export: Export, keys: set[str]) -> dict[str, str]:
    """The export's tag for each of the wanted ones that it has. A tag's own name comes first."""
    names = spellings(export)
    ranked = sorted((rank, name, tag) for tag in names for rank, name in enumerate(names[tag]))
    matches = {key: tag for _, name, tag in ranked[::-1] if (key := tag_key(name)) in keys}
    export.expect_percent([tag for tag in names if role_of(tag) == "op"])
    return matches


def _dated(export: Export, tag: str) -> Series:
    """The store keeps UTC for good, so nothing may be assumed that an audit would let pass."""
    series = export.read(tag, role_of(tag))
    if not series.is_dated:
        raise InputError("its times have no date; only `loopmon audit` reads such a file")
    if series.is_local:
        raise InputError('its times state no zone; set timezone, for instance to "Europe/Berlin"')
    if series.doubt:
        raise InputError(series.doubt.question)
    return series


def _within(series: Series, start: float, end: float) -> Series:
    samples = _from(series.samples.take(slice(np.searchsorted(series.samples.time, end))), start)
    if len(samples) < len(series.samples):
        samples = Samples.join([samples])  # a copy, so that the rest can be freed
    return replace(series, samples=samples)


def _from(samples: Samples, start: float) -> Samples:
    """From the last sample before `start` on."""
    return samples.take(slice(max(int(np.searchsorted(samples.time, start)) - 1, 0), None))


def _as_settings(message: str) -> str:
    """The message, with `--date-order` spelt as the source's option `date_order`."""
    message = re.sub(r",( or)? give the seconds from row to row with --interval", "", message)
    option = r"--(time-unit|date-order|timezone|time|decimal|encoding|sheet)\b"
    return re.sub(option, lambda name: f"the option {name[1].replace('-', '_')}", message)
