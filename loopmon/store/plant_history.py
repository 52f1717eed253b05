"""The whole plant over the runs: each area's figures, every flag's life, and the verified fixes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from loopmon.api import Topic
from loopmon.control.arrays import Flags

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

MERELY_QUIET: tuple[Topic, ...] = ("no_excitation", "no_model")
"""The topics of a loop whose data is good, but says nothing of its tuning. A fault shows without
any excitation, so such a night is proof enough that one is gone."""

_UNLISTED, _UNTOLD, _QUIET, _OK, _TUNING, _FAULT = range(6)
_ROWS = """nights AS (
    SELECT attempt, epoch(window_end) AS moment,
        row_number() OVER (ORDER BY window_end) - 1 AS night
    FROM standing_runs
    WHERE attempt = $attempt OR (is_delivered AND window_end < make_timestamp($end))
), seen AS (FROM result_rows JOIN nights USING (attempt))"""
_NAMES = """names AS (
    SELECT loop, coalesce(arg_max(area, night), '') AS area,
        row_number() OVER (ORDER BY loop) - 1 AS place
    FROM seen GROUP BY loop
)"""


@dataclass(frozen=True, slots=True)
class AreaNight:
    """One area in the run whose window ended at `end`. `automatic` and `at_limit` are sums of
    shares of the window, over the `timed` and the `limited` loops that have such a figure."""

    end: float
    area: str
    loops: int
    healthy: int
    flagged: int
    timed: int = 0
    automatic: float = 0.0
    limited: int = 0
    at_limit: float = 0.0


@dataclass(frozen=True, slots=True)
class Flag:
    """From the first run that flagged a loop to the first that cleared it, if one has. A flag
    also ends when its loop leaves the list, and `is_withdrawn` then: that is no fix."""

    loop: str
    area: str
    opened: float
    closed: float | None = None
    is_withdrawn: bool = False


@dataclass(frozen=True, slots=True)
class VerifiedFix:
    """A retune that a later run found to be an improvement, with the IAE where it is known."""

    loop: str
    area: str
    verified: float
    iae_before: float | None = None
    iae_after: float | None = None

    @property
    def cut(self) -> float | None:
        """The share of the error that is gone."""
        return 1 - self.iae_after / self.iae_before if self.iae_before and self.iae_after else None


@dataclass(frozen=True)
class PlantHistory:
    """Each part comes oldest first."""

    nights: tuple[AreaNight, ...] = ()
    flags: tuple[Flag, ...] = ()
    fixes: tuple[VerifiedFix, ...] = ()


def read_plant_history(db: "DuckDBPyConnection", attempt: int, end: int) -> PlantHistory:
    """Up to the run of this `attempt`, whose window ends at `end` microseconds."""
    run = {"attempt": attempt, "end": end}
    areas = db.execute(
        f"""WITH {_ROWS} SELECT moment, coalesce(area, '') AS place, count(*),
            count_if(verdict = 'ok'), count_if(flagged),
            count(manual_share), coalesce(sum(1 - manual_share), 0),
            count(saturated_share), coalesce(sum(saturated_share), 0)
        FROM seen GROUP BY moment, place ORDER BY moment, place""",
        run,
    ).fetchall()
    fixes = db.execute(
        f"""WITH {_ROWS} SELECT loop, coalesce(area, ''), moment, fixed_iae_before, fixed_iae_after
        FROM seen WHERE is_fixed ORDER BY moment, loop""",
        run,
    ).fetchall()
    return PlantHistory(
        tuple(AreaNight(*row) for row in areas),
        _flags(db, run),
        tuple(VerifiedFix(*row) for row in fixes),
    )


def _flags(db: "DuckDBPyConnection", run: dict[str, int]) -> tuple[Flag, ...]:
    """A night that cannot tell neither opens a flag nor closes one."""
    ends, loops, states = _states(db, run)
    latest, opened = np.full(len(loops), _OK, np.int8), np.zeros(len(loops))

    def flags_of(chosen: Flags, closed: float | None, is_withdrawn: bool = False) -> list[Flag]:
        places = np.flatnonzero(chosen).tolist()
        return [Flag(*loops[k], float(opened[k]), closed, is_withdrawn) for k in places]

    flags = []
    for end, tonight in zip(ends, states, strict=True):
        is_open = latest > _OK
        closes = is_open & ((tonight == _OK) | ((tonight == _QUIET) & (latest == _FAULT)))
        leaves = is_open & (tonight == _UNLISTED)
        flags += flags_of(closes, end) + flags_of(leaves, end, is_withdrawn=True)
        opened[~is_open & (tonight > _OK)] = end
        latest[closes | leaves] = _OK
        np.copyto(latest, tonight, where=tonight > _OK)
    flags += flags_of(latest > _OK, None)
    return tuple(sorted(flags, key=lambda flag: (flag.opened, flag.loop)))


def _states(
    db: "DuckDBPyConnection", run: dict[str, int]
) -> tuple[list[float], list[tuple[str, str]], NDArray[np.int8]]:
    """The nights' ends, the loops with their areas, and a table of what each night found. A
    renamed loop's nights are all under its present name."""
    nights = db.execute(f"WITH {_ROWS} SELECT moment FROM nights ORDER BY night", run).fetchall()
    ends = [end for (end,) in nights]
    loops = db.execute(
        f"WITH {_ROWS}, {_NAMES} SELECT loop, area FROM names ORDER BY place", run
    ).fetchall()
    cells: dict[str, Any] = db.execute(
        f"""WITH {_ROWS}, {_NAMES},
        quiet AS (SELECT DISTINCT attempt, loop, true AS is_quiet FROM finding_rows
            WHERE coalesce(topic, code) IN {MERELY_QUIET})  -- older rows have no topic
        SELECT night, place, CASE WHEN verdict = 'fault' THEN {_FAULT} WHEN flagged THEN {_TUNING}
            WHEN verdict = 'ok' THEN {_OK} WHEN is_quiet THEN {_QUIET} ELSE {_UNTOLD} END AS state
        FROM seen JOIN names USING (loop) LEFT JOIN quiet USING (attempt, loop)""",
        run,
    ).fetchnumpy()
    night, stored_place = np.asarray(cells["night"]), np.asarray(cells["place"])
    places = {name: place for place, (name, _) in enumerate(loops)}
    owners = np.tile(np.arange(len(loops)), (len(ends), 1))
    for loop, formerly, until in db.execute(
        "SELECT loop, formerly, until FROM rename_rows WHERE attempt = ? ORDER BY until DESC",
        [run["attempt"]],
    ).fetchall():
        if loop in places and formerly in places:
            owners[np.array(ends) < until, places[formerly]] = places[loop]
    states = np.full(owners.shape, _UNLISTED, np.int8)
    states[night, owners[night, stored_place]] = cells["state"]
    return ends, loops, states
