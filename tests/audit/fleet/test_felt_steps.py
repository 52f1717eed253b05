import numpy as np
import pytest

from loopmon.audit.fleet.felt_steps import Felt, felt_steps
from loopmon.audit.fleet.sketch import Bins, Sketch

BINS = Bins(0.0, 86_400.0, 1440, is_dated=True)
STEPS = ((12_000.0, 2.0), (36_000.0, -2.0), (60_000.0, 2.0))


def loop(name, shifts=(0, 0, 0), steps=(), noise=0.1):
    """Its output shifts so far just after each of the STEPS."""
    op = 50 + np.random.default_rng(list(name.encode())).normal(0, noise, BINS.count)
    for (time, _), shift in zip(STEPS, shifts, strict=True):
        op[BINS.index(time) + 1 :] += shift
    return Sketch(name, "", None, BINS, op.astype(np.float32), steps=steps)


@pytest.mark.parametrize("bystanders", [0, 49, 120])
def test_a_loop_feels_steps_that_shift_its_output_the_same_way_each_time(bystanders):
    group = [
        *(loop(f"quiet {number}") for number in range(bystanders)),
        loop("with", (1, -1, 1)),
        loop("stepped", (3, -3, 3), STEPS),
        loop("against", (-1, 1, -1)),
        loop("once", (0, 1, 0)),
        loop("still", noise=0.0),
    ]
    felt = felt_steps(group)
    times = tuple(time for time, _ in STEPS)
    assert felt.pop("with") == felt.pop("against") == Felt(("stepped",), times)
    assert felt["stepped"] == felt["still"] == Felt()
    assert len(felt) == bystanders + 3
    assert not any(its.loops for its in felt.values())


def test_one_shift_is_allowed_for_as_an_upset_but_is_no_link():
    felt = felt_steps([loop("stepped", steps=STEPS[1:2]), loop("once", (0, 1, 0))])
    assert felt["once"] == Felt((), (36_000.0,))
