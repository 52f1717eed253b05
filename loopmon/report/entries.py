"""Each loop's place in a run's report: its rank, its news and its review."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from loopmon.api import Verdict
from loopmon.audit.result import FLAGGED_VERDICTS, LoopResult
from loopmon.report import words
from loopmon.report.ranking import VERDICTS, ranked
from loopmon.store.plant_history import MERELY_QUIET
from loopmon.store.review_record import Review
from loopmon.store.reviews import standing_reviews
from loopmon.store.runs import Night, Run, needs_checking, was_repaired

Change = Literal["new", "worse", "fixed"]

_WORSE_RATIO = 1.5  # in J/J*; night-to-night scatter stays below this
_WORSE_MS = 1.3
_WORSE_MARGIN = 0.08  # in 1/Ms; near instability a small error in the model moves Ms a long way
_UNJUDGED = ("unknown", "error")


@dataclass(frozen=True)
class RankedLoop:
    """`rank` counts the flagged loops from 1. `was` says in words what a change is from, or that
    a loop which cannot be judged tonight was flagged before."""

    result: LoopResult
    rank: int | None = None
    change: Change | None = None
    was: str = ""
    review: Review | None = None

    @property
    def has_retune(self) -> bool:
        return bool(self.result.retune or self.result.relative_retune)

    @property
    def is_parked(self) -> bool:
        """Flagged, but snoozed or called a false alarm."""
        return self.result.flagged and self.review is not None and self.review.silences


def entries_of(run: Run) -> list[RankedLoop]:
    """In ranked order, except that parked loops follow the other flagged ones."""
    return with_reviews(unreviewed_entries(run), standing_reviews(run))


def unreviewed_entries(run: Run) -> list[RankedLoop]:
    """In ranked order, with their news."""
    return [RankedLoop(result, None, *_news(result, run)) for result in ranked(run.results)]


def with_reviews(entries: Sequence[RankedLoop], standing: Mapping[str, Review]) -> list[RankedLoop]:
    parked = {loop for loop, review in standing.items() if review.silences}
    in_order = sorted(
        entries,
        key=lambda e: (not e.result.flagged, e.result.flagged and e.result.loop.name in parked),
    )
    return [
        RankedLoop(
            e.result,
            rank if e.result.flagged else None,
            e.change,
            e.was,
            standing.get(e.result.loop.name),
        )
        for rank, e in enumerate(in_order, 1)
    ]


def _news(result: LoopResult, run: Run) -> tuple[Change | None, str]:
    previous = run.previous_verdicts.get(result.loop.name)
    if not run.previous_verdicts or (previous == "ok" and not result.flagged):
        return None, ""
    # A night that could not tell neither raises a flag again nor clears it.
    nights = [night for night in run.history(result.loop.name) if night.run != run.id]
    last = next((night for night in reversed(nights) if night.verdict not in _UNJUDGED), None)
    before = last.verdict if last else previous
    if result.flagged and last and before == "fault" and was_repaired(nights[nights.index(last) :]):
        return "new", "the fault is back" if result.verdict == "fault" else "was fault"
    if result.flagged:
        return _news_of_flag(result, before, last)
    if before not in FLAGGED_VERDICTS:
        return None, ""
    if result.verdict == "ok":
        if change := needs_checking(result):
            return None, "check what was typed" if change.is_mistyped else "check the retune"
        return "fixed", f"was {before}"
    # A fault shows without any excitation, so good data without it is proof enough.
    if before == "fault" and any(finding.topic in MERELY_QUIET for finding in result.findings):
        return ("fixed", "the fault is no longer seen") if previous == "fault" else (None, "")
    return None, f"last judged {before}"


def _news_of_flag(
    result: LoopResult, before: Verdict | None, last: Night | None
) -> tuple[Change | None, str]:
    if before is None or before in _UNJUDGED:
        return "new", "not judged before"
    if before != result.verdict:
        is_graver = VERDICTS.index(result.verdict) < VERDICTS.index(before)
        return "worse" if before in FLAGGED_VERDICTS and is_graver else "new", f"was {before}"
    ratio, ms = result.performance and result.performance.iae_ratio, words.installed_ms(result)
    if last and last.iae_ratio and ratio and ratio > _WORSE_RATIO * last.iae_ratio:
        return "worse", f"J/J* was {last.iae_ratio:.1f}"
    was = last.ms if last and before == "aggressive" else None
    if was and ms and ms > _WORSE_MS * was and 1 / was - 1 / ms > _WORSE_MARGIN:
        return "worse", f"Ms was {words.sensitivity(was)}"
    return None, ""
