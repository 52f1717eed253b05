"""Reading runs back."""

import json
import math
from collections.abc import Callable, Generator, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial

from duckdb import DuckDBPyConnection

from loopmon.audit.result import LoopResult
from loopmon.audit.thinned_trend import ThinnedTrend
from loopmon.store.database import shed_cache
from loopmon.store.packing import from_text, unpack
from loopmon.store.plant_history import read_plant_history
from loopmon.store.review_record import Review
from loopmon.store.reviews import read_reviews
from loopmon.store.runs import Night, Run, Upkeep
from loopmon.store.timelines import EARLIER, stored_timeline

HISTORY_RUNS = 90
"""How many runs back a loop's history reaches."""

OWNER = """coalesce((
    SELECT arg_min(renamed.loop, until) FROM rename_rows AS renamed WHERE renamed.attempt = $attempt
    AND formerly = result_rows.loop AND epoch(window_end) < until
), result_rows.loop)"""
"""The name that the loop of a row of `result_rows` has in the run of `$attempt`."""


@dataclass(frozen=True)
class Remarks:
    """The fields of a run that its column `remarks` holds."""

    stale: Mapping[str, str] = field(default_factory=dict)
    out_of_service: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    upkeep: Upkeep = field(default_factory=Upkeep)


def load_run(db: DuckDBPyConnection, run_id: str, known: Iterable[LoopResult] | None = None) -> Run:
    """Its results are not read where they are `known`, from having just been written."""
    [(attempt, start, end, started, finished, zone, problems, versions, settings)] = db.execute(
        """SELECT attempt, epoch_us(window_start), epoch_us(window_end), epoch_us(started),
        epoch_us(finished), timezone, problems, versions, settings FROM run_rows WHERE run = ?""",
        [run_id],
    ).fetchall()
    if known is None:
        details = db.execute("SELECT packed FROM details WHERE attempt = ?", [attempt])
        known = (unpack(packed, LoopResult) for (packed,) in details.fetchall())
    results = tuple(sorted(known, key=lambda result: result.loop.name))
    verdicts = db.execute(
        f"""SELECT {OWNER} AS owner, arg_max(verdict, window_end)
        FROM result_rows JOIN standing_runs USING (attempt)
        WHERE {EARLIER} GROUP BY owner ORDER BY owner""",
        {"attempt": attempt, "end": end},
    ).fetchall()
    histories = cache(partial(_histories, db, attempt, end))
    return Run(
        results,
        run_id,
        window=(start / 1e6, end / 1e6),
        started=started / 1e6,
        finished=finished / 1e6,
        timezone=zone,
        versions=json.loads(versions),
        settings=json.loads(settings),
        problems=tuple(problems),
        previous_verdicts=dict(verdicts),
        reviews=_reviews(db, attempt, {result.loop.name for result in results}),
        plant=cache(partial(read_plant_history, db, attempt, end)),
        timeline=lambda loop: stored_timeline(db, loop, end / 1e6),
        **vars(_remarks(db, run_id)),
        exhibit=partial(_thinned_trend, db, attempt),
        packed_trends=partial(_packed_trends, db, attempt),
        history=lambda loop: tuple(Night(*row) for row in json.loads(histories().get(loop, "[]"))),
    )


def last_upkeep(db: DuckDBPyConnection) -> tuple[str, Upkeep]:
    """The latest run's id and what it hands on."""
    query = "SELECT run, epoch(started) FROM standing_runs ORDER BY window_end DESC LIMIT 1"
    if not (rows := db.execute(query).fetchall()):
        return "", Upkeep()
    [(run_id, started)] = rows
    upkeep = _remarks(db, run_id).upkeep
    return run_id, replace(upkeep, first_started=upkeep.first_started or started)


def last_result(db: DuckDBPyConnection, loop: str) -> LoopResult | None:
    """Also of a loop that has since left the list."""
    rows = db.execute(
        """SELECT packed FROM details WHERE loop = $loop AND attempt = (
            SELECT arg_max(attempt, window_end) FROM result_rows JOIN standing_runs USING (attempt)
            WHERE loop = $loop
        )""",
        {"loop": loop},
    ).fetchall()
    return unpack(rows[0][0], LoopResult) if rows else None


def owner_of(db: DuckDBPyConnection, attempt: int) -> Callable[[str, float], str]:
    """From a loop's name at some time to the one that it has in the run of this attempt."""
    renames: dict[str, list[tuple[float, str]]] = {}
    for loop, formerly, until in db.execute(
        "SELECT loop, formerly, until FROM rename_rows WHERE attempt = ? ORDER BY until", [attempt]
    ).fetchall():
        renames.setdefault(formerly, []).append((until, loop))
    return lambda name, at: next((new for until, new in renames.get(name, ()) if at < until), name)


def former_names(db: DuckDBPyConnection) -> list[tuple[str, str]]:
    """Pairs of a former name and the one that took its place, the latest last."""
    query = "SELECT formerly, loop FROM rename_rows GROUP BY ALL ORDER BY max(attempt)"
    return db.execute(query).fetchall()


def _reviews(db: DuckDBPyConnection, attempt: int, listed: set[str]) -> tuple[Review, ...]:
    """Under a name that no loop has any more, a review is the renamed loop's whatever its date."""
    owner = owner_of(db, attempt)
    return tuple(
        replace(its, loop=owner(its.loop, its.made_at if its.loop in listed else -math.inf))
        for its in read_reviews(db)
    )


def _remarks(db: DuckDBPyConnection, run_id: str) -> Remarks:
    [(text,)] = db.execute("SELECT remarks FROM run_rows WHERE run = ?", [run_id]).fetchall()
    return from_text(text, Remarks)


def _thinned_trend(db: DuckDBPyConnection, attempt: int, loop: str) -> ThinnedTrend | None:
    rows = db.execute(
        "SELECT packed FROM exhibits WHERE attempt = ? AND loop = ?", [attempt, loop]
    ).fetchall()
    return unpack(rows[0][0], ThinnedTrend) if rows else None


def _packed_trends(
    db: DuckDBPyConnection, attempt: int
) -> Generator[tuple[str, bytes], None, None]:
    with db.cursor() as rows:  # the caller may ask other things of `db` meanwhile
        rows.execute("SELECT loop, packed FROM exhibits WHERE attempt = ?", [attempt])
        while batch := rows.fetchmany(100):
            yield from batch
            shed_cache(db)


def _histories(db: DuckDBPyConnection, attempt: int, end: int) -> dict[str, str]:
    """Each loop's nights as JSON, which takes a fraction of the memory of their objects."""
    rows = db.execute(
        f"""WITH nights AS (
            SELECT attempt, run, epoch(window_end) AS moment, window_end FROM run_rows
            WHERE attempt = $attempt OR ({EARLIER} AND NOT is_set_aside)
            ORDER BY moment DESC LIMIT {HISTORY_RUNS}
        )
        SELECT {OWNER}, json_array(run, moment, verdict, iae_ratio, ms, gain, kc, ti, td, has_data)
        FROM result_rows JOIN nights USING (attempt) ORDER BY moment""",
        {"attempt": attempt, "end": end},
    )
    # DuckDB cannot spill a list aggregate, and 5,000 loops' would pass its memory limit.
    nights: dict[str, list[str]] = {}
    while batch := rows.fetchmany(10_000):
        for loop, night in batch:
            nights.setdefault(loop, []).append(night)
    return {loop: f"[{','.join(its)}]" for loop, its in nights.items()}
