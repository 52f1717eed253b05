"""A whole night's run on a filled store."""

import os
import shutil
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.fleets import recipes
from benchmarks.measuring import LOOPMON, Cost, cost_of, wall_of
from loopmon.api import Loop, Samples
from loopmon.config.durations import iso_utc
from loopmon.store import Store
from loopmon.testing.known_loops import Recipe, make_loop
from loopmon.testing.plant import write_loop_list
from loopmon.testing.simulator import MARCH_2026, simulate
from loopmon.trends.samples import Signals

_DAY = 86_400.0
_ROLES = ("pv", "op", "sp", "mode")
_USUAL_DAY = {
    "quiet": 0.72, "steps": 0.08, "cascade": 0.08, "stiction": 0.04, "disturbed": 0.04,
    "manual": 0.04,
}  # fmt: skip
_USUAL_TUNING = {"sound": 0.75, "sluggish": 0.17, "aggressive": 0.08}
_LOOPS_AN_AREA = 50
_DISTINCT = 100  # loops that are simulated; a larger fleet repeats them under other names
_CONFIGURATION = """\
[sources.plant]
historian = "files"
path = "."

[audit]
window = "{hours}h"
end = "newest"
"""


@dataclass(frozen=True)
class NightCost(Cost):
    """`audit` is the seconds from stored samples to stored results: what the workers share."""

    audit: float


@dataclass(frozen=True)
class Plant:
    folder: Path
    bytes_per_sample: float

    def night(self, workers: int) -> NightCost:
        """From store to finished report, on a copy so that no run remembers another."""
        copy = shutil.copytree(self.folder, self.folder.with_name("night"))
        try:
            with (copy / "loopmon.duckdb").open("r+b") as file:
                os.fsync(file.fileno())  # or the run would wait for the copy to reach the disk
            config = copy / "loopmon.toml"
            cost = cost_of(*LOOPMON, "run", "-c", config, "--no-pull", "--workers", workers)
            with Store(copy / "loopmon.duckdb") as store:
                run = store.load_run()
            return NightCost(cost.wall, cost.cpu, cost.memory, run.finished - run.started)
        finally:
            shutil.rmtree(copy)


def filled_plant(folder: Path, count: int, hours: int) -> Plant:
    """`count` loops in one area, with every tag logged every 5 s. Two in three are excited."""
    known = map(make_loop, recipes(_DISTINCT, 0, 5.0, hours * 3600.0))
    return _plant(folder, count, hours, ((its.loop, [simulate(its.scenario)]) for its in known))


def usual_plant(folder: Path, count: int) -> Plant:
    """A second night. The first has learnt the loops' models, and now most hold one setpoint.

    No two loops of an area are alike. Setpoints and modes are stored when they change.
    """
    random = np.random.default_rng(0)

    def two_days(number: int, recipe: Recipe) -> tuple[Loop, list[Signals]]:
        story = random.choice(list(_USUAL_DAY), p=list(_USUAL_DAY.values()))
        tuning = random.choice(list(_USUAL_TUNING), p=list(_USUAL_TUNING.values()))
        recipe = replace(recipe, story=str(story), tuning=str(tuning))
        first, second = make_loop(replace(recipe, story="steps")), make_loop(recipe).scenario
        second = replace(second, start=second.start + _DAY, seed=second.seed + 1)
        days = [simulate(scenario) for scenario in (first.scenario, second)]
        days = [replace(day, sp=_on_change(day.sp), mode=_on_change(day.mode)) for day in days]
        return replace(first.loop, area=f"Unit {number // _LOOPS_AN_AREA}"), days

    plant = _plant(
        folder, count, 24, map(two_days, range(_DISTINCT), recipes(_DISTINCT, 0, 5.0, _DAY))
    )
    first_night = ("--no-pull", "--until", iso_utc(MARCH_2026 + _DAY))
    wall_of(*LOOPMON, "run", "-c", folder / "loopmon.toml", *first_night)
    shutil.rmtree(folder / "reports")
    return plant


def _on_change(samples: Samples) -> Samples:
    values = samples.value if samples.text is None else samples.text
    return samples.take(np.append(True, values[1:] != values[:-1]))


def _plant(
    folder: Path, count: int, hours: int, distinct: Iterable[tuple[Loop, list[Signals]]]
) -> Plant:
    """Each day's samples lie together in the store, as nightly pulls leave them."""
    folder.mkdir()
    copies = [
        (replace(loop, name=f"{loop.name}-{copy}", area=loop.area and f"{loop.area}-{copy}"), days)
        for loop, days in distinct
        for copy in range(count // _DISTINCT)
    ]
    stored = 0
    with Store(folder / "loopmon.duckdb") as store:
        for day, (loop, days), role in product(range(len(copies[0][1])), copies, _ROLES):
            samples = getattr(days[day], role)
            store.add_samples("plant", f"{loop.name}.{role.upper()}", samples)
            stored += len(samples)
    write_loop_list(folder / "loops.csv", [loop for loop, _ in copies])
    (folder / "loopmon.toml").write_text(_CONFIGURATION.format(hours=hours))
    return Plant(folder, (folder / "loopmon.duckdb").stat().st_size / stored)
