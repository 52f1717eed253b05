"""One loop's page: the verdict and the next action, then the evidence."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from loopmon.audit.groups import OscillationGroup
from loopmon.audit.result import LoopResult
from loopmon.audit.thinned_trend import ThinnedTrend
from loopmon.plant.systems import native_settings
from loopmon.report import charts, words
from loopmon.report.clock import Clock
from loopmon.report.contents import Contents
from loopmon.report.entries import RankedLoop
from loopmon.report.figures import figures_of
from loopmon.report.json_report import Json
from loopmon.report.predictions import behaviour_rows
from loopmon.report.rendering import render
from loopmon.report.settings import compare_settings
from loopmon.report.site import Site
from loopmon.store.review_record import Review
from loopmon.store.runs import Night, Run

_EPISODES = {
    "setpoint_step": "setpoint step",
    "setpoint_move": "moving setpoint",
    "bump": "output bump",
    "relay": "relay test",
}
_MOST_EPISODES = 40


@dataclass(frozen=True)
class PageContext:
    """All that one loop's page draws from its run. It is small enough to send to a worker, so
    `about` has a run without results."""

    entry: RankedLoop
    previous: str | None
    following: str | None
    groups: list[OscillationGroup]
    relatives: dict[str, str]
    reviews: list[Review]
    nights: tuple[Night, ...]
    about: dict[str, Any]


def loop_page(
    contents: Contents, site: Site, name: str, thinned: ThinnedTrend | None, **extras: object
) -> str:
    """`extras` go to the parts of the page that only the server fills."""
    return render_loop_page(context_of(contents, name), site, thinned, **extras)


def context_of(contents: Contents, name: str) -> PageContext:
    run, entries, place = contents.run, contents.entries, contents.places[name]
    stale = {name: run.stale[name]} if name in run.stale else {}
    bare = Run((), run.id, run.window, timezone=run.timezone, versions=run.versions, stale=stale)
    return PageContext(
        entries[place],
        previous=entries[place - 1].result.loop.name if place else None,
        following=entries[place + 1].result.loop.name if place + 1 < len(entries) else None,
        groups=contents.groups_of(name),
        relatives=contents.relatives(name),
        reviews=contents.reviews_of(name),
        nights=run.history(name),
        about=contents.about | {"run": bare},
    )


def render_loop_page(
    context: PageContext, site: Site, thinned: ThinnedTrend | None, **extras: object
) -> str:
    result, clock = context.entry.result, context.about["clock"]
    data = _chart_data(result, thinned, clock)
    data["history"] = charts.history_chart(context.nights, clock)
    return render(
        "loop.html",
        site,
        **context.about,
        entry=context.entry,
        result=result,
        previous=context.previous,
        following=context.following,
        settings=compare_settings(result),
        native=partial(native_settings, result.loop),
        groups=context.groups,
        relatives=context.relatives,
        reviews=context.reviews,
        views=_episode_views(result, clock),
        figures=[f for f in figures_of([result]) if f.value(result) is not None],
        predicted=_predicted(result),
        step=charts.setpoint_step(result),
        load=charts.load_step(result.loop),
        declined_rules=[(p.rule, p.lost_because) for p in result.proposals if not p.pid],
        declined_identifiers=[(c.identifier, c.declined) for c in result.candidates if c.declined],
        data=data,
        **extras,
    )


def _chart_data(result: LoopResult, thinned: ThinnedTrend | None, clock: Clock) -> Json:
    return {
        "units": {"pv": words.pv_unit(result.loop), "op": words.output_unit(result.loop)},
        "trend": thinned and charts.trend_chart(result, thinned, clock),
        "plane": charts.plane_chart(result),
        "responses": charts.retune_responses(result),
    }


def _episode_views(result: LoopResult, clock: Clock) -> list[tuple[str, str]]:
    """What the model plot can be zoomed to: (seconds from the window's start, label)."""
    window, model = result.window, result.model
    if not (window and model and result.episodes):
        return []
    step = result.performance and result.performance.step
    settling = (step and step.settling_time) or 0.0
    response = max(2 * model.process.settling_time, 2 * settling, 60 * window.dt)
    views = []
    for episode in sorted(result.episodes, key=lambda e: -abs(e.size))[:_MOST_EPISODES]:
        length = episode.end - episode.start
        if episode.kind in ("setpoint_step", "bump"):
            length = min(length, response)
        start = episode.start - window.start
        when = clock.time(episode.start) if window.is_dated else words.seconds(episode.start)
        unit = words.pv_unit if episode.kind.startswith("setpoint") else words.output_unit
        size = words.amount(episode.size, unit(result.loop))
        label = f"{when}: {_EPISODES[episode.kind]} of {size}"
        views.append((start, f"{max(start - length / 8, 0):.9g} {start + length:.9g}", label))
    whole = f"0 {window.end - window.start:.9g}", "Whole window"
    return [*((span, label) for _, span, label in sorted(views)), whole]


def _predicted(result: LoopResult) -> list[tuple[str, list[str]]]:
    """Each figure of the installed tuning, if that is known, and of the proposed one."""
    retune = result.retune
    if retune is None:
        return []
    return behaviour_rows(
        result, [its for its in (retune.before, retune.first_step_after, retune.after) if its]
    )
