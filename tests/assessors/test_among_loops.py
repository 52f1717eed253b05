"""What is asked of the evidence on a loop that other loops act with."""

from dataclasses import replace
from itertools import accumulate

import numpy as np
import pytest

from loopmon.api import Loop, Neighbours, Pid, Process
from loopmon.assessors._swings import find_swings
from loopmon.assessors.tuning import IaeRiseTime
from loopmon.audit.judging import examine
from loopmon.audit.plugins.guard import Guard
from loopmon.testing.simulator import simulated_case
from tests.assessors.conditions import case_of, found
from tests.scenarios import SOUND, audit, codes, registry, stepped

LINKED = Neighbours(moves_with=("X",))
WILD = Pid(2.8, 68.0)


def judged_on_a_spoilt_model(pid, gain, neighbours, error=0.5):
    """As if other loops' moves had made the process seem to have `gain` times its own."""
    scenario = stepped(pid, duration=16000, setpoint_steps=(), load_wander=(1.0, 200))
    loop = Loop("L", kind="pressure", settings=pid, neighbours=neighbours)
    case = examine(simulated_case(scenario, loop), registry(), Guard()).case
    known = examine(simulated_case(stepped(pid), loop), registry(), Guard()).case.model
    model = replace(known, process=known.process.scaled(gain), variants=(), response_error=error)
    return IaeRiseTime().assess(replace(case, model=model))


@pytest.mark.parametrize(("pid", "gain"), [(SOUND, 2.2), (SOUND, 9.0), (Pid(2.3, 68.0), 0.5)])
def test_a_model_that_the_record_does_not_bear_out_decides_nothing(pid, gain):
    alone = judged_on_a_spoilt_model(pid, gain, Neighbours())
    assert [finding.code for finding in alone.findings] != ["inconclusive"]
    linked = judged_on_a_spoilt_model(pid, gain, LINKED)
    (finding,) = linked.findings
    assert (finding.code, finding.voids_model, linked.cleared) == ("inconclusive", True, None)
    sharp = judged_on_a_spoilt_model(pid, gain, LINKED, error=0.05)
    assert not any(finding.voids_model for finding in sharp.findings)


@pytest.mark.parametrize(
    ("pid", "verdict"), [(SOUND, "ok"), (WILD, "aggressive"), (Pid(0.2, 68.0), "sluggish")]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_sound_test_keeps_its_verdict(pid, verdict, seed):
    result = audit(stepped(pid, seed=seed), neighbours=LINKED)
    assert (result.verdict, result.evidence) == (verdict, "test")


def test_a_master_is_not_blamed_for_friction():
    sticky = stepped(setpoint_steps=(), duration=12000, stiction=(3.0, 2.0), load_steps=((0, 1.0),))
    assert "stiction" in codes(audit(sticky))
    assert "stiction" not in codes(audit(sticky, neighbours=Neighbours(slaves=("F",))))


def test_a_master_is_not_blamed_for_ringing_that_its_slave_could_not_pass_on():
    quick = stepped(WILD, setpoint_steps=(), duration=20000, load_wander=(1.0, 200))
    behind = [Neighbours(slaves=("F",), slave_lag=lag) for lag in (15.0, 900.0)]
    verdicts = [audit(quick, kind="pressure", neighbours=its).verdict for its in behind]
    assert verdicts == ["aggressive", "unknown"]


@pytest.mark.parametrize("seed", range(12))
def test_a_free_valve_that_answers_a_step_after_a_quiet_drift_does_not_stick(seed):
    """A load cancels the output's drift, and then the noisy setpoint steps."""
    random, time = np.random.default_rng(seed), np.arange(1500)
    drift = np.clip((time - 500) / 200, 0, 1)
    answer = -np.expm1(-np.maximum(time - 720, 0) / 8)
    sp = 50 + 0.25 * drift + 0.75 * (time > 720) + 0.1 * random.standard_normal(1500)
    pv = 50 + answer + 0.05 * random.standard_normal(1500)
    case = case_of(Loop("FIC1", kind="flow"), dt=10.0, pv=pv, op=50 + drift + 2 * answer, sp=sp)
    assert "stiction" not in found(case)


def test_a_sharp_model_with_a_dead_time_out_of_all_proportion_is_not_believed():
    scenario = stepped(duration=16000, setpoint_steps=(), load_wander=(1.0, 200))
    loop = Loop("L", kind="pressure", settings=SOUND, neighbours=LINKED)
    case = examine(simulated_case(scenario, loop), registry(), Guard()).case
    known = examine(simulated_case(stepped(), loop), registry(), Guard()).case.model
    late = replace(known, process=known.process.with_delay(600.0), variants=())
    assert late.is_validated
    assert late.response_error < 0.25
    (finding,) = IaeRiseTime().assess(replace(case, model=late)).findings
    assert (finding.code, finding.voids_model) == ("inconclusive", True)


@pytest.mark.parametrize("play", [0.0, 1.0, 3.0])
def test_how_closely_the_pv_follows_the_output_bounds_the_friction(play):
    time = np.arange(4000)
    op = 50 + 4 * np.sin(time / 60) + 2 * np.sin(time / 137)
    stem = np.array(list(accumulate(op, lambda at, to: np.clip(at, to - play / 2, to + play / 2))))
    pv = stem + 0.02 * np.random.default_rng(0).standard_normal(4000)
    sp = pv + 5 * np.gradient(op)
    swings = find_swings(case_of(Loop("FIC1", kind="flow"), dt=10.0, pv=pv, op=op, sp=sp))
    assert play < swings.widest_band < 3 * play + 0.2


def test_a_master_whose_integral_action_outruns_its_slave_is_not_cleared():
    process = Process.from_lags(1.0, (40.0, 30.0), 20.0)
    calm = stepped(Pid(0.6, 50.0), process, setpoint_steps=(), duration=60000, load_wander=(1, 300))
    behind = [Neighbours(slaves=("F",), slave_lag=lag) for lag in (45.0, 55.0)]
    verdicts = [audit(calm, kind="pressure", neighbours=its).verdict for its in behind]
    assert verdicts[1] == "unknown" != verdicts[0]
