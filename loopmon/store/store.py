"""The store as the rest of loopmon uses it."""

import logging
import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Self

import duckdb
from duckdb import DuckDBPyConnection

from loopmon.api import InputError, Samples
from loopmon.audit.result import LoopResult
from loopmon.audit.timeline.entries import Timeline
from loopmon.store import recall, recording
from loopmon.store.database import StoreError, StoreHeldError, connect, plain_errors, remove
from loopmon.store.runs import Run
from loopmon.store.samples import FLUSH_AT, SampleTable, TagKey
from loopmon.store.standby import Standby
from loopmon.store.timelines import stored_timeline

log = logging.getLogger(__name__)


class Store:
    """Samples, runs and reviews in one DuckDB file. Use it in `with`, one thread at a time.

    Times are seconds since 1970 UTC. Opening creates or upgrades the file. If another program
    holds it, `held_by` says so and a stand-in takes its place: that knows the reviews and recent
    results but no earlier samples, and what is written to it reaches the store later. With
    `read_only`, the store itself is read beside other readers where that is possible.
    """

    def __init__(self, path: Path | str, read_only: bool = False) -> None:
        self.path = self._file = Path(path).absolute()
        self.held_by: str | None = None
        self._standby = Standby(self.path)
        self._is_writable = True
        with plain_errors(self.path), self._standby.turn():
            self.connection = self._connect(read_only)
            try:
                self._samples = SampleTable(self.connection)
                self._saved = self._state()
                self._take_in()
            except BaseException:
                self.connection.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error is None:
            self.close()
            return
        with suppress(StoreError, OSError):
            self.connection.interrupt()  # a query outlives Ctrl+C, and closing would wait for it
            self.close()
        if isinstance(error, duckdb.Error | RuntimeError):
            with plain_errors(self.path):
                raise error

    def close(self) -> None:
        """Write what is waiting, and let go of the file."""
        with plain_errors(self.path):
            try:
                self._samples.flush()
                with self._standby.turn():
                    self._take_in()
            finally:
                self.connection.close()

    def catch_up(self) -> None:
        """Take in what other loopmon commands wrote while this one held the store."""
        with plain_errors(self.path), self._standby.turn():
            if self.held_by or self._standby.stand_ins:
                self._take_in()

    def add_samples(
        self, source: str, tag: str, samples: Samples, watermark: float | None = None
    ) -> None:
        """Keep these samples; one at a time that is already stored replaces the old one.

        `watermark` says that the tag is now complete up to there; it never moves back. Writes are
        gathered, and a watermark is committed together with the samples before it.
        """
        self._samples.add(source, tag, samples, watermark)
        if self._samples.waiting >= FLUSH_AT:
            self.flush()

    def flush(self) -> None:
        """Commit the gathered samples now. Reading and closing do so too."""
        with plain_errors(self.path):
            self._samples.flush()

    def watermarks(self, source: str) -> dict[str, float]:
        """How far each of the source's tags is complete. A tag never pulled is absent."""
        self.flush()
        return self._samples.watermarks(source)

    def read_samples(
        self, source: str, tag: str, start: float = -math.inf, end: float = math.inf
    ) -> Samples:
        """From `start` up to but excluding `end`, after the last sample before `start`."""
        return self.read_tags([(source, tag)], start, end)[source, tag]

    def read_tags(
        self,
        tags: Collection[TagKey],
        start: float,
        end: float,
        earlier: Mapping[TagKey, Samples] | None = None,
        needs_text: bool = True,
    ) -> dict[TagKey, Samples]:
        """The same for several (source, tag) pairs, which is faster than one by one. It saves more
        time to pass the `earlier` samples that `last_before` found, and to leave out the text."""
        self.flush()
        return self._samples.read(tags, start, end, earlier, needs_text)

    def last_before(self, tags: Collection[TagKey], start: float) -> dict[TagKey, Samples]:
        """The last sample before `start` of each tag that has one. Ask for all tags at once."""
        self.flush()
        return self._samples.last_before(tags, start)

    def place_of(self, tag: TagKey) -> float:
        """Tags that are written and read in this order lie together, and are read many times
        sooner than in another. A new tag comes last."""
        self.flush()
        return self._samples.place(tag)

    def newest_sample(
        self, tags: Collection[TagKey] | None = None, before: float = math.inf
    ) -> float | None:
        """The time of the last sample of these (source, tag) pairs, or of any tag."""
        self.flush()
        return self._samples.newest(tags, before)

    def rewind(self, source: str, after: float) -> None:
        """Take back the source's watermarks that lie after a time, as only a wrong clock or a
        misdated row can have put them there. Each then stands at the source's last sample."""
        self.flush()
        self._samples.rewind(source, after)

    def set_aside(self, tags: Collection[TagKey], after: float) -> None:
        """Move these tags' samples after a time to `misdated_samples`."""
        self.flush()
        self._samples.set_aside(tags, after)

    def recorder(self) -> recording.Recorder:
        """Writes results as they come. They count once `commit_run` gets their attempt."""
        return recording.Recorder(self.connection)

    def commit_run(self, run: Run, attempt: int) -> None:
        """Store the run's particulars with those results, in place of any run with its id."""
        recording.commit_run(self.connection, run, attempt)

    def save_run(self, run: Run) -> None:
        """Both steps at once, for a run that holds its results."""
        recorder = self.recorder()
        for result in run.results:
            recorder.add(result)
        self.commit_run(run, recorder.finish())

    def mark_delivered(self, run_id: str) -> None:
        """The run's report and digest are out, so later runs may count it as an earlier night."""
        self.connection.execute("UPDATE run_rows SET is_delivered = true WHERE run = ?", [run_id])

    def run_ids(self) -> list[str]:
        """Oldest first, without those that are set aside as misdated."""
        rows = self.connection.execute("SELECT run FROM runs ORDER BY window_end").fetchall()
        return [run_id for (run_id,) in rows]

    def load_run(self, run_id: str | None = None) -> Run:
        """The latest run, or the latest whose id starts with `run_id` (a date will do)."""
        stored = self.run_ids()
        if not stored:
            raise InputError(f"{self.path} holds no run yet; make one with loopmon run")
        start = (run_id or "").replace("-", "").replace(":", "").upper()
        if not (matches := [name for name in stored if name.startswith(start)]):
            raise InputError(
                f"{self.path} holds no run {run_id!r}; its runs are {stored[0]} to {stored[-1]}"
            )
        return recall.load_run(self.connection, matches[-1])

    def has_thinned_trends(self, run_id: str) -> bool:
        query = "SELECT 1 FROM exhibits JOIN run_rows USING (attempt) WHERE run = ? LIMIT 1"
        return bool(self.connection.execute(query, [run_id]).fetchall())

    def loop_names(self) -> list[str]:
        """Of every loop that a stored run has audited."""
        rows = self.connection.execute("SELECT DISTINCT loop FROM results ORDER BY loop").fetchall()
        return [name for (name,) in rows]

    def last_result(self, loop: str) -> LoopResult | None:
        """The latest under this name, also of a loop that has since left the list."""
        return recall.last_result(self.connection, loop)

    def timeline(self, loop: str) -> Timeline | None:
        """The same for its timeline."""
        return stored_timeline(self.connection, loop)

    def prune(
        self, samples_before: float, thinned_trends_before: float, runs_before: float
    ) -> None:
        """Delete what is older. Reviews are kept for good."""
        self.flush()
        self._samples.prune(samples_before)
        recording.prune_runs(self.connection, runs_before, thinned_trends_before)

    def _connect(self, read_only: bool) -> DuckDBPyConnection:
        if not self.path.exists():
            self._standby.forget_recent()  # it belonged to a store that was deleted
        try:
            return connect(self.path)
        except StoreHeldError as error:
            held_by = str(error)
        if read_only and not self._standby.stand_ins:
            with suppress(StoreHeldError):
                connection = connect(self.path, read_only=True)
                self._is_writable = False
                return connection
        self.held_by = held_by
        self._file, connection = self._standby.open_stand_in()
        log.info("%s; working in %s until it is free", held_by, self._file)
        return connection

    def _take_in(self) -> None:
        if not self._is_writable:
            return
        if self.held_by:
            self._standby.take_in_recent(self.connection)
        merged = self._standby.take_in(self.connection, self._samples, self._file)
        state = self._state()
        is_stale = merged or state != self._saved or not self._standby.has_recent
        if not self.held_by and any(state) and is_stale:
            self._standby.save_recent(self.connection)
            self._saved = state
        for path in merged:
            remove(path)

    def _state(self) -> tuple[int, ...]:
        """Changes whenever a run, a review or a search does."""
        [state] = self.connection.execute(
            """SELECT count(*), max(attempt), count_if(is_delivered), count_if(is_set_aside),
            (SELECT count(*) FROM reviews), (SELECT count(*) FROM searches) FROM run_rows"""
        ).fetchall()
        return state
