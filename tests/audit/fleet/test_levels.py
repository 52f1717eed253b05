"""Levels among other loops: the rate from their flows, and a retune that keeps the period."""

from dataclasses import replace

import numpy as np
import pytest

from loopmon.api import Loop, Pid, Policy, Process, Samples
from loopmon.audit.fleet.auditing import Job, Parallelism
from loopmon.audit.fleet.plant import audit_plant, with_neighbours
from loopmon.testing.coupled import Member, Unit, simulate_unit, true_ms
from loopmon.trends.samples import Signals
from tests.scenarios import registry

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
