"""Levels among other loops: the rate from their flows, and a retune that keeps the period."""

import re
from dataclasses import replace

import numpy as np
import pytest

from loopmon.api import Loop, Neighbours, Pid, Policy, Process, Samples
from loopmon.audit.fleet.auditing import Job, Parallelism
from loopmon.audit.fleet.order_of_work import coordinated
from loopmon.audit.fleet.plant import audit_plant, with_neighbours
from loopmon.audit.judging import examine
from loopmon.audit.plugins.guard import Guard
from loopmon.audit.retuning.rolling import rolls_among_others, seek_damping
from loopmon.testing.coupled import Member, Unit, simulate_unit, true_ms
from loopmon.testing.simulator import Scenario, simulated_case
from loopmon.trends.samples import Signals
from tests.scenarios import registry, sensitivity_peak

RATE = 2e-4
VALVE, FLOW = Process.fopdt(1.0, 12.0, 6.0), Pid(0.3, 12.0)
FILLS, DRAINS = (Process.integrating(rate, 10.0) for rate in (RATE, -RATE))
ROLLING, SLOW = Pid(0.6, 500.0), Pid(0.6, 30000.0)


def vessel(pid, seed=0, unmeasured=0.0):
    """LIC1 sets the feed FIC1, and FIC2 draws off whatever the next unit happens to take."""
    members = {
        "LIC1": Member(pid, noise=0.1),
        "FIC1": Member(FLOW, master="LIC1", noise=0.1),
        "FIC2": Member(Pid(0.01, 600.0), noise=0.1, load_wander=(2.0, 3000.0)),
        "FIC3": Member(Pid(0.01, 600.0), noise=0.1, load_wander=(2.0, 3000.0)),
    }
    paths = {(name, name): VALVE for name in ("FIC1", "FIC2", "FIC3")}
    carried = {("LIC1", "FIC1"): FILLS, ("LIC1", "FIC2"): DRAINS}
    if unmeasured:
        carried["LIC1", "FIC3"] = DRAINS.scaled(unmeasured)
    return Unit(members, paths, 86400.0, 20.0, carried, seed)


def jobs_of(unit, without=()):
    signals = simulate_unit(unit)
    kinds = {"L": "level", "F": "flow"}
    return [
        Job(Loop(name, kind=kinds[name[0]], settings=its.pid, master=its.master), signals[name])
        for name, its in unit.members.items()
        if name not in without
    ]


def level_among(jobs):
    return next(with_neighbours(lambda: jobs)).loop.neighbours


def audited(jobs):
    results = audit_plant(lambda: jobs, registry(), Policy(), Parallelism(workers=1))
    return {result.loop.name: result for result in results}


@pytest.mark.parametrize("pid", [ROLLING, SLOW, Pid(8.0, 2500.0)])
@pytest.mark.parametrize("seed", range(4))
def test_the_rate_follows_from_the_flows_whatever_the_tuning(pid, seed):
    found = level_among(jobs_of(vessel(pid, seed)))
    least, most = found.fill_rate
    assert found.balances_with == "FIC2"
    assert RATE / 2 < least < RATE < most < 4 * RATE


