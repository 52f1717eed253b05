"""One audit of a fleet: all that a report is made from."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from loopmon.api import Verdict
from loopmon.audit.result import LoopResult
from loopmon.audit.thinned_trend import ThinnedTrend
from loopmon.audit.timeline.entries import Timeline
from loopmon.audit.timeline.follow_up import FollowUp
from loopmon.store.plant_history import PlantHistory
from loopmon.store.review_record import Review
from loopmon.wording import some_of


@dataclass(frozen=True)
class Night:
    """A loop's main figures in one run. `end` is that of the run's window, `gain` the model's,
    and kc, ti and td are the installed settings. Without `has_data` there was no trend."""

    run: str
    end: float
    verdict: Verdict
    iae_ratio: float | None = None
    ms: float | None = None
    gain: float | None = None
    kc: float | None = None
    ti: float | None = None
    td: float | None = None
    has_data: bool = True


@dataclass(frozen=True)
class Upkeep:
    """What one run hands on to the next. `first_started` is when this window was first audited.
    `unlisted` are the loops that the sources held and the list lacked at `surveyed_at`, each as
    its source, name and PV tag."""

    first_started: float = 0.0
    surveyed_at: float = 0.0
    unlisted: tuple[tuple[str, str, str], ...] = ()


def _nothing(_loop: str) -> None:
    """Unlike a lambda, this can be sent to a worker."""


def _no_nights(_loop: str) -> tuple[Night, ...]:
    return ()


def _no_trends() -> Generator[tuple[str, bytes], None, None]:
    yield from ()


@dataclass(frozen=True, eq=False)
class Run:
    """Times are seconds since 1970 UTC; `timezone` is the plant's, for showing them.

    `id` is safe as a file name and sorts by time. It is empty, and `window` is None, for an audit
    of files, which has no history either.

    `results` come in order of name and without their thinned trends: `exhibit(name)` loads one, and
    `packed_trends()` yields all as they are stored, far sooner than that would. Both work while the
    store is open. `history(name)` is the loop's nights, oldest first, up to and including this one.
    `previous_verdicts` holds each loop's last verdict before this run; a new loop has none.
    `reviews` are all of them, oldest first. `plant()` reads the whole plant's figures up to this
    run, while the store is open.

    `problems` are unread files, dead tags and plugins that did not load, one line each.
    `versions` and `settings` say what produced the results.

    `stale` gives the reason for each loop without fresh data, `out_of_service` names the loops
    that were left out, and `notes` are other things that a reader should know. `timeline(name)`
    loads a loop's timeline as of this run, and works while the store is open.
    """

    results: tuple[LoopResult, ...]
    id: str = ""
    window: tuple[float, float] | None = None
    started: float = 0.0
    finished: float = 0.0
    timezone: str = "UTC"
    versions: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    problems: tuple[str, ...] = ()
    previous_verdicts: Mapping[str, Verdict] = field(default_factory=dict)
    reviews: tuple[Review, ...] = ()
    exhibit: Callable[[str], ThinnedTrend | None] = _nothing
    history: Callable[[str], tuple[Night, ...]] = _no_nights
    plant: Callable[[], PlantHistory] = PlantHistory
    stale: Mapping[str, str] = field(default_factory=dict)
    out_of_service: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    timeline: Callable[[str], Timeline | None] = _nothing
    upkeep: Upkeep = field(default_factory=Upkeep)
    packed_trends: Callable[[], Generator[tuple[str, bytes], None, None]] = _no_trends

    @property
    def failures(self) -> tuple[str, ...]:
        """The problems, and every loop or plugin that failed: what exit code 3 stands for."""
        lines = list(self.problems)
        if self.stale:
            lines.append(
                f"no fresh data for {len(self.stale)} loop(s): {some_of(list(self.stale))}"
            )
        for result in self.results:
            if result.verdict == "error":
                lines.append(f"{result.loop.name}: {result.reason}")
            lines += [f"{result.loop.name}: plugin {f.plugin} {f.reason}" for f in result.failures]
        return tuple(lines)


def verified_fix(result: LoopResult) -> FollowUp | None:
    """The follow-up of a retune, on the one night that finds it to be an improvement."""
    change, window = result.follow_up, result.window
    if not (change and window and change.outcome in ("delivered", "partly")):
        return None
    return change if change.settled_at == window.end and not change.is_mistyped else None


def needs_checking(result: LoopResult) -> FollowUp | None:
    """The follow-up of a retune that looks mistyped, or did not deliver."""
    change = result.follow_up
    return change if change and (change.is_mistyped or change.outcome == "not_delivered") else None


def was_repaired(nights: Sequence[Night]) -> bool:
    """Whether these nights, of which the first is flagged, show that the cause was gone.

    A fault shows without any excitation, but may be missed once; two nights without it will do.
    """
    seen = [night.verdict for night in nights if night.has_data and night.verdict != "error"]
    return "ok" in seen or any(
        seen[k : k + 3] == ["fault", "unknown", "unknown"] for k in range(len(seen))
    )


def run_id(window_end: float) -> str:
    """A run is named after the end of its window, so a rerun takes its place."""
    return datetime.fromtimestamp(window_end, UTC).strftime("%Y%m%dT%H%M%SZ")
