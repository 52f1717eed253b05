from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from benchmarks.harm import marks
from loopmon.api import Loop, Neighbours, Pid, Policy, Process, Samples
from loopmon.audit.fleet.auditing import Job, Parallelism
from loopmon.audit.fleet.likeness import moving_together
from loopmon.audit.fleet.order_of_work import comes_after, coordinated, in_order_of_work
from loopmon.audit.fleet.plant import audit_plant, with_neighbours
from loopmon.audit.fleet.sketch import Bins, Sketch
from loopmon.audit.result import LoopResult
from loopmon.control.limits import largest_change
from loopmon.testing.coupled import Member, Unit, simulate_unit, true_ms
from loopmon.testing.known_units import UnitKind
from loopmon.testing.simulator import simulate
from loopmon.trends.samples import Signals
from tests.scenarios import PROCESS, SOUND, audit, registry, sensitivity_peak, stepped

VALVE, VESSEL = Process.fopdt(1.0, 12.0, 6.0), Process.from_lags(1.0, (400.0, 60.0), 40.0)
STEPS = ((1500.0, 3.0), (10000.0, -3.0), (19000.0, 3.0))
LATER = tuple((time + 4000, size) for time, size in STEPS)


def cascade(master, slave):
    members = {
        "T": Member(master, STEPS, noise=0.03),
        "F": Member(slave, master="T", noise=0.03, load_wander=(0.05, 900)),
    }
    return Unit(members, {("F", "F"): VALVE}, 28800.0, 4.0, {("T", "F"): VESSEL})


def pair(first, second):
    members = {"A": Member(first, STEPS, noise=0.05), "B": Member(second, LATER, noise=0.05)}
    across = Process.fopdt(0.8, 70.0, 20.0)
    paths = {("A", "A"): PROCESS, ("B", "B"): PROCESS, ("A", "B"): across, ("B", "A"): across}
    return Unit(members, paths, 28800.0, 4.0)


def jobs_of(unit):
    signals = simulate_unit(unit)
    return [Job(Loop(name, settings=m.pid), signals[name]) for name, m in unit.members.items()]


def audited(unit):
    results = audit_plant(lambda: jobs_of(unit), registry(), Policy(), Parallelism(workers=1))
    return {result.loop.name: result for result in results}


def found(jobs):
    return {job.loop.name: job.loop.neighbours for job in with_neighbours(lambda: jobs)}


def test_the_true_ms_of_a_loop_on_its_own_is_the_usual_one():
    unit = Unit({"A": Member(SOUND)}, {("A", "A"): PROCESS}, 100.0, 1.0)
    assert true_ms(unit, {"A": SOUND})["A"] == pytest.approx(sensitivity_peak(PROCESS, SOUND), 1e-3)
    assert true_ms(unit, {"A": Pid(9.0, 68.0)})["A"] == float("inf")


def test_a_cascade_is_found_where_the_list_is_silent():
    near = found(jobs_of(cascade(Pid(2.0, 430.0), Pid(0.12, 12.0))))
    assert (near["F"].master, near["T"].slaves, near["T"].master) == ("T", ("F",), None)
    assert near["T"].slave_lag == pytest.approx(12 / 0.12, rel=0.25)
    assert near["F"].master_steps == pytest.approx([1772409600 + t for t, _ in STEPS], abs=4)


def test_a_slave_that_only_hears_its_masters_noise_shows_no_lag():
    members = {
        "T": Member(Pid(0.3, 4000.0), noise=0.1),
        "F": Member(Pid(0.01, 12.0), master="T", noise=0.3),
    }
    unit = replace(cascade(SOUND, SOUND), members=members)
    lags = [found(jobs_of(replace(unit, seed=seed)))["T"].slave_lag for seed in range(6)]
    assert lags == [None] * 6


