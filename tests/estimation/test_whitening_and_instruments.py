"""The compiled filter and the instruments' bases agree with their plain definitions."""

import numpy as np
import pytest

from loopmon.estimation.instruments import Span, orthonormal, response_shapes
from loopmon.estimation.whitening import NoiseModel


def test_whitening_recovers_the_steps_of_a_random_walk_in_each_stretch():
    steps = np.random.default_rng(1).normal(size=(2, 3000))
    walks, valid = steps.cumsum(axis=1).ravel(), np.ones(6000, bool)
    valid[100:103] = False
    noise = NoiseModel(walks * valid, valid, np.array([0, 3000, 6000]), 1e-3)
    white = noise.whiten(np.where(valid, walks, 1e6))
    assert not white[~valid].any()
    assert np.std((white - steps.ravel())[valid]) < 0.1
    assert noise.variance == pytest.approx(1, rel=0.05)


def test_the_shapes_span_the_answer_of_a_lag():
    changes, valid = np.zeros(400), np.ones(400, bool)
    changes[[20, 150]], valid[30:35] = (1.0, -2.0), False
    answer = np.convolve(changes, 1 - np.exp(-np.arange(400) / 15))[:400] * valid
    basis = orthonormal(response_shapes(changes, 120, valid))
    assert (basis @ answer) @ basis == pytest.approx(answer, abs=0.02)


def test_a_basis_without_some_rows_drops_what_they_cover():
    random = np.random.default_rng(2)
    rows = random.normal(size=(6, 50))
    others = orthonormal(np.array([rows[0], random.normal(size=50)]))
    basis, rest = Span(rows).basis_without(others), rows - rows @ others.T @ others
    assert basis @ basis.T == pytest.approx(np.eye(5), abs=1e-9)
    assert basis @ others.T == pytest.approx(0, abs=1e-9)
    assert rest @ basis.T @ basis == pytest.approx(rest, abs=1e-9)
    assert np.linalg.norm(Span(rows).coordinates(rows[2])) == pytest.approx(np.linalg.norm(rows[2]))


def test_rows_of_nothing_have_no_basis():
    assert orthonormal(np.zeros((1, 9))).shape == orthonormal(np.zeros((0, 9))).shape == (0, 9)
