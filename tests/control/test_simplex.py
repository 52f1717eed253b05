import numpy as np
import pytest
from scipy.optimize import minimize

from loopmon.control.simplex import lowest_near


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("seed", range(10))
def test_the_search_tries_the_very_points_that_scipy_does(count, seed):
    random = np.random.default_rng(seed)
    start, mixing, tried = random.normal(size=count), random.normal(size=(5, count)), []

    def creased(point):
        tried.append(tuple(point))
        sizes = mixing @ point - 1
        return float(np.abs(sizes).max() + 0.1 * np.sin(9 * sizes).sum())

    simplex = np.vstack([start, start + 0.25 * np.eye(count)])
    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-4}
    expected = minimize(creased, start, method="Nelder-Mead", options=options)
    by_scipy, tried[:] = list(tried), []
    least, point = lowest_near(creased, tuple(start), 0.25, 1e-3, 1e-4)
    np.testing.assert_allclose(tried, by_scipy, atol=1e-9)
    assert (least, *point) == pytest.approx((expected.fun, *expected.x))


def test_a_search_that_finds_no_bottom_still_ends():
    assert lowest_near(lambda point: -point[0], (0.0,), 1.0, 0.1, 0.1)[0] < -1e20