@pytest.mark.parametrize(("shift", "master"), [(0.0, "L"), (0.3, None)])
def test_an_output_that_only_swings_with_a_setpoint_is_not_its_master(shift, master):
    time = np.arange(4320) * 20.0
    asked, output = (Samples.of(time, 50 + np.sin(time / 400 - lag)) for lag in (0.0, shift))
    jobs = [
        Job(Loop("L"), Signals(output, output)),
        Job(Loop("F"), Signals(asked, Samples.of(time, time), asked)),
    ]
    assert found(jobs)["F"].master == master


def test_the_list_outranks_the_data():
    master, slave = jobs_of(cascade(Pid(2.0, 430.0), Pid(0.9, 12.0)))
    listed = replace(slave, loop=replace(slave.loop, master="X"))
    assert found([master, listed])["F"].master == "X"


def test_interacting_loops_are_found_with_the_upsets_that_they_cause():
    near = found(jobs_of(pair(Pid(0.8, 68.0), Pid(0.8, 68.0))))
    assert (near["A"].interacting, near["B"].interacting) == (("B",), ("A",))
    assert len(near["A"].upsets) == len(LATER)


def test_unrelated_loops_are_not_linked_though_they_are_stepped_together():
    scenarios = [stepped(seed=seed, load_wander=(0.5, 300)) for seed in range(12)]
    scenarios += [replace(s, setpoint_steps=(), seed=s.seed + 50) for s in scenarios]
    near = found([Job(Loop(f"L{k}"), simulate(s)) for k, s in enumerate(scenarios)])
    assert not any(one.names or one.interacting for one in near.values())


def test_a_plant_too_large_to_hold_is_read_twice_with_the_same_result(monkeypatch):
    jobs = jobs_of(pair(SOUND, SOUND))
    held = found(jobs)
    monkeypatch.setattr("loopmon.audit.fleet.plant._MOST_KEPT", 10)
    assert found(jobs) == held


def test_a_master_is_not_made_faster_before_its_slow_slave():
    results = audited(cascade(Pid(0.25, 430.0), Pid(0.08, 12.0)))
    master, slave = results["T"], results["F"]
    assert (master.verdict, slave.verdict, master.retune) == ("sluggish", "sluggish", None)
    assert 1.5 < slave.retune.pid.ki / (0.08 / 12) <= 3.03
    assert [result.loop.name for result in in_order_of_work([master, slave])] == ["F", "T"]
    assert comes_after(master, ["X", "F"]) == ["F"]


def test_a_slow_loop_is_not_made_faster_while_its_neighbour_rings():
    results = audited(pair(Pid(0.2, 68.0), Pid(2.7, 68.0)))
    assert (results["A"].verdict, results["B"].verdict) == ("sluggish", "aggressive")
    assert results["A"].retune is None
    assert "B" in results["A"].action
    assert "interacts with A" in " ".join(results["B"].retune.cautions)


@pytest.mark.parametrize("kind", get_args(UnitKind))
def test_no_retune_harms_a_random_unit(kind):
    tallies = [marks(kind, seed, registry()) for seed in range(700, 705)]
    assert sum(tally["retunes"] for tally in tallies) >= 2
    assert not any(tally["harmful"] or tally["of those harmful"] for tally in tallies)


@pytest.mark.parametrize(("unseen", "given"), [(0, 5), (4, 3)])
def test_few_retunes_go_out_at_once_among_loops_too_slow_to_judge(unseen, given):
    def named(result, name):
        return replace(result, loop=Loop(name, neighbours=Neighbours(moves_with=("wild",))))

    slow, wild = audit(stepped(Pid(0.2, 68.0))), audit(stepped(Pid(2.8, 68.0)))
    quiet = replace(slow, verdict="unknown", retune=None, figures={"wanted_window": 1e6})
    plant = [named(wild, "wild"), *(named(slow, f"slow{k}") for k in range(4))]
    plant += [named(quiet, f"quiet{k}") for k in range(unseen)]
    retuned = {result.loop.name: result.retune for result in coordinated(plant) if result.retune}
    assert len(retuned) == given
    assert "wild" in retuned
    assert retuned["slow0"].pid.ki == pytest.approx(
        (0.2 / 68 * slow.retune.pid.ki) ** 0.5, rel=0.02
    )


