"""Columns to loops and roles, and files to loops."""

import pytest

from loopmon.errors import InputError
from loopmon.exports import ReadOptions, read_exports, spool
from loopmon.plant.loop import Loop
from tests.exports.forms import EIGHT, iso, pairs, read_all, read_text, table, write

PLAIN = "time,pv,op\n0,1,2\n"
TAGGED = "time,FIC1.PV,FIC1.OP\n0,1,2\n"


def stretch(header, first, count=30, value=1):
    times = iso(EIGHT + second for second in range(first, first + count))
    return table(header, times, *[[value] * count] * header.count(","))


@pytest.mark.parametrize(
    ("stem", "text", "listed", "name"),
    [
        ("TIC7", PLAIN, [], "TIC7"),
        ("tic7", PLAIN, ["TIC7"], "TIC7"),
        ("monday", TAGGED, [], "monday"),
        ("monday", TAGGED, ["FIC1"], "FIC1"),
        ("monday", TAGGED, ["FIC1", "monday"], "monday"),
    ],
)
def test_name_of_a_file_with_one_loop(tmp_path, stem, text, listed, name):
    loops = {key: Loop(key, area="listed") for key in listed}
    (item,) = read_exports([write(tmp_path, text, f"{stem}.csv")], loops)
    assert (item.loop.name, item.loop.area) == (name, "listed" if listed else "")


def test_unlisted_loop_gets_its_kind_from_its_name(tmp_path):
    (item,) = read_exports([write(tmp_path, PLAIN, "LIC12.csv")])
    assert item.loop.kind == "level"


def test_loop_list_tags_across_files(tmp_path):
    write(tmp_path, "time,FT1 (t/h),FV1,TT2,TIC2.SP\n0,1,2,3,4\n", "a.csv")
    write(tmp_path, "time,FSP1\n0,5\n", "b.csv")
    loops = {
        "inner": Loop("inner", tags={"pv": "ft1", "op": "FV1", "sp": "FSP1"}),
        "TIC2": Loop("TIC2", tags={"pv": "TT2", "op": "FSP1", "mode": "M2"}),
    }
    found, unread = read_all(tmp_path, loops=loops)
    values = {name: [s.pv.value[0], s.op.value[0], s.sp.value[0]] for name, s in found.items()}
    assert (values, unread) == ({"inner": [1, 2, 5], "TIC2": [3, 5, 4]}, [])
    assert found["TIC2"].notes == ("M2, its mode in the loop list, has no samples in the files",)


def test_loops_that_list_the_same_headings_keep_to_their_own_files(tmp_path):
    loops = {name: Loop(name, tags={"pv": "flow", "op": "stem"}) for name in "AB"}
    write(tmp_path, "time,flow,stem\n0,1,2\n", "A.csv")
    write(tmp_path, "time,flow,stem\n0,3,4\n", "B.csv")
    found, _ = read_all(tmp_path, loops=loops)
    assert {name: pairs(s.pv) for name, s in found.items()} == {"A": [(0, 1)], "B": [(0, 3)]}


def test_a_file_for_each_tag(tmp_path):
    for role, value in ("PV", 1), ("OP", 2), ("SP", 3):
        write(tmp_path, f"Timestamp,Value\n0,{value}\n", f"FIC1.{role}.csv")
    signals = read_all(tmp_path)[0]["FIC1"]
    assert [signals.pv.value[0], signals.op.value[0], signals.sp.value[0]] == [1, 2, 3]


@pytest.mark.parametrize(
    ("header", "names"),
    [("time,FIC1.PV,FIC1.OP", ["b.csv", "a.csv"]), ("time,pv,op", ["1/FIC1.csv", "2/FIC1.csv"])],
)
def test_a_file_for_each_period(tmp_path, monkeypatch, header, names):
    monkeypatch.setattr(spool, "_IN_MEMORY_SAMPLES", 40)
    write(tmp_path, stretch(header, 0), names[0])
    write(tmp_path, stretch(header, 20), names[1])
    assert pairs(read_all(tmp_path)[0]["FIC1"].pv, EIGHT) == [(n, 1) for n in range(50)]


def test_files_that_contradict_each_other_are_not_mixed(tmp_path):
    write(tmp_path, stretch("time,pv,op", 0, value=1), "unit1/FIC1.csv")
    write(tmp_path, stretch("time,pv,op", 0, value=2), "unit2/FIC1.csv")
    with pytest.raises(InputError, match="loop FIC1: its files cover the same time with different"):
        read_all(tmp_path)


def test_separate_tests_of_one_loop_stay_apart(tmp_path):
    write(tmp_path, TAGGED, "before.csv")
    write(tmp_path, TAGGED, "after.csv")
    assert set(read_all(tmp_path)[0]) == {"before", "after"}


