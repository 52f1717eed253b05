"""Time responses against closed forms and against inversion of the Laplace transform."""

import math

import numpy as np
import pytest

from loopmon.api import Pid, Process, predict, respond, simulate_loop
from loopmon.control.criteria import step_figures
from loopmon.control.simulation import LoopSimulator, step_response
from tests.control import laplace

approx = pytest.approx


def test_the_step_response_of_three_lags():
    t = np.arange(21) * 5.0
    expected = 1 - np.exp(-t / 2) / 6 + 5 / 3 * np.exp(-t / 5) - 2.5 * np.exp(-t / 10)
    assert step_response(Process.from_lags(1, (5, 2, 10), 0), 5, 21) == approx(expected, abs=1e-9)


@pytest.mark.parametrize("delay", [0, 0.3, 2, 2.7])
def test_dead_time_is_exact_between_samples(delay):
    time = np.arange(30.0)
    age, process = np.maximum(time - delay, 0), Process.fopdt(-2, 4, delay)
    assert step_response(process, 1, 30) == approx(-2 * (1 - np.exp(-age / 4)), abs=1e-9)
    ramp = -2 * (age - 4 * (1 - np.exp(-age / 4)))
    assert respond(process, time, 1, held=False) == approx(ramp, abs=1e-9)
    assert step_response(Process.integrating(3, delay), 1, 30) == approx(3 * age, abs=1e-9)


def test_rounding_does_not_build_up_over_a_long_record_of_slow_lags():
    t, slow, quick = np.arange(100_000.0), 200_000.0, 30_000.0
    expected = 1 - (slow * np.exp(-t / slow) - quick * np.exp(-t / quick)) / (slow - quick)
    process = Process.from_lags(1, (slow, quick), 0)
    assert step_response(process, 1, len(t)) == approx(expected, abs=1e-6)


LOOPS = [
    (Process.fopdt(2, 10, 1.3), (1.5, 8, 0)),
    (Process.fopdt(2, 10, 0), (1.5, 3, 0.5)),
    (Process.fopdt(1, 0.5, 6), (0.25, 2.5, 0.4)),
    (Process.sopdt(1, 3, 0.4, 1), (0.8, 3, 3)),
    (Process.from_lags(1, (8, 3), 0.5, lead=-2), (1.2, 9, 1.5)),
    (Process.from_lags(1, (4, 3, 2, 1), 0), (1.1, 7, 2)),
    (Process.integrating(0.1, 2, 3), (1.5, 20, 2)),
]


@pytest.mark.parametrize("structure", ["pid", "pi-d", "i-pd"])
@pytest.mark.parametrize("form", ["ideal", "series"])
@pytest.mark.parametrize(("process", "settings"), LOOPS)
def test_the_closed_loop_agrees_with_an_independent_simulation(process, settings, form, structure):
    pid = Pid(*settings, form, structure)
    for upset in ("setpoint", "load"):
        response = simulate_loop(process, pid, upset, duration=60)
        expected = np.interp(response.time, *laplace.closed_loop(process, pid, 70, upset))
        assert np.abs(response.pv - expected).mean() < 0.003 * np.abs(expected).max()
    prediction, expected = predict(process, pid), laplace.integrals(process, pid, 250)
    for name in ("iae", "ise", "itae"):
        assert getattr(prediction.setpoint, name) == approx(expected[name], rel=0.02), name
    assert prediction.load_iae == approx(laplace.integrals(process, pid, 250, "load")["iae"], 0.01)


def test_a_very_slow_tail_is_counted_in_full():
    # Without overshoot the integral term fixes both areas: Ti / (K Kc) and Ti / Kc.
    prediction = predict(Process.fopdt(2, 5, 1), Pid(0.5, 5000))
    assert (prediction.setpoint.iae, prediction.load_iae) == approx((5000, 10000), rel=1e-3)
    assert prediction.setpoint.rise_time is None


def test_the_figures_of_a_second_order_loop():
    zeta, frequency = 0.3, 2.0
    process = Process.integrating(1, 0, lag=1 / (2 * zeta * frequency))
    step = predict(process, Pid(frequency / (2 * zeta))).setpoint
    damped = math.sqrt(1 - zeta**2)
    overshoot = math.exp(-math.pi * zeta / damped)
    assert (step.overshoot, step.decay_ratio) == approx((overshoot, overshoot**2), rel=0.005)
    assert step.rise_time == approx((math.pi - math.acos(zeta)) / (frequency * damped), rel=0.005)
    assert step.ise == approx((zeta + 1 / (4 * zeta)) / frequency, rel=0.005)


@pytest.mark.parametrize("kc", [1.5, 6.0])
def test_p_control_keeps_an_offset_which_setpoint_feedforward_removes(kc):
    motor = Process((3,), (1, 4, 2))
    step = predict(motor, Pid(kc)).setpoint
    assert (step.iae, step.offset) == (None, approx(1 / (1 + 1.5 * kc)))
    helped = Pid(kc).gains._replace(kp_setpoint=kc + 1 / motor.gain)
    assert LoopSimulator(motor, 0.01, 10).run(helped, "setpoint").pv[-1] == approx(1)


def test_an_unstable_loop_has_no_figures():
    prediction = predict(Process.fopdt(1, 1, 1), Pid(3, 2))
    assert (prediction.margins.ms, prediction.setpoint) == (math.inf, None)


@pytest.mark.parametrize(
    ("peaks", "ratio"),
    [
        ((0.4, 0.1), 0.25),
        ((0.002, 0.4, 0.1), 0.25),
        ((0.002, 0.4), 0),
        ((0.1, 0.3, 0.9), 3),
        ((0.3, 0.3, 0.3), 1),
    ],
)
def test_a_graze_of_the_setpoint_is_not_the_first_swing(peaks, ratio):
    pv = 1 + np.array([-1, *(value for peak in peaks for value in (peak, -0.05)), 0])
    assert step_figures(pv, 1.0).decay_ratio == approx(ratio)
