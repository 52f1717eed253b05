"""The parts of the fit to routine data, against closed forms."""

import pickle

import numpy as np
import pytest
from scipy import signal

from loopmon.api import Declined, Pid, Process, margins
from loopmon.assessors.routine import whittle as w
from loopmon.estimation.routine.regulation import loop_spectrum
from loopmon.estimation.routine.spectrum import error_spectrum
from loopmon.estimation.routine.upsets import find_upsets
from loopmon.testing.simulator import Scenario, simulate
from loopmon.trends.resampling import build_trend

PID = Pid(1.0, 20, 2)
FREQUENCY = np.geomspace(1e-3, 6, 400)
POINT = np.log([0.08, 5, 0.05, 2, 0.3, 200, 0.1, 0.5, 0.2, 4, 1.2, 0.5, 0.05, 0.4, 0.8])


def data(is_direct=False, runs_away=False, cross=0.0):
    ones, control = np.ones(len(FREQUENCY)), PID.frequency_response(FREQUENCY)
    followed, drive = 0.7 * ones + 0j, ones * bool(cross)
    parts = ones, drive, cross * ones + 0j, 0 * ones
    return w.Data(FREQUENCY, ones, ones, control, followed, *parts, is_direct, runs_away)


def evaluated(point, is_direct=False, runs_away=False):
    fit = w._blank(len(FREQUENCY), len(point))
    is_stable = w._evaluate(point, data(is_direct, runs_away), fit)
    return is_stable, np.concatenate([np.log(fit.shape), fit.figures]), fit.slopes


def test_the_pull_of_a_moving_setpoint_is_the_slope_of_the_cost():
    moved, walls = data(cross=-0.6 + 0.3j), np.tile([-np.inf, np.inf, 0.0], (w.WALLS, 1))
    loud = POINT + 3.0 * (np.arange(len(POINT)) == w.FLOOR)  # so that no band's pull is capped

    def cost(point):
        fit = w._blank(len(FREQUENCY), len(point))
        w._evaluate(point, moved, fit)
        return w._cost(moved, fit, walls, len(point)), fit

    (here, fit), downhill = cost(loud), np.zeros(len(loud))
    w._score(moved, fit, np.zeros((len(loud),) * 2), downhill)
    slopes = [(here - cost(loud + nudge)[0]) / 1e-7 for nudge in 1e-7 * np.eye(len(loud))]
    assert downhill == pytest.approx(slopes, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("kind", [(False, False), (True, False), (False, True)])
def test_the_slopes_are_those_of_finite_differences(kind):
    _, values, slopes = evaluated(POINT, *kind)
    for j, nudge in enumerate(1e-7 * np.eye(len(POINT))):
        change = (evaluated(POINT + nudge, *kind)[1] - values) / 1e-7
        assert change == pytest.approx(slopes[:, j], rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("rate", [0.02, 0.08, 0.2, 0.25, 0.4, 2.0])
def test_ms_and_stability_agree_with_the_nyquist_criterion(rate):
    truth = margins(Process((rate,), (2, 1, 0.05), 5), PID)
    is_stable, values, _ = evaluated(np.append(np.log(rate), POINT[1:]))
    assert is_stable == truth.is_stable
    if is_stable:
        assert np.exp(values[len(FREQUENCY) + w.MS]) == pytest.approx(truth.ms, rel=0.03)


@pytest.mark.parametrize("has_gaps", [False, True])
def test_the_spectrum_of_filtered_noise_is_the_filters_with_or_without_a_line(has_gaps):
    noise = signal.lfilter([1], [1, -0.9], np.random.default_rng(1).standard_normal(20000))
    error = noise + 5 * np.sin(0.2 * np.arange(20000))
    if has_gaps:
        error[5000:7000] = np.nan
    spectrum = error_spectrum(error, 2.0)
    truth = 1 / np.abs(1 - 0.9 * np.exp(-2j * spectrum.frequency)) ** 2
    assert spectrum.lines == pytest.approx((0.1,), rel=0.01)
    assert np.abs((spectrum.power / truth - 1) * np.sqrt(spectrum.weight)).max() < 4


def test_upsets_are_cut_out_whole_and_a_wandering_error_has_none():
    random, kicks = np.random.default_rng(2), np.zeros(4000)
    kicks[[500, 1700, 2900]] = 5, -4, 6
    error = signal.lfilter([1], [1, -0.97], kicks) + 0.05 * random.standard_normal(4000)
    starts, stops = np.transpose(find_upsets(error))
    assert np.flatnonzero(kicks) - starts == pytest.approx([10, 10, 10], abs=10)
    assert (stops - starts > 150).all()
    assert find_upsets(signal.lfilter([1], [1, -0.97], random.standard_normal(4000))) == []


@pytest.mark.parametrize("error", [np.zeros(1000), np.full(1000, np.nan), np.arange(50.0)])
def test_too_little_data_is_declined(error):
    with pytest.raises(Declined):
        error_spectrum(error, 1.0)


def noisy_trend(process, pid, substeps, **events):
    scenario = Scenario(process, pid, 86400, 10.0, substeps, noise=0.3, **events)
    return build_trend(simulate(scenario))


@pytest.mark.parametrize("scans", [1, 5])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_output_shows_the_noise_as_the_loop_shaped_it(scans, sign):
    process, pid = Process.fopdt(sign * 1.0, 20, 10), Pid(0.2, 60)
    spectrum = loop_spectrum(noisy_trend(process, pid, scans), (), pid)
    loop = process.positive().frequency_response(spectrum.frequency)
    sensitivity = 1 / np.abs(1 + loop * pid.frequency_response(spectrum.frequency))
    truth = 0.3**2 / scans * sensitivity**2 + spectrum.floor
    assert spectrum.action == sign
    assert spectrum.power[spectrum.frequency < 5e-4].mean() < 0.05 * 0.3**2 / scans
    misses = np.log(spectrum.power / truth) * np.sqrt(spectrum.weight)
    assert np.abs(misses[spectrum.weight > 5]).max() < 4


@pytest.mark.parametrize("listed", [Pid(0.2, 20), Pid(0.2, 180), Pid(0.6, 180)])
def test_an_output_that_other_settings_made_is_not_read(listed):
    trend = noisy_trend(Process.fopdt(1.0, 20, 10), Pid(0.2, 60), 5)
    spectrum = loop_spectrum(trend, (), listed)
    assert (spectrum.floor, spectrum.action) == (None, 0)


def test_a_name_that_released_caches_of_compiled_code_hold_can_still_be_unpickled():
    """Or the first audit after an upgrade in place would fail."""
    assert pickle.loads(b"cloopmon.assessors.routine.whittle\nData\n.") is type(data())