def test_unrelated_files_are_passed_over_and_broken_ones_named(tmp_path):
    write(tmp_path, PLAIN, "good.csv")
    write(tmp_path, "loop,kc,ti,last tuned\ngood,1.5,20,2026-01-05\n", "loops.csv")
    write(tmp_path, "loop,pv_min,pv_max\ngood,0,100\n", "spans.csv")
    write(tmp_path, "Exported on Monday.\n3 loops, 2 days\nAsk the shift leader.\n", "notes.txt")
    write(tmp_path, "x", "~$book.xlsx")
    write(tmp_path, "", "empty.csv")
    write(tmp_path, "time,pv,op\n", "headed.csv")
    write(tmp_path, "time,a,b\n0,1,2\n", "unknown.csv")
    write(tmp_path, "time,sp,pv\n0,1,2\n", "no_output.csv")
    (tmp_path / "binary.csv").write_bytes(bytes(range(256)))
    found, unread = read_all(tmp_path)
    assert list(found) == ["good"]
    reasons = {item.path.stem: item.reason for item in unread}
    assert set(reasons) == {"binary", "empty", "headed", "unknown", "no_output"}
    assert "which of 'a', 'b' is the PV" in reasons["unknown"]
    assert "is the output; say so with --op" in reasons["no_output"]


def test_a_loop_without_its_output_is_named(tmp_path):
    found, unread = read_all(write(tmp_path, "time,A1.PV,A1.OP,B2.PV,B2.SP\n0,1,2,3,4\n"))
    assert len(found) == 1
    assert "the output of loop B2" in unread[0].reason


def test_files_are_read_only_as_they_are_asked_for(tmp_path):
    write(tmp_path, PLAIN, "a.csv")
    later = write(tmp_path, "", "b.csv")
    items = read_exports([tmp_path])
    assert next(items).loop.name == "a"
    later.write_text(PLAIN)
    assert next(items).loop.name == "b"


def test_missing_file_is_refused_before_any_is_read(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: there is no such file"):
        read_exports([write(tmp_path, PLAIN), tmp_path / "gone.csv"])


@pytest.mark.parametrize("choice", ["21-TT-5 [°C]", "21-tt-5", "TT", "3"])
def test_choosing_a_column(tmp_path, choice):
    signals = read_text(tmp_path, "time,pv,21-TT-5 [°C],op,sp\n0,1,2,3,4\n", pv=choice)
    assert [signals.pv.value[0], signals.op.value[0], signals.sp.value[0]] == [2, 3, 4]


def test_choosing_one_loop_of_many(tmp_path):
    signals = read_text(tmp_path, "time,A1.PV,A1.OP,B2.PV,B2.OP\n0,1,2,3,4\n", pv="B2.PV")
    assert signals.op.value[0] == 4


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("time,pv,op,x", {"pv": "flow"}, "no column 'flow' for --pv; choose from 'pv', 'op', 'x'"),
        ("time,pv,op,x", {"time": "when"}, "no column 'when' for --time"),
        ("time,pv,op,x", {"pv": "x", "op": "x"}, "name the same column"),
        ("time,FT_1,FT_2,op", {"pv": "FT"}, "'FT' fits 'FT_1', 'FT_2'"),
        ("time,pv,pv,op", {}, r"the PV may be any of 'pv \(column 2\)'.*--pv"),
        ("time,FIC1.PV,FIC2.OP,x", {}, "cannot tell which of"),
    ],
)
def test_column_errors_are_one_line_that_names_the_file(tmp_path, header, options, message):
    with pytest.raises(InputError, match=rf"^[^\n]*trend\.csv: [^\n]*{message}[^\n]*$"):
        read_text(tmp_path, f"{header}\n0,1,2,3\n", **options)


@pytest.mark.parametrize(
    "options", [{"timezone": "Mars/Olympus"}, {"encoding": "hex"}, {"date_order": "dym"}]
)
def test_wrong_options(options):
    with pytest.raises(InputError):
        ReadOptions(**options)


@pytest.mark.parametrize(
    "header",
    [
        "time,Level PV,Valve output,Level SP",
        "time,Temp (PV),Heater (OP),Target (SP)",
        "time,pv_degC,op_pct,sp_degC",
        "time,PV1,OP1,SP1",
        "t,y,u,r",
        "# time pv op sp",
    ],
)
def test_headings_that_people_write(tmp_path, header):
    row = "0,1,2,3" if "," in header else "0 1 2 3"
    signals = read_all(write(tmp_path, f"{header}\n{row}\n"))[0]["trend"]
    assert [signals.pv.value[0], signals.op.value[0], signals.sp.value[0]] == [1, 2, 3]


@pytest.mark.parametrize("header", ["time,pv,Temp out", "time,pv,Stack CO", "time,PV_1,PT_1"])
def test_headings_that_only_look_like_a_role(tmp_path, header):
    with pytest.raises(InputError, match="cannot tell which"):
        read_text(tmp_path, f"{header}\n0,1,2\n")


@pytest.mark.parametrize("heading", ["Run time", "T1"])
def test_a_rising_value_is_not_a_second_time_column(tmp_path, heading):
    signals = read_text(tmp_path, f"time,pv,{heading},op\n0,1,100,2\n1,1,101,2\n")
    assert signals.op.time.tolist() == [0, 1]
