"""The layouts of particular products, and the exports of real plants."""

import gzip

import numpy as np
import pytest

from loopmon.errors import InputError
from loopmon.trends.samples import Quality
from tests.exports.forms import (
    EIGHT,
    pairs,
    read_all,
    read_one,
    read_text,
    write,
    write_workbook,
)

DATALINK = """\
FIC1.PV,,FIC1.OP,,FIC1.MODE,
Number of Values:,3,Number of Values:,2,Number of Values:,1
02-Mar-26 08:00:00,41.2,02-Mar-26 08:00:00,30.5,46083.333333,AUTO
02-Mar-26 08:00:07,I/O Timeout,02-Mar-26 08:00:09,31,,
02-Mar-26 08:00:12,41.5,No more values:,
"""
SAME_TWO_ROWS = {
    "ignition wide": """\
"t_stamp","area1/fic1/pv","area1/fic1/op"
"2026-03-02 08:00:00.000","41.2","30"
"2026-03-02 08:00:01.500","41.3","31"
""",
    "ignition tall": """\
path,value,quality,timestamp
area1/fic1/pv,41.2,Good,Mon Mar 02 09:00:00 CET 2026
area1/fic1/op,30,Good,Mon Mar 02 09:00:00 CET 2026
area1/fic1/pv,41.3,Good,2026-03-02 08:00:01.5Z
area1/fic1/op,31,Good,2026-03-02 08:00:01.5Z
""",
    "rslogix": """\
Controller Name:,PLC1
Trend Name:,Flow
Trend Tags:,2
Sample Period:,500 ms

Start Time:,2026/03/02 08:00:00;000
Stop Time:,2026/03/02 08:00:01;500

Header:,Date,Time,FIC1.PV,FIC1.CV
Data,2026/03/02,08:00:00;000,41.2,30
Data,2026/03/02,08:00:01;500,41.3,31
""",
    "factorytalk": """\
;Tagname,TTagIndex,TagType,TagDataType
FIC1\\PV,0,2,1
FIC1\\OP,1,2,1
;Date,Time,Millitm,TagIndex,Value,Status,Marker,Internal
03/02/2026,08:00:00,0,0,41.2,,B,0
03/02/2026,08:00:00,0,1,30,,B,0
03/02/2026,08:00:01,500,0,41.3,,,0
03/02/2026,08:00:01,500,1,31,,,0
""",
    "wincc panel": """\
"VarName";"TimeString";"VarValue";"Validity";"Time_ms"
"FIC1_PV";"02.03.2026 08:00:00";41,2;1;46083333333,3
"FIC1_OP";"02.03.2026 08:00:00";30;1;46083333333,3
"$RT_OFF$";"02.03.2026 08:00:01";0;2;46083333344,9
"FIC1_PV";"02.03.2026 08:00:01";41,3;1;46083333350,7
"FIC1_OP";"02.03.2026 08:00:01";31;1;46083333350,7
"$RT_COUNT$";6;;;
""",
    "wincc trend": """\
"PV Time";"PV ValueY";"OP Time";"OP ValueY";"SP Time";"SP ValueY"
02.03.2026 08:00:00;41,2;02.03.2026 08:00:00;30;;
02.03.2026 08:00:01,5;41,3;02.03.2026 08:00:01,5;31;;
""",
    "deltav": """\
Timestamp,FIC1/PID1/PV.CV,FIC1/PID1/OUT.CV,FIC1/PID1/MODE.ACTUAL,FIC1/PID1/MODE.TARGET
3/2/2026 8:00:00 AM,41.2,30,CAS,MAN
3/2/2026 8:00:01.5 AM,41.3,31,CAS,MAN
""",
    "aveva": """\
DateTime,TagName,Value,vValue,Quality
2026-03-02 08:00:00.0000000,FIC1.PV,41.2,41.2,133
2026-03-02 08:00:00.0000000,FIC1.OP,30,30,0
2026-03-02 08:00:00.0000000,FIC1.MODE,NULL,AUTO,0
2026-03-02 08:00:01.5000000,FIC1.PV,41.3,41.3,0
2026-03-02 08:00:01.5000000,FIC1.OP,31,31,0
""",
    "aligned with spaces": """\
Date Time               PV (bar)   OP
2026-03-02 08:00:00     41.2       30
2026-03-02 08:00:01.5   41.3       31
""",
    "tag above each pair": """\
FIC1.PV,,FIC1.OP,
Timestamp,Value,Timestamp,Value
2026-03-02 08:00:00,41.2,2026-03-02 08:00:00,30
2026-03-02 08:00:01.5,41.3,2026-03-02 08:00:01.5,31
""",
    "value before its time": """\
FIC1.PV,Time,FIC1.OP,Time
41.2,2026-03-02 08:00:00,30,2026-03-02 08:00:00
41.3,2026-03-02 08:00:01.5,31,2026-03-02 08:00:01.5
""",
    "loop and signal columns": """\
time,loop,signal,value
2026-03-02 08:00:00,FIC1,PV,41.2
2026-03-02 08:00:00,FIC1,OP,30
2026-03-02 08:00:01.5,FIC1,PV,41.3
2026-03-02 08:00:01.5,FIC1,OP,31
""",
    "local time beside UTC": """\
Local time,Time (UTC),pv,op,stored at
2026-03-02 09:00:00,2026-03-02 08:00:00,41.2,30,2026-03-03 00:00:05
2026-03-02 09:00:01.5,2026-03-02 08:00:01.5,41.3,31,2026-03-03 00:00:06
""",
    "declared": "sep=;\ntime;pv;op\n2026-03-02 08:00;41,2;30\n2026-03-02 8:00:01,5;41,3;31",
    "quoted lines": '"time,pv,op"\n"2026-03-02 08:00,41.2,30"\n"2026-03-02 8:00:01.5,41.3,31"',
    "with units": "time,pv,op\n2026-03-02 8:00,41.2 °C,30%\n2026-03-02 8:00:01.5,41.3 °C,31%",
}


