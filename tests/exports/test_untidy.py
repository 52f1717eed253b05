"""Headings that mislead, and files that are something other than they seem."""

import pytest

from loopmon.errors import InputError
from loopmon.trends.samples import Quality
from tests.exports.forms import EIGHT, pairs, read_all, read_text, table, write

ROWS = "2026-03-02T08:00:00Z,41.2,30\n2026-03-02T08:00:05Z,41.5,31\n2026-03-02T08:00:10Z,41.3,32\n"


def assert_is_the_clean_trend(signals):
    assert pairs(signals.pv, EIGHT) == [(0, 41.2), (5, 41.5), (10, 41.3)]
    assert pairs(signals.op, EIGHT) == [(0, 30), (5, 31), (10, 32)]


@pytest.mark.parametrize("unit", ["t/h", "[t/h]", "T/D", "t", "hours"])
@pytest.mark.parametrize("head", ["Time,FIC1.PV,FIC1.OP\n", "Tag,FIC1.PV,FIC1.OP\nUnits"])
def test_the_unit_of_a_tag_does_not_make_it_a_time(tmp_path, head, unit):
    assert_is_the_clean_trend(read_text(tmp_path, f"{head},{unit},%\n{ROWS}"))


def test_a_description_may_follow_the_tag(tmp_path):
    text = f"Time,FIC1.PV - Feed flow,FIC1.OP: Feed valve output\n{ROWS}"
    assert_is_the_clean_trend(read_text(tmp_path, text))


def test_the_trend_fields_of_ip21(tmp_path):
    signals = read_text(
        tmp_path,
        "NAME,IP_TREND_TIME,IP_TREND_VALUE,IP_TREND_QLEVEL\n"
        "FIC1.PV,02-MAR-26 08:00:00.0,41.2,Good\nFIC1.PV,02-MAR-26 08:00:05.0,0,Bad\n"
        "FIC1.OP,02-MAR-26 08:00:00.0,30,Good\nFIC1.OP,02-MAR-26 08:00:05.0,31,Good\n",
    )
    assert pairs(signals.op, EIGHT) == [(0, 30), (5, 31)]
    assert signals.pv.quality.tolist() == [Quality.GOOD, Quality.BAD]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("<html><table><tr><td>41.2</td></tr></table></html>", "it is HTML or XML.*as .xlsx"),
        ('<?xml version="1.0"?>\n<Workbook/>', "it is HTML or XML.*as .xlsx"),
        ('[\n {"time": 0, "pv": 41.2}\n]', "it is JSON.*as CSV"),
        ("loop,kc,ti\nFIC1,1,20\nFIC2,2,30\n", "a list of loops.*--loops"),
        ("%PDF-1.4\n1 0 obj\n", "it is PDF.*as CSV"),
        ("time,pv,op\n########,1,2\n########,2,3\n", "line 2 is '########'; widen the column"),
        ("Day,Hours,Minutes,Seconds,pv,op\n2,8,0,55,1,2\n2,8,1,0,2,3\n", "its time is split"),
        ("time" + ",2026-03-02 08:00" * 12 + ("\npv" + ",1" * 12) * 2, "line 1; transpose it"),
    ],
)
def test_what_cannot_be_read_is_named_with_its_fix(tmp_path, text, words):
    with pytest.raises(InputError, match=rf"trend\.csv: .*{words}"):
        read_text(tmp_path, text)


def test_a_web_page_named_xls_is_not_passed_over_in_a_folder(tmp_path):
    write(tmp_path, f"time,pv,op\n{ROWS}", "FIC1.csv")
    write(tmp_path, "<table><tr><td>41.2</td></tr></table>", "FIC2.xls")
    found, unread = read_all(tmp_path)
    assert (list(found), [item.path.name for item in unread]) == (["FIC1"], ["FIC2.xls"])


@pytest.mark.parametrize(
    ("values", "kept", "note"),
    [
        ([41, -9999, -9999, 42], [41, 42], "-9999 was taken to mean no value, in 2 samples of pv"),
        ([41, "3.4028235E+38", 43, 42], [41, 43, 42], "3.40282e+38 was taken to mean no value"),
        ([-990, -999, -1005, -980], [-990, -999, -1005, -980], ""),
    ],
)
def test_a_placeholder_is_masked_unless_the_signal_comes_near_it(tmp_path, values, kept, note):
    signals = read_text(tmp_path, table("time,pv,op", range(4), values, [30, 31, 32, 33]))
    assert signals.pv.value[signals.pv.is_good_number].tolist() == kept
    assert [text[: len(note)] for text in signals.notes] == ([note] if note else [])
