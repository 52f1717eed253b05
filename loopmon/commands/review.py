"""Recording what engineers say about loops, and listing what awaits them."""

import getpass
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from difflib import get_close_matches

from loopmon.api import InputError, Pid
from loopmon.audit.result import LoopResult
from loopmon.config.durations import iso_utc, parse_duration, parse_moment
from loopmon.config.tables import Config
from loopmon.plant.loop_list import check_loop_list
from loopmon.plant.tags import tag_key
from loopmon.report.ranking import ranked
from loopmon.report.terminal.reviews import ReviewedLoop
from loopmon.store import Store
from loopmon.store.recall import former_names
from loopmon.store.review_record import Action, Review
from loopmon.store.reviews import add_reviews, standing_reviews
from loopmon.wording import some_of


@dataclass(frozen=True)
class TypedReview:
    """A review as it is typed. `who` defaults to the login name and `when` to now."""

    action: Action
    note: str = ""
    who: str | None = None
    when: str | None = None
    until: str | None = None
    settings: Pid | None = None


def record(config: Config, names: Sequence[str], remark: TypedReview) -> list[Review]:
    """Review all of the loops or none. A store that is held elsewhere takes the reviews later."""
    if remark.action == "noted" and not remark.note.strip():
        raise InputError("--note is empty; write the note in quotes")
    made_at = _moment(remark.when, config)
    today = datetime.fromtimestamp(made_at, config.zone).date()
    until = None if remark.until is None else _snooze_end(remark.until, today)
    who, note = _storable(remark.who or _login_name()), _storable(remark.note)
    listed = list(check_loop_list(config.loops, config.systems).loops)
    with _open(config) as store:
        try:
            loops = _known(names, listed)
        except InputError:  # its row may be gone or broken since the run
            loops = _known(names, [*store.loop_names(), *listed])
        reviews = [
            Review(loop, remark.action, who, made_at, note, until, remark.settings)
            for loop in loops
        ]
        add_reviews(store.connection, reviews)
    return reviews


def awaiting(
    config: Config,
    names: Sequence[str] = (),
    show_all: bool = False,
    on_note: Callable[[str], None] = lambda _: None,
) -> list[ReviewedLoop]:
    """The named loops, also by a former name or after they have left the list; or else those of
    the latest run that are flagged or were just retuned.

    Snoozed loops and false alarms are left out unless named, or with `show_all`.
    """
    with _open(config, read_only=True) as store:
        run = store.load_run()
        standing = standing_reviews(run, time.time())
        present = [result.loop.name for result in run.results]
        renamed = {old: new for old, new in former_names(store.connection) if new in present}
        wanted = _known(names, [*store.loop_names(), *present]) if names else []
        wanted = [name if name in present else renamed.get(name, name) for name in wanted]
        gone = [store.last_result(name) for name in wanted if name not in present]
    if stale := [name for name in run.stale if name in wanted or not wanted]:
        on_note(
            f"the latest run had no fresh data for {some_of(stale)}, "
            "so flags may be missing or out of date"
        )
    entries = []
    for result in (*ranked(run.results), *map(_as_gone, filter(None, gone))):
        name = result.loop.name
        review = standing.get(name)
        is_open = (result.flagged or result.follow_up) and (
            show_all or not (review and review.silences)
        )
        if name in wanted or (is_open and not wanted):
            history = tuple(its for its in run.reviews if its.loop == name)
            entries.append(ReviewedLoop(result, review, history))
    return entries


def _as_gone(result: LoopResult) -> LoopResult:
    day = f", of {iso_utc(result.window.end)[:10]}" if result.window else ""
    return replace(
        result, reason=f"It is no longer audited. Its last verdict{day}: {result.reason}"
    )


def _open(config: Config, read_only: bool = False) -> Store:
    if not config.store.exists():
        raise InputError(f"{config.store} does not exist yet; make it with loopmon run")
    return Store(config.store, read_only)


def _known(names: Sequence[str], loops: Sequence[str]) -> list[str]:
    by_key = {tag_key(loop): loop for loop in loops}
    for name in names:
        if tag_key(name) not in by_key:
            close = get_close_matches(tag_key(name), by_key, 1)
            hint = f"did you mean {by_key[close[0]]!r}?" if close else "see the loop list"
            raise InputError(f"there is no loop {name!r}; {hint}")
    return list(dict.fromkeys(by_key[tag_key(name)] for name in names))


def _moment(when: str | None, config: Config) -> float:
    if when is None:
        return time.time()
    try:
        moment = parse_moment(when, config.zone)
    except ValueError as error:
        raise InputError(f"--when: {error}") from None
    if moment > time.time():
        raise InputError(f"--when: {when!r} is in the future; give a past time, or leave it out")
    with suppress(ValueError):  # a bare date means that working day, after its night's run
        noon = f"{date.fromisoformat(when.strip())}T12:00"
        return min(parse_moment(noon, config.zone), time.time())
    return moment


def _snooze_end(text: str, today: date) -> date:
    until = None
    with suppress(ValueError):
        until = today + timedelta(seconds=parse_duration(text))
    with suppress(ValueError):
        until = date.fromisoformat(text.strip())
    if until is None or until <= today:
        example = today + timedelta(weeks=2)
        raise InputError(f"--snooze: {text!r} is no later day; write it as {example}, 14d or 2w")
    return until


def _login_name() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):
        raise InputError("the login name is not known; give your name with --who") from None


def _storable(text: str) -> str:
    """A terminal in another encoding hands over bytes that are no text; they stay legible."""
    return text.encode("utf-8", "backslashreplace").decode().strip()