@pytest.mark.parametrize("layout", SAME_TWO_ROWS)
def test_product_layouts(tmp_path, layout):
    order = "mdy" if layout in ("factorytalk", "deltav") else None
    signals = read_text(tmp_path, SAME_TWO_ROWS[layout], date_order=order)
    assert pairs(signals.pv, EIGHT) == [(0, 41.2), (1.5, 41.3)]
    assert pairs(signals.op, EIGHT) == [(0, 30), (1.5, 31)]
    assert signals.pv.is_good_number.all()
    assert (signals.sp, signals.notes) == (None, ())


def test_datalink_pairs(tmp_path):
    signals = read_text(tmp_path, DATALINK)
    assert pairs(signals.pv, EIGHT) == [(0, 41.2), (7, "I/O Timeout"), (12, 41.5)]
    assert signals.pv.quality.tolist() == [Quality.GOOD, Quality.BAD, Quality.GOOD]
    assert pairs(signals.op, EIGHT) == [(0, 30.5), (9, 31)]
    assert pairs(signals.mode, EIGHT) == [(0, "AUTO")]
    assert signals.notes == ()


@pytest.mark.parametrize(
    "edit", [("No more values:", "Resize to show all values"), ("Values:,2", "Values:,900")]
)
def test_truncated_datalink_tag_is_not_held_to_the_end(tmp_path, edit):
    signals = read_text(tmp_path, DATALINK.replace(*edit))
    assert signals.op.quality.tolist() == [Quality.GOOD, Quality.GOOD, Quality.BAD]
    assert "FIC1.OP is cut short" in signals.notes[0]


def test_factorytalk_table_of_many_tags(tmp_path):
    names = [f"L{n // 2}\\{'OP' if n % 2 else 'PV'},{n},2,1" for n in range(80)]
    rows = [f"03/22/2026,08:00:0{s},0,{n},{n}.5,,,0" for s in range(2) for n in range(80)]
    head, tail = SAME_TWO_ROWS["factorytalk"].splitlines()[0:4:3]
    found, _ = read_all(write(tmp_path, "\n".join([head, *names, tail, *rows])))
    assert len(found) == 40
    assert found["L39"].op.value.tolist() == [79.5, 79.5]


@pytest.mark.parametrize(
    ("heading", "codes"),
    [
        ("Quality", ["Good", "Uncertain_LastUsable", "Bad_Stale"]),
        ("Quality", [192, 64, 0]),
        ("Quality", [0, 16, 1]),
        ("StatusCode", [0, 0x40900000, 0x80000000]),
    ],
)
def test_quality_column(tmp_path, heading, codes):
    rows = [f"{n},F1.{role},{n}.5,{code}" for n, code in enumerate(codes) for role in ("PV", "OP")]
    signals = read_text(tmp_path, "\n".join([f"time,tag,value,{heading}", *rows]))
    assert signals.pv.quality.tolist() == [Quality.GOOD, Quality.UNCERTAIN, Quality.BAD]


def test_quality_of_unknown_meaning_is_stated(tmp_path):
    signals = read_text(tmp_path, "time,pv,pv quality,op\n0,5,1,6\n1,5,1,6\n2,0,0,6\n")
    assert signals.pv.is_good_number.tolist() == [True, True, False]
    assert signals.op.is_good_number.all()
    assert "'1', the commonest, was taken as good" in signals.notes[0]


