"""The steps of one nightly run: pull, audit, deliver."""

import logging
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace

from loopmon.api import Loop, LoopmonError
from loopmon.audit.fleet.job import Job
from loopmon.audit.fleet.neighbours import COMPARED_ROLES
from loopmon.audit.fleet.parallelism import Parallelism
from loopmon.audit.fleet.plant import audit_plant
from loopmon.audit.fleet.spare import SpareWorkers
from loopmon.audit.plugins.registry import Registry
from loopmon.audit.result import LoopResult
from loopmon.config.durations import iso_utc
from loopmon.config.tables import Config
from loopmon.logs import gathering_warnings
from loopmon.nightly import digest
from loopmon.nightly.freshness import is_overdue, why_stale
from loopmon.nightly.notifying import Notifiers
from loopmon.nightly.outcome import RunOutcome
from loopmon.nightly.progress import with_progress
from loopmon.nightly.provenance import settings_of, versions_of
from loopmon.nightly.publishing import prune_reports, publish
from loopmon.nightly.stored_jobs import StoredJobs, read_ahead, tags_of
from loopmon.nightly.unlisted import Held, loops_held, not_listed, unlisted_notes
from loopmon.pulling.pull import PullSummary, open_source, pull
from loopmon.report.page_batches import prepare_for_pages
from loopmon.store import Store, order
from loopmon.store.database import using_threads
from loopmon.store.packing import unpack
from loopmon.store.recall import last_upkeep, load_run
from loopmon.store.recording import Recorder
from loopmon.store.runs import Run, Upkeep, run_id
from loopmon.wording import some_of

_MOST_NOTES = 5
_LIST_TAGS_EVERY = 7 * 86_400.0

log = logging.getLogger(__name__)


