"""Regressions from shared sums of products agree with plain least squares."""

import numpy as np
import pytest

from loopmon.assessors._stem_regression import StemRegression


@pytest.mark.parametrize("share_kept", [1.0, 0.7])
def test_the_best_stem_and_its_errors(share_kept):
    random, count, reach = np.random.default_rng(4), 300, 6
    stems = random.normal(size=(count + reach, 5)).cumsum(axis=0) / 10
    one, other = random.normal(size=(2, count + 2))
    groups = [[one[age : age + count] for age in range(3)], [other[:count]]]
    terms, rows = groups[0] + groups[1], random.random(count) < share_kept
    pv = terms[0] + stems[2 : 2 + count, 3] + 0.05 * random.normal(size=count)
    given = np.array([0, 2, 3])

    def plain(valve):
        past = [stems[age : age + count, valve] for age in range(reach)]
        causes = np.array([*(terms[k] for k in given), *past]).T[rows]
        weights = np.linalg.lstsq(causes, pv[rows], rcond=None)[0]
        return weights[3:], (pv[rows] - causes @ weights) ** 2, np.linalg.inv(causes.T @ causes)

    regression = StemRegression(pv, groups, stems, rows)
    best, (weights, _, covariance) = regression.best_stem(given), plain(3)
    assert best.valve == 3
    assert best.weights == pytest.approx(weights, abs=1e-5)
    assert np.linalg.inv(best.information) == pytest.approx(covariance[3:, 3:], abs=1e-5)
    for valve in range(5):
        fit = regression.best_stem(given, among=np.array([valve]))
        assert (fit.valve, fit.misses) == (valve, pytest.approx(plain(valve)[1], abs=1e-5))
    causes = np.array(terms)[given].T[rows]
    left = pv[rows] - causes @ np.linalg.lstsq(causes, pv[rows], rcond=None)[0]
    assert regression.misses(given) == pytest.approx(left**2, abs=1e-5)
