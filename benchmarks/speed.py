"""Speed and memory, each beside its yardstick in the same run: python -m benchmarks.speed."""

import shutil
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import duckdb
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.fleets import recipes
from benchmarks.measuring import LOOPMON, Cost, cpu_of, wall_of
from benchmarks.nights import NightCost, Plant, filled_plant, usual_plant
from loopmon.api import Batch
from loopmon.audit.plugins.registry import Registry
from loopmon.store import Store
from loopmon.testing.known_loops import make_loop
from loopmon.testing.plant import write_plant

_PARTS = ("audit", "load", "night", "usual", "start")
_TURNS = 6


def report(what: str, figure: float, target: str, detail: str = "") -> None:
    click.echo(f"{what:50} {figure:7.3f}   target {target:9} {detail}")


def best_of(repeats: int, measure: Callable[[], float]) -> float:
    return min(measure() for _ in range(repeats))


def audit(scratch: Path, fleet: Path | None) -> None:
    from sippy_unipi import system_identification

    if fleet is None:
        write_plant(scratch, [make_loop(recipe) for recipe in recipes(120, 0, 10.0, 43200.0)])
    exports = fleet / "trends" if fleet else scratch / "exports"
    files = sorted(exports.glob("*.csv"))
    command = (*LOOPMON, "audit", exports, "--loops", exports.parent / "loops.csv", "--json")

    def fit(path: Path) -> float:
        signals = pd.read_csv(path)[["pv", "op"]].apply(pd.to_numeric, errors="coerce")
        pv, op = signals.interpolate(limit_direction="both").to_numpy().T
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            started = time.process_time()
            system_identification(
                pv, op, "ARMAX", centering="MeanVal", ARMAX_orders=[2, 2, 2, 0], ARMAX_mod="ILLS"
            )
            return time.process_time() - started

    cpu_of(*command)  # the first run after installing compiles
    ours = theirs = 0.0
    for turn in range(_TURNS):  # in turns, since the machine's speed drifts
        ours += cpu_of(*command, "--workers", 1) / len(files) / _TURNS
        theirs += sum(map(fit, files[turn::_TURNS])) / len(files)
    detail = f"{1000 * ours:.0f} ms against {1000 * theirs:.0f} ms of CPU a loop"
    report("whole audit / ARMAX fit alone", ours / theirs, "<= 0.20", detail)


def load(scratch: Path) -> None:
    rows, export, database = 1_000_000, scratch / "FIC1.csv", scratch / "db" / "load.duckdb"
    values = 50 + np.random.default_rng(0).standard_normal((rows, 3)).cumsum(axis=0) / 100
    frame = pd.DataFrame(values.round(3), columns=["sp", "pv", "op"])
    frame.insert(0, "time", pd.date_range("2026-03-02", periods=rows, freq="s"))
    frame.to_csv(export, index=False, date_format="%Y-%m-%dT%H:%M:%SZ")
    historian = Registry().create("historian", "files", {"path": export})

    def bare() -> None:
        with duckdb.connect(database) as connection:
            connection.execute("CREATE TABLE t AS FROM read_csv(?)", [str(export)])

    def ours() -> None:
        with Store(database) as store:
            for batch in historian.read(["FIC1.SP", "FIC1.PV", "FIC1.OP"], 0.0, 2e9):
                assert isinstance(batch, Batch), batch
                store.add_samples("plant", batch.tag, batch.samples, batch.complete_until)

    def timed(work: Callable[[], None]) -> float:
        shutil.rmtree(database.parent, ignore_errors=True)
        database.parent.mkdir()
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    fast, slow = best_of(5, lambda: timed(bare)), best_of(5, lambda: timed(ours))
    report("CSV into the store / bare read_csv", slow / fast, "<= 2", f"{slow:.2f} s for 1M rows")


def one_and_two(plant: Plant) -> tuple[NightCost, NightCost]:
    """The means of four nights each with one worker and with two, in an order that cancels a drift
    in the machine's speed."""
    nights: dict[int, list[NightCost]] = {1: [], 2: []}
    for workers in (2, 1, 1, 2, 1, 2, 2, 1):
        nights[workers].append(plant.night(workers))

    def mean(costs: list[NightCost]) -> NightCost:
        wall, cpu, audit = np.mean([(its.wall, its.cpu, its.audit) for its in costs], axis=0)
        return NightCost(wall, cpu, max(its.memory for its in costs), audit)

    return mean(nights[1]), mean(nights[2])


def night(scratch: Path, count: int) -> None:
    plant = filled_plant(scratch / "fleet", count, 24)
    one, two = one_and_two(plant)
    detail = f"{plant.bytes_per_sample:.1f} bytes a stored sample"
    report(f"{count:,} loops by 24 h at 5 s, minutes", two.wall / 60, "3 a 1,000", detail)
    report("  memory of all processes, GB", two.memory / 1e9, "<= 2")
    report("  one worker / two, auditing", one.audit / two.audit, ">= 1.7")
    report("  the same with start-up and report", one.wall / two.wall, ">= 1.7", _shares(one, two))
    shutil.rmtree(plant.folder)
    tenth = filled_plant(scratch / "tenth", count // 10, 24).night(2)
    detail = f"{tenth.cpu:.0f} s of CPU and {tenth.memory / 1e9:.2f} GB for a tenth"
    report("  time / that of a tenth of the loops", two.wall / tenth.wall, "<= 12", detail)
    day = filled_plant(scratch / "day", 100, 24).night(2)
    days = filled_plant(scratch / "days", 100, 240).night(2)
    detail = f"{days.cpu:.0f} s of CPU and {days.memory / 1e9:.2f} GB"
    report("100 loops by 240 h / by 24 h", days.wall / day.wall, "<= 12", detail)


def usual(scratch: Path, count: int) -> None:
    plant = usual_plant(scratch / "usual", count)
    one, two = one_and_two(plant)
    report(f"{count:,} loops, most quiet and with models, minutes", two.wall / 60, "3 a 1,000")
    report("  memory of all processes, GB", two.memory / 1e9, "<= 2")
    report("  one worker / two, the whole night", one.wall / two.wall, ">= 1.7", _shares(one, two))


def _shares(one: Cost, two: Cost) -> str:
    """Where a second worker's gain is lost: to idle cores, or to more CPU time in all."""
    return f"{two.cpu / two.wall:.2f} cores busy; {two.cpu:.0f} s of CPU against {one.cpu:.0f} s"


def start() -> None:
    ours = best_of(15, lambda: wall_of(*LOOPMON, "--help"))
    bare = best_of(15, lambda: wall_of(sys.executable, "-c", "import click"))
    report("loopmon --help / import click", ours / bare, "<= 3", f"{1000 * ours:.0f} ms")


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(_PARTS))
@click.option(
    "--fleet",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder with trends/ and loops.csv for the audit part; by default one is simulated.",
)
@click.option("--loops", default=1000, show_default=True, help="The size of the night's fleet.")
def main(parts: tuple[str, ...], fleet: Path | None, loops: int) -> None:
    """Measure the named PARTS, or all of them. Use an otherwise idle machine."""
    if loops % 1000:
        raise click.BadParameter("give a multiple of 1000", param_hint="--loops")
    for part in parts or _PARTS:
        with TemporaryDirectory() as folder:
            measure = {
                "audit": lambda: audit(Path(folder), fleet),
                "load": lambda: load(Path(folder)),
                "night": lambda: night(Path(folder), loops),
                "usual": lambda: usual(Path(folder), loops),
                "start": start,
            }
            measure[part]()


if __name__ == "__main__":
    main()
