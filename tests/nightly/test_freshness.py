from math import nan

import numpy as np
import pytest

from loopmon.api import Samples
from loopmon.nightly.freshness import why_stale
from loopmon.trends.samples import Signals
from tests.fakes.small_plant import make_plant

DAY = 86_400.0
TIME = np.arange(0.0, DAY, 60.0)
GOOD = Samples.of(TIME, TIME)


def bad_between(start, end):
    return Samples.of(TIME, np.where((start <= TIME) & (end > TIME), nan, 1.0))


@pytest.mark.parametrize(
    ("pv", "op", "reason"),
    [
        (GOOD, GOOD, None),
        (bad_between(0, DAY - 60), GOOD, None),
        (bad_between(DAY - 120, DAY), GOOD, None),
        (GOOD.take(slice(1)), GOOD, None),
        (bad_between(3600, DAY), GOOD, "its PV has been bad since 1970-01-01T01:00:00Z or earlier"),
        (
            GOOD,
            bad_between(0, DAY),
            "its output has been bad since 1970-01-01T00:00:00Z or earlier",
        ),
        (GOOD.take(slice(0)), GOOD, "its PV has no samples"),
        (
            GOOD.take(slice(61)),
            GOOD.take(slice(9)),
            "nothing has arrived since 1970-01-01T01:00:00Z",
        ),
        (
            Samples.of([-9, DAY - 2, DAY - 1], [1, 2, 3]),
            Samples.of([5, DAY - 1], [1, 2]),
            "the window holds only 3 sample(s) of it",
        ),
    ],
)
def test_why_a_loop_has_no_fresh_data(tmp_path, pv, op, reason):
    assert why_stale(make_plant(tmp_path), Signals(pv, op), (0.0, DAY)) == reason
