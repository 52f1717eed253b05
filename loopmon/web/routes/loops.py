"""The API's results, trends and trial tunings. None of it changes anything."""

import threading
from dataclasses import asdict
from typing import Annotated, Self

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict, Field, model_validator

from loopmon.api import InputError, Loop, Samples
from loopmon.commands import what_if
from loopmon.config.durations import parse_moment
from loopmon.nightly.stored_jobs import tags_of
from loopmon.report.json_report import Json
from loopmon.report.plant_figures import by_area, course
from loopmon.report.terminal.reviews import review_as_json
from loopmon.report.what_if import what_if_display, what_if_json
from loopmon.report.write import entry_json
from loopmon.web.addresses import LoopRoute
from loopmon.web.routes.needs import ChosenRun, Here, Installation
from loopmon.web.routes.pages import report_file
from loopmon.web.snapshot import Snapshot
from loopmon.web.stretches import ROLES, TrendSpan, identification_json, trend_json

router = APIRouter(prefix="/api/v1", tags=["Loops"], route_class=LoopRoute)

_IDENTIFYING = threading.Lock()  # one at a time leaves the processor to everyone else

_MOMENT = "An ISO time, in the plant's zone if it has no offset; by default the run's"

Setting = Annotated[float, Field(strict=True)]
Moment = Annotated[str | None, Query(description=_MOMENT)]


class TriedSettings(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        json_schema_extra={"examples": [{"kc": 1.2, "ti": 90, "td": 0}]},
    )

    kc: Setting | None = Field(None, description="Gain, in ideal form and on the loop list's basis")
    ti: Setting | None = Field(None, description="Integral time in seconds; null or 0 is none")
    td: Setting | None = Field(None, description="Derivative time in seconds")
    native: tuple[Setting, Setting | None, Setting | None] | None = Field(
        None, description="Instead, P, I and D as the loop's system takes them"
    )
    setpoint_weight: Setting | None = Field(None, description="From 0 to 1, with either of those")
    rule: str | None = Field(None, max_length=100, description="Instead, a tuning rule's name")
    speed: Setting | None = Field(None, description="Instead, from 0 (gentle) to 1 (tight)")
    display: bool = Field(False, description="Also give the words and curves that the page shows")

    @property
    def typed(self) -> dict[str, float | None]:
        return self.model_dump(include=set(what_if.TERMS), exclude_unset=True)

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        is_typed = self.typed or (self.setpoint_weight is not None and not self.native)
        if sum(map(bool, (is_typed, self.native, self.rule, self.speed is not None))) != 1:
            raise ValueError("give kc, ti and td, or else one of native, rule and speed")
        return self


class Period(BaseModel):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"start": "2026-03-02T00:10", "end": "2026-03-02T02:00"}]}
    )

    start: str | None = Field(None, description=_MOMENT)
    end: str | None = Field(None, description=_MOMENT)


@router.get("/loops", summary="Every loop's result")
def all_loops(request: Request, snapshot: ChosenRun) -> Response:
    """The document that `loopmon run --json` prints, with each loop's `rank`, `change` and
    standing `review`."""
    return report_file("results.json", request, snapshot)


@router.get("/runs", summary="The stored runs")
def runs(here: Here) -> Json:
    """Oldest first, each with its `id`, the `end` of its window and its counts of loops."""
    return {"runs": [asdict(run) for run in here.view.runs]}


@router.get("/plant", summary="The plant's figures over time")
def plant(snapshot: ChosenRun) -> Response:
    """For the whole `plant` and each of its `areas`: shares in % by run, and flags by week."""
    history, clock = snapshot.contents.plant, snapshot.contents.clock
    areas = {name: course(its, clock) for name, its in by_area(history).items()}
    return JSONResponse({"plant": course(history, clock), "areas": areas})


@router.post("/loops/{name:path}/what-if", summary="Try settings on a loop's model")
def try_settings(name: str, trial: TriedSettings, here: Here, snapshot: ChosenRun) -> Response:
    """Gives `ms`, `iae` and other predictions, the safety check's `is_safe` and `objection`, the
    `cautions`, and the same figures for the `installed` and `proposed` settings. A setting that is
    left out stays as installed. Nothing is stored, and nothing is sent to the plant."""
    result = snapshot.result(name)
    if trial.rule:
        tried = what_if.with_rule(result, here.registry.create("rule", trial.rule))
    elif trial.speed is not None:
        tried = what_if.with_speed(result, trial.speed, here.registry)
    else:
        native = dict(zip(what_if.TERMS, trial.native or (), strict=False))
        tried = what_if.with_settings(
            result, native or trial.typed, bool(native), trial.setpoint_weight
        )
    display = {"display": what_if_display(tried)} if trial.display else {}
    return JSONResponse(what_if_json(tried) | display)


@router.get("/loops/{name:path}/trend", summary="A loop's stored samples")
def trend(
    name: str, here: Here, snapshot: ChosenRun, start: Moment = None, end: Moment = None
) -> Response:
    """Each signal's `time` and `value`, starting with the last sample before the stretch. Beyond
    10,000 samples `is_whole` is false, and only the peaks are given. While a run has the store,
    the answer is 503."""
    loop = snapshot.result(name).loop
    stretch = _stretch(Period(start=start, end=end), here, snapshot)
    clock = snapshot.contents.clock
    zone = {"zone": clock.zone_name(stretch.end), "offset": clock.offset(stretch.end)}
    return JSONResponse(trend_json(loop, _samples(here, loop, stretch), stretch) | zone)


@router.post("/loops/{name:path}/identify", summary="Identify a stretch of a loop's trend")
def identify(name: str, period: Period, here: Here, snapshot: ChosenRun) -> Response:
    """The document that `loopmon identify --json` prints. Nothing is stored."""
    result, stretch = snapshot.result(name), _stretch(period, here, snapshot)
    with _IDENTIFYING:
        tags = _samples(here, result.loop, stretch)
        found = identification_json(result.loop, tags, stretch, here.registry)
    return JSONResponse(found | {"tune_command": None} if result.unit_doubt else found)


@router.get("/loops/{name:path}", summary="One loop's result")
def one_loop(name: str, snapshot: ChosenRun) -> Response:
    """As in the list, and with all of the loop's `reviews`."""
    contents, name = snapshot.contents, snapshot.result(name).loop.name
    reviews = [review_as_json(review) for review in reversed(contents.reviews_of(name))]
    return JSONResponse(entry_json(contents.entry(name)) | {"reviews": reviews})


def _stretch(period: Period, here: Installation, snapshot: Snapshot) -> TrendSpan:
    window = snapshot.contents.run.window
    assert window
    try:
        start, end = (
            parse_moment(text, here.config.zone) if text else default
            for text, default in zip((period.start, period.end), window, strict=True)
        )
    except ValueError as error:
        raise InputError(str(error)) from None
    return TrendSpan(start, end)


def _samples(here: Installation, loop: Loop, stretch: TrendSpan) -> dict[str, Samples]:
    tags = {role: tag for role, tag in tags_of(here.config, loop).items() if role in ROLES}
    read = here.view.samples(set(tags.values()), stretch.start, stretch.end)
    return {role: read[tag] for role, tag in tags.items() if len(read[tag])}
