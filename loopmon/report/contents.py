"""What all the pages of one run's report draw on, worked out once."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

from loopmon.audit.groups import OscillationGroup, group_oscillations
from loopmon.report.clock import Clock
from loopmon.report.entries import RankedLoop, unreviewed_entries, with_reviews
from loopmon.report.rendering import render
from loopmon.report.site import Site
from loopmon.store.plant_history import PlantHistory
from loopmon.store.review_record import Review
from loopmon.store.reviews import standing_reviews
from loopmon.store.runs import Run

_UNTOUCHED_BY_REVIEWS = ("groups", "plant", "_unreviewed", "_groups_by_loop")


class Contents:
    """Reviews are taken as they stand `at` a time, or else at the end of the run's window.
    `rows` keeps the loop table's rendered rows, since a review changes so few of them."""

    def __init__(self, run: Run, at: float | None = None) -> None:
        self.run, self.at = run, at
        self.clock = Clock(run.timezone)
        self.rows: dict[object, Any] = {}

    def reviewed(self, reviews: Sequence[Review], at: float | None) -> Self:
        """The same run with other reviews."""
        fresh = type(self)(replace(self.run, reviews=tuple(reviews)), at)
        fresh.rows = self.rows
        vars(fresh).update(
            {k: v for k, v in vars(self).copy().items() if k in _UNTOUCHED_BY_REVIEWS}
        )
        return fresh

    def render(self, template: str, site: Site, **values: object) -> str:
        return render(template, site, **self.about, **values)

    @property
    def about(self) -> dict[str, Any]:
        """What every page is told."""
        about = {"run": self.run, "clock": self.clock, "period": self.period}
        return about | {"has_months": bool(self.plant.nights)}

    @cached_property
    def entries(self) -> list[RankedLoop]:
        return with_reviews(self._unreviewed, standing_reviews(self.run, self.at))

    @cached_property
    def places(self) -> dict[str, int]:
        """Each loop's place among the `entries`."""
        return {entry.result.loop.name: place for place, entry in enumerate(self.entries)}

    @cached_property
    def groups(self) -> tuple[OscillationGroup, ...]:
        return group_oscillations(self.run.results)

    @cached_property
    def plant(self) -> PlantHistory:
        return self.run.plant()

    @cached_property
    def period(self) -> str:
        """The audited time in words; empty for files that carry no dates."""
        if self.run.window:
            return self.clock.period(*self.run.window)
        windows = [r.window for r in self.run.results if r.window and r.window.is_dated]
        if not windows:
            return ""
        return self.clock.period(min(w.start for w in windows), max(w.end for w in windows))

    def entry(self, loop: str) -> RankedLoop:
        return self.entries[self.places[loop]]

    def groups_of(self, loop: str) -> list[OscillationGroup]:
        return self._groups_by_loop.get(loop, [])

    def reviews_of(self, loop: str) -> list[Review]:
        """Newest first."""
        return self._reviews_by_loop.get(loop, [])

    def relatives(self, loop: str) -> dict[str, str]:
        """The audited loops that are best read beside this one, each with what it is to it."""
        about = self.entry(loop).result.loop
        master = about.neighbours.master or about.master
        related = {master: "master"} if master else {}
        related |= dict.fromkeys(about.neighbours.slaves, "slave")
        related |= dict.fromkeys(about.neighbours.interacting, "interacts with it")
        for group in self.groups_of(loop):
            for name in group.loops:
                related.setdefault(name, "oscillates with it")
        return {name: tie for name, tie in related.items() if name != loop and name in self.places}

    @cached_property
    def _unreviewed(self) -> list[RankedLoop]:
        return unreviewed_entries(self.run)

    @cached_property
    def _groups_by_loop(self) -> dict[str, list[OscillationGroup]]:
        groups = defaultdict(list)
        for group in self.groups:
            for name in group.loops:
                groups[name].append(group)
        return groups

    @cached_property
    def _reviews_by_loop(self) -> dict[str, list[Review]]:
        reviews = defaultdict(list)
        for review in reversed(self.run.reviews):
            reviews[review.loop].append(review)
        return reviews