def test_outputs_that_move_together_are_linked_in_a_large_area():
    random, bins = np.random.default_rng(0), Bins(0.0, 86400.0, 1440, True)
    outputs = random.normal(size=(450, 1440)).cumsum(axis=1)
    outputs[420] += 2 * np.roll(outputs[7], 2)
    linked = moving_together([Sketch(f"L{k}", "", None, bins, op) for k, op in enumerate(outputs)])
    assert {name: others for name, others in linked.items() if others} == {
        "L7": ["L420"],
        "L420": ["L7"],
    }


def test_unrelated_loops_are_not_linked_by_a_window_that_is_mostly_empty():
    def in_a_longer_window(seed):
        signals = simulate(stepped(seed=seed, load_wander=(1.0, 300.0), setpoint_steps=()))
        start, end = signals.pv.time[[0, -1]]
        return Job(Loop(f"L{seed}"), replace(signals, window=(end - 6 * (end - start), end)))

    assert not any(its.is_linked for its in found([*map(in_a_longer_window, range(30))]).values())


def among_unjudged_loops(result):
    loop = replace(result.loop, name="wild", neighbours=Neighbours(moves_with=("quiet",)))
    quiet = LoopResult(
        Loop("quiet"), "unknown", "", window=result.window, figures={"wanted_window": 1e7}
    )
    return {its.loop.name: its for its in coordinated([replace(result, loop=loop), quiet])}["wild"]


@pytest.mark.parametrize("kc", [2.4, 2.8, 3.1, 3.3])
def test_a_large_calming_is_never_given_whole_beside_a_loop_that_may_lean_on_it(kc):
    installed = Pid(kc, 68.0)
    alone = audit(stepped(installed))
    part = among_unjudged_loops(alone).retune.pid
    whole = largest_change(installed, alone.retune.pid)
    assert largest_change(installed, part) <= max(1.75, 1.02 * whole**0.5)
    assert sensitivity_peak(PROCESS, part) < 0.8 * sensitivity_peak(PROCESS, installed)


@pytest.mark.parametrize(("factor", "waits"), [(1.4, True), (6.0, False)])
def test_a_correction_waits_for_a_level_that_rings_at_about_its_period(factor, waits):
    ringing = audit(
        stepped(Pid(2.8, 68.0), setpoint_steps=(), duration=20000, load_wander=(1, 200)),
        kind="pressure",
    )
    (flag,) = (its for its in ringing.findings if its.verdict)
    slower = replace(flag, evidence={"ringing_period": factor * flag.evidence["ringing_period"]})
    loop = Loop("LIC", kind="level", neighbours=Neighbours(moves_with=("L",)))
    level = LoopResult(loop, "aggressive", "", findings=(slower,))
    after = {its.loop.name: its for its in coordinated([ringing, level])}["L"]
    assert ringing.retune
    assert (after.retune is None, "period of LIC" in after.action) == (waits, waits)


def test_sparse_loops_at_the_head_of_the_list_hide_no_link():
    jobs = jobs_of(cascade(Pid(2.0, 430.0), Pid(0.9, 12.0)))
    signals = jobs[0].signals
    few = signals.pv.take(np.linspace(0, len(signals.pv) - 1, 110).astype(int))
    sparse = Signals(few, Samples.of(few.time, np.zeros(len(few))))
    crowd = [Job(Loop(f"S{number}", "elsewhere"), sparse) for number in range(150)]
    alone, first = found(jobs), found([*crowd, *jobs])
    assert first["T"].slave_lag == pytest.approx(12 / 0.9, rel=0.25)
    assert first == alone | {job.loop.name: Neighbours() for job in crowd}