def test_the_units_of_the_flows_change_nothing():
    def scaled(job, factor):
        pv, sp = (Samples.of(s.time, factor * s.value) for s in (job.signals.pv, job.signals.sp))
        return replace(job, signals=replace(job.signals, pv=pv, sp=sp))

    level, *flows = jobs = jobs_of(vessel(ROLLING))
    others = level_among([level, *map(scaled, flows, (0.01, 3600.0, 7.0))])
    assert others.fill_rate == pytest.approx(level_among(jobs).fill_rate, rel=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_an_unrelated_flow_gives_no_rate(seed):
    assert level_among(jobs_of(vessel(ROLLING, seed), without=["FIC2"])).fill_rate is None


@pytest.mark.parametrize("seed", range(8))
def test_a_third_stream_gives_no_wrong_rate(seed):
    rate = level_among(jobs_of(vessel(ROLLING, seed, 1.0), without=["FIC3"])).fill_rate
    assert rate is None or rate[0] < RATE < rate[1]


def test_the_flows_settle_what_the_level_alone_cannot():
    def verdicts(pid, without):
        days = (jobs_of(vessel(pid, seed), without) for seed in range(4))
        return [audited(jobs)["LIC1"].verdict for jobs in days]

    assert (
        true_ms(vessel(ROLLING), {n: m.pid for n, m in vessel(ROLLING).members.items()})["LIC1"] > 4
    )
    assert verdicts(ROLLING, ()) == ["aggressive"] * 4
    assert verdicts(SLOW, ()) == ["sluggish"] * 4
    assert "unknown" in verdicts(ROLLING, ["FIC2"]) + verdicts(SLOW, ["FIC2"])


def test_a_rolling_master_is_damped_at_the_same_period():
    unit = vessel(ROLLING)
    level = audited(jobs_of(unit))["LIC1"]
    installed = {name: member.pid for name, member in unit.members.items()}
    before, after = (
        true_ms(unit, installed | {"LIC1": pid}) for pid in (ROLLING, level.retune.pid)
    )
    assert "balance with FIC2" in level.reason
    assert "rest on routine data" in " ".join(level.retune.cautions)
    assert after["LIC1"] < 0.8 * before["LIC1"]
    periods = [2 * np.pi / np.sqrt(RATE * pid.ki) for pid in (ROLLING, level.retune.pid)]
    assert periods[1] == pytest.approx(periods[0], rel=0.01)


def test_a_level_that_may_roll_with_others_is_not_called_slow():
    """Alone its damping ratio is 0.35, but its own integral action sets its period."""
    levels = [audited(jobs_of(vessel(Pid(0.6, 4000.0), seed)))["LIC1"] for seed in range(4)]
    assert {level.verdict for level in levels} == {"unknown"}


@pytest.mark.filterwarnings("error")
def test_no_odd_trend_breaks_the_search_for_a_balance():
    random, time = np.random.default_rng(0), np.arange(1440) * 60.0
    wave = np.sin(time / 3000)
    flows = [
        50 + wave,
        50 + (time > 40000),
        50 + time / 1e4,
        np.full(1440, 50.0),
        1e12 * (2 + wave),
    ]
    flows += [np.where(time == 600, 3e38, 50 + wave), np.zeros(1440), -50 - wave]
    for _ in range(150):
        own, other = (flows[k] for k in random.integers(len(flows), size=2))
        level = np.cumsum(other / (other.mean() or 1) - own / (own.mean() or 1))
        level = level if random.random() < 0.7 else flows[random.integers(len(flows))]
        signals = [
            Signals(*(Samples.of(time, x) for x in its)) for its in ((level, own), (other, own))
        ]
        jobs = [
            Job(Loop(kind, kind=kind), its)
            for kind, its in zip(("level", "flow"), signals, strict=True)
        ]
        rate = level_among(jobs).fill_rate
        assert rate is None or 0 < rate[0] < rate[1] < np.inf


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("minutes", [10, 25, 40, 60, 90, 600])
@pytest.mark.parametrize("seed", range(3))
def test_a_feed_that_freezes_gives_no_wrong_rate(minutes, seed):
    def frozen(samples):
        last = minutes * 3
        return Samples.of(samples.time, samples.value[np.minimum(np.arange(len(samples)), last)])

    jobs = [
        replace(
            job, signals=Signals(*map(frozen, (job.signals.pv, job.signals.op, job.signals.sp)))
        )
        for job in jobs_of(vessel(ROLLING, seed))
    ]
    rate = level_among(jobs).fill_rate
    assert rate is None or rate[0] < RATE < rate[1]


@pytest.mark.parametrize("listed", [{"objective": "averaging"}, {"rule": "simc"}])
def test_the_loop_list_can_keep_the_gain_from_rising(listed):
    level, *flows = jobs_of(vessel(ROLLING))
    result = audited([replace(level, loop=replace(level.loop, **listed)), *flows])["LIC1"]
    assert result.verdict == "aggressive"
    assert "same-period" not in [proposal.rule for proposal in result.proposals]


def test_a_master_whose_span_is_in_doubt_gets_a_multiple_of_its_gain():
    unit = vessel(ROLLING)
    noisy = replace(unit, members=unit.members | {"LIC1": Member(ROLLING, noise=1.0)})
    level, *flows = jobs_of(noisy)
    logged = Samples.of(level.signals.op.time, np.roll(level.signals.op.value, 1))
    level = Job(replace(level.loop, pv_span=(0.0, 100.0)), replace(level.signals, op=logged))
    results = audited([level, *flows])
    result = results["LIC1"]
    assert (result.retune, result.relative_retune.gain_factor) == (None, 1.4)
    assert result.relative_retune.ti == pytest.approx(1.4 * ROLLING.ti)
    broken = replace(results["FIC1"], verdict="fault", retune=None)
    assert not any(its.relative_retune for its in coordinated([result, broken]))


def test_a_step_is_held_for_longer_than_the_level_takes_to_roll():
    findings = audited(jobs_of(vessel(ROLLING)))["LIC1"].findings
    (minutes,) = re.findall(r"about (\d+) min, if", " ".join(its.action for its in findings))
    assert 60 * int(minutes) > 2 * np.pi / np.sqrt(RATE * ROLLING.ki)


def test_an_unjudged_master_is_sent_to_its_faulty_slave():
    results = audited(jobs_of(vessel(Pid(0.6, 4000.0))))
    plant = [results["LIC1"], replace(results["FIC1"], verdict="fault", retune=None)]
    level = {result.loop.name: result for result in coordinated(plant)}["LIC1"]
    assert (level.verdict, "FIC1" in level.action) == ("unknown", True)


@pytest.mark.parametrize("verdict", ["fault", "aggressive"])
def test_a_rolling_master_waits_for_a_slave_that_does_not_work(verdict):
    results = audited(jobs_of(vessel(ROLLING)))
    slave = replace(results["FIC1"], verdict=verdict, retune=None)
    level = {r.loop.name: r for r in coordinated([results["LIC1"], slave])}["LIC1"]
    assert level.retune is None
    assert "FIC1" in level.action


def stepped_level(pid):
    process = Process.integrating(0.002, 20.0, 8.0)
    scenario = Scenario(process, pid, 16000, 2, noise=0.02, setpoint_steps=((500, 1), (8000, -1)))
    loop = Loop("L", kind="level", settings=pid, neighbours=Neighbours(moves_with=("X",)))
    return examine(simulated_case(scenario, loop), registry(), Guard()).case


def test_a_level_that_rings_from_its_gain_gets_no_more_on_a_wrong_model():
    case = stepped_level(Pid(20.0, 250.0))
    stale = replace(case.model, process=case.model.process.scaled(0.01), variants=())
    assert not rolls_among_others(case, stale)
    assert not rolls_among_others(case, case.model)


def test_the_step_must_help_on_every_process_that_the_data_allows():
    case = stepped_level(Pid(1.5, 80.0))
    quick = case.model.process.scaled(7.0)
    assert seek_damping(case, case.model, is_routine=True).retune
    doubtful = replace(case.model, variants=(case.model.process.scaled(0.05), quick))
    before, after = (sensitivity_peak(quick, Pid(1.5 * k, 80.0 * k)) for k in (1, 1.4))
    assert max(before, 2.2) < after
    assert seek_damping(case, doubtful, is_routine=True).retune is None
