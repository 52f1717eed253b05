from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loopmon.exports.times.text_formats import parse_stamps
from loopmon.sheets.column import Column

FORMATS = {
    "%Y-%m-%dT%H:%M:%S.%f": "ymd",
    "%Y%m%d_%H%M%S.%f": "dmy",
    "%d.%m.%y %H:%M:%S,%f": "dmy",
    "%m/%d/%Y, %I:%M:%S.%f %p": "mdy",
    "%y/%m/%d %H:%M:%S:%f": "ymd",
    "%d-%b-%y %I.%M.%S.%f %p": "mdy",
    "%A, %B %d, %Y %H:%M:%S.%f": "dmy",
    "%d %B %Y %H:%M:%S.%f": "mdy",
}


def seconds(cells, order="dmy"):
    stamps = parse_stamps(Column("\n".join(cells)))
    return stamps.days(order) * 86400 + stamps.clock


@pytest.mark.parametrize("form", FORMATS)
@given(st.lists(st.integers(0, 3_000_000_000_000), min_size=1, max_size=5))
def test_formats_round_trip(form, milliseconds):
    times = np.array(milliseconds) / 1000
    cells = [datetime.fromtimestamp(time, UTC).strftime(form) for time in times]
    np.testing.assert_allclose(seconds(cells, FORMATS[form]), times, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    "cell", ["2026年3月2日 下午8:00:00", "2. März 2026 20:00", "2/3/2026 8:00:00\u202fp.m."]
)
def test_other_locales(cell):
    assert seconds([cell]) == datetime(2026, 3, 2, 20, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "cell", ["2026-02-29 08:00", "2026-13-01 08:00", "2026-03-02 25:00", "2026-03-02 08:61", "soon"]
)
def test_what_is_no_moment(cell):
    assert np.isnan(seconds(["2026-03-02 08:00", cell])).tolist() == [False, True]
