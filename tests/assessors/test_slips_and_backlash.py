import numpy as np
import pytest

from benchmarks.valves import STORIES, findings_on
from loopmon.api import Loop, Pid, Process
from loopmon.audit.tracking.friction import friction_across_nights
from loopmon.testing.coupled import simulate_unit
from loopmon.testing.known_units import make_unit
from tests.assessors.conditions import assess, case_from, case_of, case_with, faults, found

FLOW = Loop("FIC1", kind="flow", units="t/h")


def slow_flow(sp, band=0.0, load=0.0, seed=0):
    """A flow under slow integral control, whose stem jumps to the output once `band` from it."""
    noise = 0.08 * np.random.default_rng(seed).standard_normal(len(sp))
    output = stem = flow = 50.0
    pv, op = [], []
    for wanted, upset in zip(sp, load + np.zeros(len(sp)), strict=True):
        flow += 0.6 * (stem + upset - flow)
        pv.append(flow + noise[len(pv)])
        output += 0.008 * (wanted - pv[-1])
        op.append(output)
        stem = output if abs(output - stem) > band else stem
    return case_of(FLOW, dt=10.0, pv=pv, op=op, sp=sp)


TIME = np.arange(750)
SETPOINTS = {
    "constant": np.full(750, 50.8),
    "stepped": 50 + 1.0 * (TIME > 100),
    "raised until it gives": 50 + 0.8 * (TIME > 100) + 1.5 * (TIME > 420),
    "ramped": 50 + TIME / 300,
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("setpoint", SETPOINTS)
def test_one_or_two_slips_are_found_and_sized(setpoint, seed):
    finding = found(slow_flow(SETPOINTS[setpoint], band=3.0, seed=seed))["stiction"]
    assert finding.verdict == "fault"
    assert finding.evidence["slips"] <= 2
    assert finding.evidence["band"] == pytest.approx(3.0, rel=0.25)
    assert "t/h" in finding.message


@pytest.mark.parametrize("setpoint", SETPOINTS)
@pytest.mark.parametrize(
    "load",
    [
        pytest.param(0.0, id="calm"),
        pytest.param(3.0 * (TIME > 400), id="step"),
        pytest.param(-np.clip(TIME - 100, 0, 400) / 100, id="ramp"),
        pytest.param(-(TIME % 450) / 120, id="a filter that fouls and is flushed"),
    ],
)
def test_the_same_flow_with_a_free_valve_is_not_blamed(setpoint, load):
    assert faults(slow_flow(SETPOINTS[setpoint], load=load)) == []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("width", [1.5, 4.0])
def test_backlash_is_named_with_its_width(width, seed):
    case = case_with(stiction=(width, 0), setpoint_wander=(1.5 * width, 15), noise=0.02, seed=seed)
    assert found(case)["backlash"].evidence["width"] == pytest.approx(width, rel=0.2)
    assert "stiction" not in found(case)
    assert assess(case)[1]["backlash_width"] == pytest.approx(width, rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_mild_friction_leaves_a_ringing_loop_to_be_judged_on_its_tuning(seed):
    ringing = {"pid": Pid(3.6, 10), "load_wander": (3, 20), "seed": seed}
    findings, _ = assess(case_with(stiction=(0.5, 0.2), **ringing))
    assert not any(f.verdict or f.voids_model or f.bars_retune for f in findings)


def test_dead_time_after_a_setpoint_step_is_not_a_rest():
    belt = {"process": Process.fopdt(1.0, 2.0, 60.0), "pid": Pid(0.2, 25.0)}
    assert faults(case_with(FLOW, setpoint_steps=((500, 5), (1800, -5)), **belt)) == []


def nights(*bands):
    return [{} if band is None else {"friction_suspected": band} for band in bands]


def test_like_signs_on_several_nights_add_up():
    finding = friction_across_nights(nights(0, 2.1, None, 0, 1.8, 9.0, 2.4))
    assert (finding.code, finding.verdict) == ("stiction", None)
    assert finding.evidence == {"band": pytest.approx(2.25), "nights": 3, "nights_judged": 5}


@pytest.mark.parametrize(
    "bands",
    [
        pytest.param((), id="no nights"),
        pytest.param((2, 0, 2), id="too few"),
        pytest.param((0.5, 2, 7), id="unlike bands"),
        pytest.param((2, 2, 2, 0), id="repaired"),
        pytest.param((2, 0, 0, 0, 0, 2, 0, 0, 0, 0, 2), id="too seldom"),
    ],
)
def test_other_signs_do_not(bands):
    assert friction_across_nights(nights(*bands)) is None


@pytest.mark.parametrize("seed", [2, 11, 18])
def test_a_slave_whose_noisy_setpoint_leaps_with_its_masters_steps_is_not_blamed(seed):
    unit, loops = make_unit("cascade", seed)
    (slave,) = (loop for loop in loops if loop.name == "FIC2")
    assert faults(case_from(simulate_unit(unit)["FIC2"], slave)) == []


@pytest.mark.parametrize("seed", range(2))
def test_a_flow_meters_noise_in_an_open_loop_test_is_not_a_valve(seed):
    random, time = np.random.default_rng(seed), np.arange(2400)
    pv = 27 - 7 * np.exp(-np.maximum(time - 900, 0) / 150) + 0.03 * random.standard_normal(2400)
    op = 30 + 10 * (time >= 900) + 0.4 * random.standard_normal(2400)
    assert not {"stiction", "backlash"} & set(found(case_of(pv=pv, op=op)))


@pytest.mark.parametrize("seed", [5019, 5329])
def test_backlash_that_the_coarse_scale_hardly_shows_gets_a_closer_look(seed):
    findings = findings_on(STORIES["backlash, wandering load"], seed)
    assert {finding.code for finding in findings} & {"backlash", "stiction"}
