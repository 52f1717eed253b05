"""The quick array tools agree with their plain definitions."""

import gc
import weakref

import numpy as np
import pytest

from loopmon.api.behaviour import stem_position, stem_positions
from loopmon.api.signals import level_starts, median, moving_mean, quantiles, runs
from loopmon.trends.once import once_per_trend
from loopmon.trends.trend import Trend


@pytest.mark.parametrize("count", [1, 2, 7, 500])
def test_quantiles_are_numpys(count):
    values, shares = np.random.default_rng(count).normal(size=count).round(1), (0, 0.02, 0.5, 1)
    assert quantiles(values, shares) == pytest.approx(np.quantile(values, shares))


def test_a_median_of_nothing_or_with_a_gap_is_unknown():
    assert np.isnan([median([]), median([1.0, np.nan, 2.0])]).all()
    assert median([1, np.inf, np.inf]) == np.inf


@pytest.mark.parametrize("count", [0, 1, 2, 9, 10])
@pytest.mark.parametrize("half_width", [0, 1, 4, 5, 30])
def test_a_moving_mean_narrows_toward_the_ends(count, half_width):
    values = np.random.default_rng(0).normal(size=count)
    reaches = [min(k, count - 1 - k, half_width) for k in range(count)]
    expected = [values[k - reach : k + reach + 1].mean() for k, reach in enumerate(reaches)]
    assert moving_mean(values, half_width) == pytest.approx(expected)


def test_runs_and_levels_reach_both_ends():
    mask = np.array([1, 1, 0, 1, 0, 0, 1, 1, 1], bool)
    assert runs(mask) == [(0, 2), (3, 4), (6, 9)]
    assert runs(mask, 2) == [(0, 2), (6, 9)]
    assert level_starts(mask * 1.0).tolist() == [0, 2, 3, 4, 6, 9]


def test_each_valve_has_its_own_stem():
    op = np.array([0.0, 1.5, 2.5, 3.0, 2.0, 0.0])
    free, backlash, sticky = stem_positions(op, np.array([0.0, 2, 2]), np.array([0.0, 0, 2])).T
    assert free == pytest.approx(op)
    assert backlash == pytest.approx([0, 0.5, 1.5, 2, 2, 1])
    assert sticky == pytest.approx([0, 0, 2.5, 3, 3, 0])
    assert stem_position(op, 2, 2) == pytest.approx(sticky)


def test_an_answer_is_worked_out_once_and_does_not_keep_its_trend():
    asked = []
    work = once_per_trend(lambda _trend, question: asked.append(question) or 2 * question)
    flags = np.ones(3, bool)
    trend = Trend(0.0, 1.0, np.zeros(3), np.zeros(3), None, None, flags, flags, flags)
    assert [work(trend, question) for question in (1, 2, 1)] == [2, 4, 2]
    assert asked == [1, 2]
    alive = weakref.ref(trend)
    del trend
    gc.collect()
    assert alive() is None
