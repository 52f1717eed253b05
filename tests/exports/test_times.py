from datetime import UTC, datetime
from itertools import zip_longest
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from loopmon.errors import InputError
from tests.exports.forms import EIGHT, read_all, read_text, table, wall, write


def read_times(folder, times, heading="time", **options):
    """Each row's PV is its number."""
    rows = range(len(times))
    return read_text(folder, table(f"{heading},pv,op", times, rows, rows), **options)


def moment(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def across(change, zone, step=60):
    """UTC times from two hours before a clock change to two after, and what the clock showed."""
    times = moment(change) + np.arange(-7200, 7200, step)
    return times, [f"{datetime.fromtimestamp(t, ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}" for t in times]


CHANGES = [
    ("2026-03-29 01:00", "Europe/Berlin"),
    ("2026-10-25 01:00", "Europe/Berlin"),
    ("2026-10-25 01:00", "Europe/London"),
    ("2026-03-08 07:00", "America/New_York"),
    ("2026-11-01 09:00", "America/Los_Angeles"),
    ("2026-04-04 16:00", "Australia/Sydney"),
]


@pytest.mark.parametrize(("change", "zone"), CHANGES)
@pytest.mark.parametrize("direction", [1, -1])
def test_clock_change(tmp_path, change, zone, direction):
    times, shown = across(change, zone)
    told = read_times(tmp_path, shown[::direction], timezone=zone)
    assert (told.pv.time.tolist(), told.notes) == (times.tolist(), ())
    untold = read_times(tmp_path, shown[::direction])
    assert np.diff(untold.pv.time).tolist() == [60] * 239
    assert untold.pv.value.tolist() == list(range(240))[::direction]
    assert "clock change" in untold.notes[0]
    assert "--timezone" in untold.notes[0]


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("step", [60, 70])
def test_repeated_hour_that_was_sorted_is_set_aside(tmp_path, zone, step):
    _, shown = across("2026-10-25 01:00", "Europe/Berlin", step)
    signals = read_times(tmp_path, sorted(shown), timezone=zone)
    lost = sum(" 02:" in time for time in shown)
    assert signals.notes[0].startswith(f"{lost} rows in the hour that a clock change")
    assert np.ptp(signals.pv.time) == step * (len(shown) - 1)


def test_times_in_utc_are_left_alone_on_the_night_of_a_change(tmp_path):
    for change in ("2026-03-29 01:00", "2026-10-25 01:00"):
        times, shown = across(change, "UTC")
        signals = read_times(tmp_path, shown[:5] + shown[6:])
        assert (signals.pv.time.tolist(), signals.notes) == (np.delete(times, 5).tolist(), ())


def test_a_zone_that_does_not_fit_is_noticed(tmp_path):
    with pytest.raises(InputError, match=r"line 122 the time goes back 3540 s.*--timezone"):
        read_times(tmp_path, across(*CHANGES[1])[1], timezone="Asia/Tokyo")
    signals = read_times(tmp_path, across("2026-03-29 02:00", "UTC")[1], timezone="Europe/Berlin")
    assert signals.notes[0].startswith("60 rows in the hour that a clock change")


def test_quiet_tag_follows_the_clock_change_that_the_others_show(tmp_path):
    times, shown = across(*CHANGES[0])
    rows = [f"{time},F1.{role},1" for time in shown for role in ("PV", "OP")]
    rows += [f"{shown[0]},F1.SP,1", f"{shown[200]},F1.SP,2"]
    signals = read_text(tmp_path, "\n".join(["time,tag,value", *rows]))
    assert np.diff(signals.sp.time) == times[200] - times[0]


def test_day_and_month_are_told_by_the_next_day(tmp_path):
    for dates in (("02/03/2026", "03/03/2026"), ("03/02/2026", "03/03/2026")):
        signals = read_times(tmp_path, [f"{dates[0]} 23:59:50", f"{dates[1]} 00:00:00"])
        assert signals.pv.time.tolist() == [moment("2026-03-02 23:59:50"), moment("2026-03-03")]
        assert signals.notes == ()


def test_one_open_date_is_read_with_a_note(tmp_path):
    times = ["02/03/2026 08:00:00", "02/03/2026 08:00:01"]
    assert (
        "day first or month first; say which with --date-order"
        in (read_times(tmp_path, times).notes[0])
    )
    told = read_times(tmp_path, times, date_order="mdy")
    assert (told.pv.time[0], told.notes) == (moment("2026-02-03 08:00"), ())


def test_open_dates_whose_spacing_depends_on_the_order_are_refused(tmp_path):
    with pytest.raises(InputError, match="--date-order dmy or mdy"):
        read_times(tmp_path, ["01/02/2026 08:00:00", "03/05/2026 08:00:00"])
    for day in (2, 3):
        write(tmp_path, f"time,F1.PV,F1.OP\n0{day}/03/2026 08:00:00,1,2\n", f"days/{day}.csv")
    with pytest.raises(InputError, match=r"cannot be lined up.*--date-order"):
        read_all(tmp_path / "days")


def test_wrong_date_order_is_refused(tmp_path):
    with pytest.raises(InputError, match="'22/03/2026 08:00:00' is no date with --date-order mdy"):
        read_times(tmp_path, ["22/03/2026 08:00:00"], date_order="mdy")


@pytest.mark.parametrize(
    ("heading", "times", "seconds"),
    [
        ("Time (min)", [0, 0.5, 1], [0, 30, 60]),
        ("time_ms", [0, 500, 1000], [0, 0.5, 1]),
        ("t [h]", [0, 0.1, 0.2], [0, 360, 720]),
        ("time", [46083, 46084, 46085], [46083, 46084, 46085]),
        ("time", ["23:59:59", "00:00:00", "00:00:01"], [86399, 86400, 86401]),
        ("time", ["59:59.5", "00:00.0", "00:00.5"], [3599.5, 3600, 3600.5]),
        ("time", ["0 days 23:59:59", "1 days 00:00:00"], [86399, 86400]),
    ],
)
def test_elapsed_times(tmp_path, heading, times, seconds):
    signals = read_times(tmp_path, times, heading)
    assert (signals.pv.time.tolist(), signals.is_dated) == (seconds, False)


def test_time_unit_in_a_row_of_its_own(tmp_path):
    assert read_text(tmp_path, "time,pv,op\nmin,bar,%\n0,1,2\n2,1,2").pv.time[1] == 120


@pytest.mark.parametrize(
    "times",
    [
        [int(EIGHT * 1e9), int((EIGHT + 1) * 1e9)],
        [20260302080000, 20260302080001],
        [46083.33333, 46083.33334],
        ["2026-03-02 08:00:00", 46083.3333449],
        ["2026-03-02T13:30:00+05:30", "2026-03-02T03:00:01-0500"],
    ],
)
def test_dated_times(tmp_path, times):
    assert read_times(tmp_path, times).pv.time.tolist() == [EIGHT, EIGHT + 1]


@pytest.mark.parametrize(
    "rows",
    [
        ["46083,0.333333", "46083,0.333345"],
        ["20260302,08:00:00", "20260302,08:00:01"],
        ["2026-03-02,1899-12-30 08:00:00", "2026-03-02,1899-12-30 08:00:01"],
        ["2026-03-02 00:00:00,08:00:00", "2026-03-02 00:00:00,08:00:01"],
    ],
)
def test_separate_date_and_time(tmp_path, rows):
    assert read_times(tmp_path, rows, "date,time").pv.time.tolist() == [EIGHT, EIGHT + 1]


@pytest.mark.parametrize(
    ("heading", "times", "message"),
    [
        ("time", [46083.01, 46083.02], "seconds or an Excel date.*--time-unit"),
        ("time", ["08:00", "08:01"], "hours and minutes, or minutes and seconds.*--time-unit"),
        ("time (scans)", [1, 2], "unit of 'time .scans.' is not known.*--time-unit"),
        ("index", [1, 2], "no time column among 'index', 'pv', 'op'.*--time"),
        ("time", ["2026-03-02"] * 20, "every row has the same time"),
        ("time", [*range(50), *range(50)], "line 52 the time goes back 49 s"),
        ("time", ["2026-12-03 23:59:59", "13/03/2026 00:00:00"], "swapped day and month"),
        (
            "time",
            [f"{wall(EIGHT + 600 * n):%Y-%m-%d %I:%M:%S}" for n in range(40)],
            "line 32 goes from 12 to 1 o'clock without AM or PM",
        ),
    ],
)
def test_times_that_cannot_be_trusted(tmp_path, heading, times, message):
    with pytest.raises(InputError, match=message):
        read_times(tmp_path, times, heading)


def test_repeated_and_unsorted_rows(tmp_path):
    signals = read_times(tmp_path, [0, 1, 1, 4, 2, 3])
    assert signals.pv.value.tolist() == [0, 2, 4, 5, 3]
    assert signals.notes == ("1 row repeated a timestamp; the last value of each was kept",)


def test_overlapping_exports_pasted_together(tmp_path):
    times = [*range(100), *range(50, 150)]
    signals = read_text(tmp_path, table("time,pv,op", times, times, times))
    assert signals.pv.value.tolist() == list(range(150))


def test_lost_seconds_are_named(tmp_path):
    times = [f"2026-03-02 08:0{n // 6}" for n in range(30)]
    assert "the timestamps have no seconds" in read_times(tmp_path, times).notes[0]


def test_a_quiet_tag_takes_its_date_order_from_a_busy_one(tmp_path):
    rows = ["03/02/2026 23:59:00,1,03/02/2026 23:59:00,2", "03/03/2026 00:00:00,1,,"]
    signals = read_text(tmp_path, "\n".join(["F1.PV,,F1.OP,", *rows]))
    assert (signals.op.time.tolist(), signals.notes) == ([moment("2026-03-02 23:59")], ())


def test_a_time_in_parts_is_refused(tmp_path):
    with pytest.raises(InputError, match="split into hours, minutes and seconds"):
        read_times(tmp_path, ["2026-03-02,8,0,0", "2026-03-02,8,0,1"], "Date,Hour,Minutes,Seconds")


def test_a_lone_sample_in_the_repeated_hour_is_named(tmp_path):
    times = [f"2026-10-25 0{hour}:30:00" for hour in (1, 2, 3)]
    signals = read_times(tmp_path, times, timezone="Europe/Berlin")
    assert signals.notes[0].startswith("1 row in the hour that the clock change repeats")
    assert read_times(tmp_path, times[:2], timezone="Europe/Berlin").notes == ()


def autumn_night(tmp_path, layout, steps, follows=True):
    """A setpoint that is stored on change, and moves at these minutes. 60 to 180 are repeated."""
    times, shown = across(*CHANGES[1])
    sp = np.searchsorted(steps, np.arange(len(times)), "right") % 2 * 5
    tags = {
        "F1.PV": list(zip(shown, (sp if follows else sp * 0 + 2.5).tolist(), strict=True)),
        "F1.OP": [(time, 1) for time in shown],
        "F1.SP": [(shown[row], sp[row]) for row in (0, *steps)],
    }
    if layout == "pairs":
        rows = zip_longest(*tags.values(), fillvalue=("", ""))
        lines = [",,".join(tags) + ",", *(",".join(f"{t},{v}" for t, v in row) for row in rows)]
    else:
        at = {"F1.SP": [0, *steps]}
        rows = [
            (row, f"{tag},{time},{value}")
            for tag, samples in tags.items()
            for row, (time, value) in zip(at.get(tag, range(240)), samples, strict=True)
        ]
        lines = [line for _, line in (rows if layout == "by tag" else sorted(rows))]
        lines = ["tag,time,value", *lines[:: -1 if layout == "newest first" else 1]]
    return read_text(tmp_path, "\n".join(lines), timezone="Europe/Berlin"), times


@pytest.mark.parametrize("layout", ["by time", "newest first", "by tag", "pairs"])
@pytest.mark.parametrize("steps", [[70], [130], [20, 100, 170], [125, 150, 200], [110, 130]])
def test_a_quiet_setpoint_lands_in_its_own_pass_of_the_repeated_hour(tmp_path, layout, steps):
    signals, times = autumn_night(tmp_path, layout, steps)
    assert signals.sp.time.tolist() == times[[0, *steps]].tolist()


def test_a_setpoint_whose_pass_nothing_shows_is_unknown_in_between(tmp_path):
    signals, times = autumn_night(tmp_path, "by tag", [130], follows=False)
    assert signals.sp.time.tolist() == times[[0, 70, 130]].tolist()
    assert signals.sp.is_good_number.tolist() == [True, False, True]
    assert "1 row of F1.SP may belong to either pass" in signals.notes[0]