class NightlyRun:
    """The steps gather the run's problems as they go. A run with a given `end` looks
    back; any other says what the present is."""

    def __init__(
        self,
        config: Config,
        store: Store,
        registry: Registry,
        notifiers: Notifiers,
        listed: Mapping[str, Loop],
        end: float | None,
        progress: bool,
    ) -> None:
        self._config, self._store, self._registry = config, store, registry
        self._notifiers, self._progress = notifiers, progress
        self._listed, self._given_end = list(listed.values()), end
        self._loops = [loop for loop in self._listed if loop.in_service]
        self._started = time.time()
        self._pulled: PullSummary | None = None
        self._warnings: list[str] = []
        self._notes: list[str] = []
        self._problems = [*registry.problems, *notifiers.problems]
        self._is_old_news = False
        self._spare = SpareWorkers(prepare_for_pages)

    def close(self) -> None:
        """End the workers, which stay on after the audit to help with the report."""
        self._spare.close()

    def pull(self, is_wanted: bool) -> float:
        """Returns the end of the window."""
        config, store, end = self._config, self._store, self._given_end
        until = math.floor(self._started / 60) * 60.0 if end is None else math.floor(end)
        if is_wanted:
            start = None if end is None else until - config.audit.window
            with gathering_warnings("loopmon.historians", self._warnings):
                self._pulled = pulled = pull(
                    config, store, self._registry, self._loops, start, until, self._progress
                )
            self._problems += pulled.failures
            self._notes += pulled.notes
            log.info("pulled %d samples of %d tags", pulled.samples, pulled.tags)
        elif store.held_by:
            raise LoopmonError(f"{store.held_by}; close it there, or run with a pull")
        if end is not None or config.audit.end == "now":
            return until
        tags = [pair for loop in self._loops for pair in tags_of(config, loop).values()]
        if (newest := store.newest_sample(tags, until)) is None:
            cause = "; ".join(self._problems[:3]) or "check the sources with loopmon check"
            raise LoopmonError(f"there is no sample to audit: {cause}")
        return math.floor(newest) + 1.0

    def audit(self, end: float, workers: int | None) -> Run:
        config, registry, store, loops = self._config, self._registry, self._store, self._loops
        window = (end - config.audit.window, end)
        log.info("auditing %d loops from %s to %s", len(loops), *map(iso_utc, window))
        if self._given_end is None:
            order.take_back(store.connection, end)
        recorder = store.recorder()
        results, stale = self._audit_into(recorder, window, config.parallelism(workers))
        attempt = recorder.finish()
        if self._given_end is None:
            self._set_aside_later_runs(end, has_data=len(stale) < len(loops))
        upkeep = self._upkeep(end)
        if self._is_old_news:
            reason = f"nothing has arrived since {iso_utc(end - 1)}, so its verdict is an old one"
            stale = {loop.name: reason for loop in loops} | stale
        run = Run(
            (),
            run_id(end),
            window,
            self._started,
            time.time(),
            config.timezone,
            versions_of(registry),
            settings_of(config, registry),
            tuple(self._problems),
            stale=stale,
            out_of_service=tuple(loop.name for loop in self._listed if not loop.in_service),
            notes=(*self._notes, *unlisted_notes(config, upkeep.unlisted)),
            upkeep=upkeep,
        )
        store.commit_run(run, attempt)
        store.catch_up()
        return load_run(store.connection, run.id, results)

    def deliver(self, run: Run, with_report: bool) -> RunOutcome:
        store, report = self._store, None
        standing = store.run_ids()
        if with_report:
            report = publish(run, self._config.reports, standing, self._spare)
            log.info("the report is %s", report)
        self.close()
        for line in run.failures:
            log.warning("%s", line)
        undelivered = []
        if report and run.id == standing[-1]:  # looking back at an earlier window is no news
            news = digest.of_run(run, report, self._is_old_news)
            has_retunes = bool(digest.fixes_of(run) or digest.setbacks_of(run))
            undelivered = self._notifiers.send(news, has_retunes)
        store.mark_delivered(run.id)
        failures = (*run.failures, *undelivered, *self._tidy_up(run))
        detached = replace(
            run,
            packed_trends=Run.packed_trends,
            exhibit=Run.exhibit,
            history=Run.history,
            plant=Run.plant,
            timeline=Run.timeline,
        )
        notes = list(dict.fromkeys(self._warnings))
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = [f"more warnings are in {self._config.log_file}"]
        if run.out_of_service:
            notes.append(f"not in service, so not audited: {some_of(run.out_of_service)}")
        return RunOutcome(detached, report, failures, store.held_by, (*run.notes, *notes))

    def _audit_into(
        self, recorder: Recorder, window: tuple[float, float], parallelism: Parallelism
    ) -> tuple[list[LoopResult], dict[str, str]]:
        """Returns the results as they are stored, and why each stale loop has no fresh data."""
        config, store, loops, stale = self._config, self._store, self._loops, dict[str, str]()
        incomplete = self._pulled.incomplete if self._pulled else ()
        stored = StoredJobs(config, store, loops, window, incomplete)
        preview = stored.read(COMPARED_ROLES)
        if parallelism.processes > 1:
            preview = read_ahead(preview)
        stack = ExitStack()

        def jobs() -> Iterator[Job]:
            # Only now, since the preview has the cores to itself.
            if threads := parallelism.query_threads:
                stack.enter_context(using_threads(store.connection, threads))
            for job in stored.read():
                if why := why_stale(config, job.signals, window):
                    stale[job.loop.name] = why
                yield job

        results = audit_plant(
            jobs,
            self._registry,
            config.policy,
            parallelism,
            len(loops),
            self._problems.append,
            preview=preview,
            lighten=recorder.lighten,
            spare=self._spare,
        )
        with stack, closing(preview), closing(results):
            arriving = with_progress(results, len(loops), self._progress)
            # Each is read back at once, since at the end the workers would wait for that.
            return [unpack(recorder.add(result), LoopResult) for result in arriving], stale

    def _set_aside_later_runs(self, end: float, has_data: bool) -> None:
        later = order.set_aside_after(self._store.connection, end, has_data)
        if not later:
            return
        line = f"{len(later)} run(s) dated after this one, up to {later[-1][0]}, are set aside"
        if self._config.audit.end == "now" and any(had_data for _, had_data in later):
            self._problems.append(
                f"{line}; check this computer's clock, which reads {iso_utc(end)}"
            )
        else:
            self._notes.append(f"{line} as misdated")

    def _upkeep(self, end: float) -> Upkeep:
        config, now = self._config, self._started
        last_id, last = last_upkeep(self._store.connection)
        first_started = min(last.first_started, now) if last_id == run_id(end) else now
        if self._pulled and self._given_end is None and last_id == run_id(end):
            self._is_old_news = is_overdue(config, first_started, now)
            if config.audit.end == "newest" and not self._is_old_news:
                self._notes.append(
                    "no new samples have arrived, so the same window is audited again"
                )
        if not config.audit.name_unlisted:
            return Upkeep(first_started)
        held, surveyed_at = list(last.unlisted), last.surveyed_at
        if self._pulled:
            # A server's list of tags is long and seldom changes.
            is_due = abs(now - surveyed_at) > _LIST_TAGS_EVERY
            due = [n for n, its in config.sources.items() if is_due or its.historian == "files"]
            held = [its for its in held if its[0] in config.sources and its[0] not in due]
            held += [its for name in due for its in self._held_by(name)]
            surveyed_at = now if is_due else surveyed_at
        return Upkeep(first_started, surveyed_at, tuple(not_listed(held, self._listed)))

    def _held_by(self, source: str) -> list[Held]:
        """A source that has just failed as a whole is not kept waiting for again."""
        if any(line.startswith(f"source {source}: ") for line in self._problems):
            return []
        try:
            return loops_held(
                self._config, source, open_source(self._config, self._registry, source)
            )
        except LoopmonError:
            return []

    def _tidy_up(self, run: Run) -> list[str]:
        config, store = self._config, self._store
        end = order.proven_time(store.connection, run.window[1] if run.window else 0.0)
        if end is None:
            return []
        keep = config.retention
        store.prune(end - keep.samples, end - keep.reports, end - keep.runs)
        return prune_reports(config.reports, end - keep.reports)
