"""The API's reviews."""

import time
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from typing import Annotated, Any, Literal

from fastapi import APIRouter
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from loopmon.commands.what_if import TERMS, typed_pid
from loopmon.config.durations import parse_duration, parse_moment
from loopmon.errors import InputError
from loopmon.report.json_report import Json
from loopmon.report.terminal.reviews import review_as_json
from loopmon.store.review_record import Action, Review
from loopmon.web.access.users import User
from loopmon.web.addresses import LoopRoute
from loopmon.web.routes.needs import Engineer, Here, Installation

router = APIRouter(prefix="/api/v1", tags=["Reviews"], route_class=LoopRoute)

_ACTIONS: dict[str, Action] = {
    "ack": "acknowledged",
    "snooze": "snoozed",
    "false_alarm": "false_alarm",
    "retuned": "retuned",
    "reopen": "reopened",
    "note": "noted",
}
_ALSO_WRITTEN = {stored: word for word, stored in _ACTIONS.items()} | {
    "acknowledge": "ack",
    "false-alarm": "false_alarm",
}


def _one_spelling(word: Any) -> Any:
    return _ALSO_WRITTEN.get(word, word) if isinstance(word, str) else word


class Remark(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        json_schema_extra={"examples": [{"action": "ack", "note": "Valve is on order"}]},
    )

    action: Annotated[
        Literal["ack", "snooze", "false_alarm", "retuned", "reopen", "note"],
        BeforeValidator(_one_spelling),
    ] = Field(description="ack, snooze, false_alarm, retuned, reopen or note")
    note: str | None = Field(None, max_length=4000, description="Free text")
    until: str | None = Field(None, max_length=40, description="A snooze's end: a date, or 2w")
    when: str | None = Field(
        None,
        max_length=40,
        description="When it happened, in the plant's time zone; now by default",
    )
    who: str | None = Field(
        None, max_length=100, description="Who says so. With sign-in it is always the account"
    )
    native: tuple[float, float | None, float | None] | None = Field(
        None, description="For a retune, the P, I and D entered, as the loop's system takes them"
    )
    setpoint_weight: float | None = Field(
        None, ge=0, le=1, description="With those, the setpoint weight; as installed by default"
    )


class BulkRemark(Remark):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"loops": ["FIC108"], "action": "snooze", "until": "2w"}]}
    )

    loops: list[str] = Field(min_length=1, description="The loops' names")


@router.get("/reviews", summary="Every review")
def all_reviews(here: Here) -> Json:
    """Oldest first, each with its `loop`, `action`, `who`, `made_at`, `note` and `until`."""
    return {"reviews": [review_as_json(review) for review in here.view.reviews]}


@router.post("/reviews", summary="Review several loops")
def review_several(remark: BulkRemark, user: Engineer, here: Here) -> Json:
    """Records the same review for all of the loops, or for none. It needs the engineer role."""
    return {"reviews": [review_as_json(its) for its in _record(here, user, remark.loops, remark)]}


@router.get("/loops/{name:path}/reviews", summary="A loop's reviews")
def reviews_of(name: str, here: Here) -> Json:
    """Oldest first."""
    snapshot = here.view.snapshot()
    reviews = snapshot.contents.reviews_of(snapshot.result(name).loop.name)
    return {"reviews": [review_as_json(review) for review in reversed(reviews)]}


@router.post("/loops/{name:path}/reviews", summary="Review a loop")
def review_one(name: str, remark: Remark, user: Engineer, here: Here) -> Json:
    """Records a review, also while a run is under way. It needs the engineer role."""
    return review_as_json(_record(here, user, [name], remark)[0])


def _record(here: Installation, user: User, names: list[str], remark: Remark) -> list[Review]:
    snapshot, action = here.view.snapshot(), _ACTIONS[remark.action]
    results = {result.loop.name: result for result in map(snapshot.result, names)}
    note = (remark.note or "").strip()
    if action == "noted" and not note:
        raise InputError("the note is empty; write something")
    if action == "snoozed" and not remark.until:
        raise InputError('a snooze needs an end; give "until" as a date, or as a time such as 2w')
    if action != "snoozed" and remark.until:
        raise InputError('"until" goes only with a snooze')
    settings = None
    if remark.native:
        if action != "retuned" or len(results) > 1:
            raise InputError("settings go only with the retune of one loop")
        [result] = results.values()
        settings = typed_pid(result, dict(zip(TERMS, remark.native, strict=True)), native=True)
    if remark.setpoint_weight is not None:
        if settings is None:
            raise InputError("a setpoint weight goes with the P, I and D settings; give them too")
        settings = replace(settings, setpoint_weight=remark.setpoint_weight)
    who = user.name if user.is_verified else (remark.who or "").strip() or user.name
    made_at = round(_moment(remark.when, here), 3)  # as the store gives it back
    until = (
        _snooze_end(remark.until, snapshot.contents.clock.day(made_at)) if remark.until else None
    )
    reviews = [Review(loop, action, who, made_at, note, until, settings) for loop in results]
    here.view.add_reviews(reviews)
    return reviews


def _moment(when: str | None, here: Installation) -> float:
    try:
        moment = parse_moment(when, here.config.zone) if when else time.time()
    except ValueError as error:
        raise InputError(f"when: {error}") from None
    if moment > time.time():
        raise InputError(f"when: {when!r} is in the future; give a past time, or leave it out")
    return moment


def _snooze_end(text: str, today: date) -> date:
    for read in (date.fromisoformat, lambda its: today + timedelta(seconds=parse_duration(its))):
        with suppress(ValueError):
            if (until := read(text.strip())) > today:
                return until
    raise InputError(f"until: {text!r} is no later day; write it as {today + timedelta(14)} or 2w")
