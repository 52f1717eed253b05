from dataclasses import replace

import numpy as np
import pytest

from loopmon.api import Loop, Pid, Policy, Samples
from loopmon.testing.simulator import simulate
from tests.assessors.conditions import SOUND, assess, case_from, case_of, case_with, faults, found

NOISE = np.random.default_rng(0).standard_normal(3000)
FROZEN = {"frozen": ((1500, 3000),)}


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param(FROZEN, id="to the end"),
        pytest.param({"frozen": ((500, 2000),), "pid": Pid(1.0)}, id="under P control"),
        pytest.param({**FROZEN, "setpoint_steps": ((1510, 5),)}, id="wound up to a limit"),
    ],
)
def test_a_frozen_sensor_is_the_only_fault(changes):
    case = case_with(**changes)
    assert faults(case) == ["frozen_sensor"]
    assert found(case)["frozen_sensor"].evidence["share"] == pytest.approx(0.5, abs=0.02)


def test_a_compressed_tag_can_be_frozen_too():
    scenario = replace(SOUND, setpoint_steps=((1510, 0.2),), **FROZEN)
    compressed = simulate(replace(scenario, compression=(0.3, 0.0)))
    case = case_from(replace(simulate(scenario), pv=compressed.pv))
    assert faults(case) == ["frozen_sensor"]
    assert case.trend.frozen[1500:].mean() > 0.95


def test_a_short_freeze_is_only_masked():
    case = case_with(frozen=((1000, 1300),))
    assert faults(case) == []
    assert np.flatnonzero(~case.trend.usable)[[0, -1]] == pytest.approx([1000, 1300], abs=2)
    assert faults(replace(case, policy=Policy(frozen_share=0.05))) == ["frozen_sensor"]


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({"compression": (0.5, 0.02)}, id="nothing stored"),
        pytest.param({"compression": (0.5, 0.0), "load_cycles": ((3, 12000),)}, id="slow load"),
        pytest.param({"resolution": 1.0}, id="coarse sensor"),
        pytest.param({"noise": 0.0, "load_wander": None}, id="noise-free and at rest"),
    ],
)
def test_a_flat_pv_alone_is_not_frozen(changes):
    assert faults(case_with(setpoint_steps=((200, 3),), **changes)) == []


def test_a_shutdown_is_no_fault():
    running = np.arange(3000) < 1000
    case = case_of(pv=running * (80 + NOISE), op=running * (40 - NOISE), sp=running * 80.0)
    assert faults(case) == []
    assert found(case)["shutdown"].evidence["share"] == pytest.approx(2 / 3, abs=0.01)


@pytest.mark.parametrize(
    ("limits", "load", "limit"),
    [((0, 100), -60, 100), ((0, 100), 60, 0), ((0, 70), -30, 70), ((-5, 105), -65, 105)],
)
def test_saturation_is_found_at_the_real_limit(limits, load, limit):
    case = case_with(op_limits=limits, load_steps=((1500, load),), pv0=200)
    assert faults(case) == ["saturation"]
    evidence = found(case)["saturation"].evidence
    assert evidence["limit"] == pytest.approx(limit, abs=0.5)
    assert evidence["share"] == pytest.approx(0.5, abs=0.03)


def test_a_short_saturation_is_only_masked():
    case = case_with(load_steps=((1000, -60), (1300, 60)))
    assert faults(case) == []
    assert 250 < case.trend.saturated.sum() < 320


@pytest.mark.parametrize("op", [0.05 + 0.01 * NOISE, NOISE, 400 + NOISE])
def test_an_output_in_other_units_is_not_saturated(op):
    assert not case_of(pv=50 - NOISE, op=op).trend.saturated.any()


@pytest.mark.parametrize("mode", ["AUTO", "MAN"])
def test_a_relay_test_is_no_fault(mode):
    signals = simulate(replace(SOUND, relay=(100, 2900, 5, 5, 0.2)))
    words = Samples.of(signals.mode.time[:1], [np.nan], text=[mode])
    assert faults(case_from(replace(signals, mode=words))) == []


def test_a_loop_left_in_manual_is_a_fault():
    case = case_with(manual=((600, 3000),))
    assert faults(case) == ["manual"]
    assert found(case)["manual"].evidence["share"] == pytest.approx(0.8, abs=0.01)
    assert faults(case_with(manual=((2000, 3000),))) == []


def test_a_bump_test_is_not_left_in_manual():
    assert faults(case_with(manual=((0, 3000),), bumps=((1000, 5), (2000, -5)))) == []


def test_one_move_by_hand_does_not_excuse_a_day_in_manual():
    day = {"duration": 86400, "dt": 10.0, "substeps": 2, "manual": ((0, 86400),)}
    assert faults(case_with(bumps=((40000, 5),), **day)) == ["manual"]


def test_a_disturbance_step_with_no_setpoint_is_a_test():
    dv = 10.0 * (np.arange(3000) > 500)
    assert "manual" not in found(case_of(pv=50 + dv + NOISE, op=np.full(3000, 50.0), dv=dv))


@pytest.mark.parametrize(("without", "verdict"), [(("mode",), "fault"), (("mode", "sp"), None)])
def test_an_inferred_mode_needs_an_ignored_error(without, verdict):
    case = case_with(manual=((600, 3000),), load_steps=((900, 2),), without=without)
    assert found(case)["manual"].verdict == verdict


@pytest.mark.parametrize("is_filled", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_an_output_that_compression_holds_still_is_no_fault(seed, is_filled):
    signals = simulate(
        replace(SOUND, pid=Pid(0.2, 10.0), noise=0.01, load_wander=(0.4, 100), seed=seed)
    )
    kept = [0]
    for at, value in enumerate(signals.op.value):  # an exception deviation of 2%
        if abs(value - signals.op.value[kept[-1]]) > 2:
            kept.append(at)
    op = signals.op.take(np.array(kept))
    if is_filled:
        op = replace(signals.op, value=np.repeat(op.value, np.diff([*kept, len(signals.op)])))
    finding = found(case_from(replace(signals, op=op, mode=None)))["manual"]
    assert (finding.verdict, finding.bars_retune) == (None, False)
    assert "compressed" in finding.message


@pytest.mark.parametrize("seed", range(40))
def test_odd_records_give_finite_evidence_and_no_crash(seed):
    random = np.random.default_rng(seed)
    count = int(random.choice([12, 70, 400]))
    time = np.arange(count)
    shapes = [0 * time, time, time // 25 % 2, np.sin(time / 4), time % 17, time > 9, NOISE[:count]]
    columns = {}
    for name in ("pv", "op", "sp")[: random.integers(2, 4)]:
        values = shapes[random.integers(len(shapes))] * random.choice([1e-6, 1.0, 100.0])
        lost = (time > 3) & (random.random(count) < random.choice([0, 0, 0.1, 0.9]))
        columns[name] = np.where(lost, np.nan, values + random.choice([0, 50]))
    with np.errstate(all="raise", under="ignore"):
        findings, figures = assess(case_of(Loop("X", kind="flow"), **columns))
    numbers = [*figures.values(), *(v for f in findings for v in f.evidence.values())]
    assert np.isfinite(numbers).all()
    assert all(finding.message and finding.action for finding in findings)
