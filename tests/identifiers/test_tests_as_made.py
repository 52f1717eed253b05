"""Tests as people make them, and loops whose data is too weak for a sharp model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from loopmon.api import Loop, Pid, Policy, Process, Samples
from loopmon.audit.loop import audit_loop
from loopmon.testing.simulator import simulate
from loopmon.trends.samples import Signals
from tests.scenarios import PROCESS, SOUND, audit, codes, registry, sensitivity_peak, stepped

TIME = np.arange(3000.0)


def judged(signals, **listed):
    return audit_loop(Loop("L", **listed), signals, registry(), Policy())


@pytest.mark.parametrize(
    ("op", "input_noise"),
    [
        (50.0 * (TIME >= 1), 0),
        (100.0 * ((TIME >= 1) & (TIME < 110)), 0),
        (100.0 * (TIME % 120 >= 90), 0),
        (100.0 * np.repeat(np.random.default_rng(1).integers(2, size=75), 40) * (TIME > 30), 0),
        (30 + 10.0 * (TIME >= 900), 0.4),
    ],
    ids=["one sample before", "a short hold", "many pulses", "random pulses", "a measured input"],
)
def test_a_heater_is_identified_from(op, input_noise):
    random = np.random.default_rng(0)
    _, pv, _ = signal.lsim(([0.7], [150 * 20, 170, 1]), op - op[0], TIME, interp=False)
    pv = 20 + pv + random.normal(0, 0.05, len(TIME))
    measured = op + random.normal(0, 1, len(TIME)) * input_noise
    process = judged(Signals(Samples.of(TIME, pv), Samples.of(TIME, measured))).model.process
    assert process.gain == pytest.approx(0.7, rel=0.05)
    assert process.residence_time == pytest.approx(170, rel=0.06)


def test_a_slow_flow_loop_is_flagged_though_its_valve_is_faster_than_the_log():
    valve, slow = Process.fopdt(1.2, 3.0, 1.0), Pid(0.01, 4.0)
    scenario = stepped(slow, valve, dt=10, substeps=10, duration=43200, noise=0.3, load_wander=None)
    result = audit(replace(scenario, setpoint_steps=(), setpoint_wander=(1.0, 1500)), kind="flow")
    assert result.verdict == "sluggish"
    assert result.model.process.gain == pytest.approx(1.2, rel=0.1)
    assert result.performance.step.iae == pytest.approx(4 / 0.01 / 1.2, rel=0.1)
    assert result.retune.pid.ki > 2 * slow.ki
    assert sensitivity_peak(valve, result.retune.pid) < 1.7


def test_a_loop_that_answers_within_a_sample_still_shows_its_gain():
    result = audit(stepped(dt=120, substeps=120, duration=24000, setpoint_steps=((6000, 4),)))
    (finding,) = (finding for finding in result.findings if finding.code == "steady_gain")
    assert finding.evidence["gain"] == pytest.approx(PROCESS.gain, rel=0.1)
    assert "PV units per % of output" in finding.message


def test_steps_that_upsets_drown_give_no_model():
    slow = Process.integrating(0.0002, 60.0)
    scenario = stepped(Pid(0.8, 12000.0), slow, dt=10, duration=86400, load_wander=(8.0, 6000))
    assert audit(replace(scenario, setpoint_steps=((20000, 3), (55000, -3)))).model is None


@pytest.mark.parametrize("is_listed", [True, False])
def test_a_setpoint_weight_is_seen_in_the_output_and_casts_no_doubt(is_listed):
    result = audit(
        stepped(replace(SOUND, setpoint_weight=0.5)), settings=SOUND if is_listed else None
    )
    pid = result.controller.pid
    assert (pid.kc, pid.ti, pid.setpoint_weight) == pytest.approx((1.1, 68.0, 0.5), rel=0.1)
    assert "settings_mismatch" not in codes(result)


def test_a_listed_ramp_is_applied_to_a_setpoint_that_is_logged_as_its_target():
    ramps = ((300.0, 500.0, 4.0), (1500.0, 1700.0, -4.0), (2700.0, 2900.0, 4.0))
    signals = simulate(stepped(setpoint_steps=(), setpoint_ramps=ramps, noise=0.02))
    target = simulate(stepped(setpoint_steps=tuple((start, size) for start, _, size in ramps))).sp
    result = audit(stepped(), signals=replace(signals, sp=target), setpoint_ramp=0.02)
    assert (result.verdict, result.controller.is_confirmed) == ("ok", True)


def curved_valve(pid, seed=0):
    """A flow whose gain rises from 1 at an output of 50 to 2.3 at 70, scan by scan."""
    random, op, flow, rows, integral = np.random.default_rng(seed), [50.0] * 5, 0.0, [], 50.0
    for k in range(6000):
        sp = 31.0 * (k // 1000 % 2)
        pv = flow + random.normal(0, 0.15)
        integral += pid.ki * (sp - pv)
        op.append(pid.kc * (sp - pv) + integral)
        flow += (24 * np.expm1((op[-6] - 50) / 24) - flow) * -np.expm1(-1 / 15)
        rows.append((pv, op[-1], sp))
    return Signals(*(Samples.of(np.arange(6000.0), column) for column in np.array(rows).T))


def test_a_curved_valve_is_shown_and_judged_where_its_gain_is_highest():
    result = judged(curved_valve(Pid(1.15, 15.0)), settings=Pid(1.15, 15.0), kind="flow")
    (finding,) = (finding for finding in result.findings if finding.code == "gain_varies")
    assert finding.evidence["gain_ratio"] == pytest.approx(2.3, rel=0.25)
    assert "characteriser" in finding.action
    assert sensitivity_peak(Process.fopdt(1.5, 15.0, 5.5), Pid(1.15, 15.0)) < 2.0  # at mid-range
    assert result.verdict == "aggressive"
    assert sensitivity_peak(Process.fopdt(2.3, 15.0, 5.5), result.retune.pid) < 1.9
    assert "gain_varies" not in codes(audit(stepped()))


def test_a_runaway_reactor_is_identified_as_one():
    reactor = Process((0.004,), (20.0, 1.0, 0.0), 12.0, runaway=0.004)
    model = audit(stepped(Pid(4.5, 250.0), reactor, noise=0.02), kind="temperature").model
    assert (model.process.gain, model.process.runaway) == pytest.approx((0.004, 0.004), rel=0.2)