def test_status_text_in_the_mode_is_no_mode(tmp_path):
    signals = read_text(tmp_path, "time,pv,op,mode\n0,1,2,AUTO\n1,1,2,Bad Input\n2,1,2,8\n")
    assert signals.mode.quality.tolist() == [Quality.GOOD, Quality.BAD, Quality.GOOD]
    assert signals.mode.value[2] == 8


@pytest.mark.parametrize(
    "text",
    [
        ",A1,,B2,\ntime,PV,OP,PV,OP\n0,1,2,3,4\n1,5,6,7,8\n",
        "loop,time,pv,op\nA1,0,1,2\nA1,1,5,6\nB2,0,3,4\nB2,1,7,8\n",
        "time,vessel,pv,op\n0,A1,1,2\n0,B2,3,4\n1,A1,5,6\n1,B2,7,8\n",
        "time,A1.PV,B2.PV,TI9.PV,a1.op,B2.OUT\n0,1,3,0,2,4\n1,5,7,0,6,8\n",
    ],
)
def test_several_loops_in_a_file(tmp_path, text):
    found, unread = read_all(write(tmp_path, text))
    values = {name: [*s.pv.value, *s.op.value] for name, s in found.items()}
    assert (values, unread) == ({"A1": [1, 5, 2, 6], "B2": [3, 7, 4, 8]}, [])


def test_a_sheet_for_each_loop(tmp_path):
    header = ["time", "pv", "op"]
    path = write_workbook(tmp_path / "unit.xlsx", A=[header, [0, 1, 2]], B=[header, [0, 3, 4]])
    assert {name: s.pv.value[0] for name, s in read_all(path)[0].items()} == {"A": 1, "B": 3}
    assert read_one(path, sheet="b").pv.value[0] == 3
    with pytest.raises(InputError, match="no sheet 'C'; choose from A, B"):
        read_one(path, sheet="C")


def test_no_header(tmp_path):
    text = "0,1.5,20\n1,1.6,21\n"
    with pytest.raises(InputError, match=r"no header; number the one .* with --time"):
        read_text(tmp_path, text)
    assert pairs(read_text(tmp_path, text, time="1", pv="2", op="3").pv) == [(0, 1.5), (1, 1.6)]


def test_gzip(tmp_path):
    path = tmp_path / "FIC1.csv.gz"
    path.write_bytes(gzip.compress(b"time,pv,op\n0,1,2\n"))
    assert pairs(read_all(tmp_path)[0]["FIC1"].op) == [(0, 2)]


def test_real_heating_step(shared):
    signals = read_one(shared / "data/real/exports/heating_step.csv", pv="RT502", op="SB401")
    assert len(signals.pv) == 5000
    assert pairs(signals.pv)[-1] == (1647987400, 36.26)  # 2022-03-22 22:16:40
    assert signals.op.value[-1] == 40
    assert "an output cannot be 40000%" in signals.notes[0]


def test_real_week_of_flow(shared):
    signals = read_one(shared / "data/real/exports/week_of_flow.csv", pv="FT", op="FV")
    assert pairs(signals.op)[0] == (1732147200, 34.2177467346191)  # 2024-11-21 00:00
    assert np.diff(signals.op.time).tolist() == [60] * 10079


def test_real_cycling_level(shared):
    signals = read_one(shared / "data/real/exports/cycling_level.csv")
    assert pairs(signals.op)[-1] == (14873, 21.085371)
    assert not signals.is_dated
    assert signals.notes[0].startswith(f"{22744 - len(signals.op):,} rows repeated a timestamp")


def test_real_five_header_lines(shared):
    found, _ = read_all(shared / "data/real/exports/five_header_lines.txt")
    signals = found["five_header_lines"]
    last = [tag.value[-1] for tag in (signals.op, signals.pv, signals.sp, signals.mode)]
    assert (len(signals.pv), last) == (751, [40.921807228, 98.999093396, 97.55809, 1])


def test_a_sheet_that_cannot_be_read_is_named(tmp_path):
    good, timeless = [["time", "pv", "op"], [0, 1, 2]], [["pv", "op"], [1, 2]]
    found, unread = read_all(write_workbook(tmp_path / "u.xlsx", A=good, B=timeless, Sheet3=[]))
    assert list(found) == ["A"]
    assert [item.reason[:32] for item in unread] == ["sheet 'B': it has no time column"]


def test_stacked_loops_are_not_mixed_when_columns_are_chosen(tmp_path):
    text = "time,loop,flow,stem\n0,A,1,2\n0,B,3,4\n"
    with pytest.raises(InputError, match=r"fits 'A\.flow', 'B\.flow'"):
        read_text(tmp_path, text, pv="flow", op="stem")
    assert read_text(tmp_path, text, pv="B.flow", op="B.stem").op.value.tolist() == [4]
