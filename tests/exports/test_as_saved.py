"""Exports that come packed, split by tag, under a server's name, or without times."""

import gzip
import zipfile
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loopmon.errors import InputError
from loopmon.exports import ReadOptions, read_exports
from loopmon.historians.files import FilesHistorian
from loopmon.plant.loop import Loop
from loopmon.plant.loop_list import read_loop_list
from loopmon.sheets import archives, regular_rows, scanning, text
from loopmon.trends.resampling import build_trend
from tests.exports.forms import (
    EIGHT,
    iso,
    pairs,
    read_all,
    read_one,
    read_text,
    table,
    wall,
    write,
    write_workbook,
)

MIDNIGHT = EIGHT - 8 * 3600
PLAIN = "time,pv,op\n0,1,2\n1,3,4\n"


def datalink(tags):
    """A pair of columns for each tag, from its times and values."""
    rows = [[cell for tag in tags for cell in (None, tag)]]
    for row in range(max(map(len, tags.values()))):
        rows.append([cell for one in tags.values() for cell in [*one, *[(None, None)] * 99][row]])
    return rows


@pytest.mark.parametrize("quiet_at", [[0], [0, 86400]])
@pytest.mark.parametrize("form", ["workbook", "serials", "text", "lost format"])
def test_a_quiet_tag_whose_times_are_all_at_midnight(tmp_path, form, quiet_at):
    def cell(seconds, is_quiet=False):
        moment = wall(MIDNIGHT + seconds)
        if form == "serials" or (form == "lost format" and is_quiet):
            return (moment.date() - date(1899, 12, 30)).days + seconds % 86400 / 86400
        return moment if form == "workbook" else str(moment).removesuffix(" 00:00:00")

    busy = [(cell(10 * n), n) for n in range(60)]
    tags = {
        "T1.PV": busy,
        "T1.MODE": [(cell(seconds, True), "AUTO") for seconds in quiet_at],
        "T1.SP": [(cell(0), 5), (cell(300), 6)],
        "T1.OP": busy,
    }
    signals = read_one(write_workbook(tmp_path / "trend.xlsx", sheet=datalink(tags)))
    assert pairs(signals.sp, MIDNIGHT) == [(0, 5), (300, 6)]
    assert pairs(signals.mode, MIDNIGHT) == [(seconds, "AUTO") for seconds in quiet_at]
    assert pairs(signals.op, MIDNIGHT) == [(10 * n, n) for n in range(60)]


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_a_zip_is_read_like_a_folder_and_nothing_is_unpacked(tmp_path):
    book = write_workbook(tmp_path / "B.xlsx", sheet=[["time", "pv", "op"], [0, 1, 2], [1, 3, 4]])
    members = {
        "A.csv": PLAIN, "sub/B.xlsx": book.read_bytes(), "C.csv.gz": gzip.compress(PLAIN.encode()),
        "../../D.csv": PLAIN, "old\\E.csv": PLAIN, "__MACOSX/._A.csv": "x", "plot.png": "x",
        "loops.csv": "loop,kc\nA,1\n", "empty.csv": "",
    }  # fmt: skip
    book.unlink()
    path = zipped(tmp_path / "exports.zip", members)
    for given_path in (path, tmp_path):
        found, unread = read_all(given_path)
        assert sorted(found) == list("ABCDE")
        assert all(pairs(signals.op) == [(0, 2), (1, 4)] for signals in found.values())
        assert [item.path for item in unread] == [path / "empty.csv"]
    assert list(read_all(path / "A.csv")[0]) == ["A"]
    assert list(tmp_path.iterdir()) == [path]


def test_the_files_historian_reads_a_zip(tmp_path):
    zipped(tmp_path / "monday.zip", {"A.csv": table("time,pv,op", iso([EIGHT]), [1], [2])})
    [batch] = FilesHistorian(path=tmp_path).read(["A.OP"], EIGHT, EIGHT + 60)
    assert pairs(batch.samples, EIGHT) == [(0, 2)]


def test_a_zip_that_cannot_be_read_says_why(tmp_path):
    with pytest.raises(InputError, match="the zip holds no file that ends in"):
        read_all(zipped(tmp_path / "a.zip", {"plot.png": "x"}))
    data = bytearray(zipped(tmp_path / "b.zip", {"A.csv": PLAIN * 50}).read_bytes())
    data[40:44] = b"\xff" * 4
    (tmp_path / "b.zip").write_bytes(data)
    with pytest.raises(InputError, match=r"A\.csv: the zip is damaged"):
        read_all(tmp_path / "b.zip")


@pytest.mark.parametrize("kind", ["plain", "large", "gz", "zip"])
def test_too_many_cells_are_refused_once_and_before_they_are_read(tmp_path, monkeypatch, kind):
    header = "time," + ",".join(f"F{n}.{role}" for n in range(20) for role in ("PV", "OP"))
    content = table(header, range(200), *[[1] * 200] * 40)
    path = write(tmp_path, content)
    if kind == "gz":
        path.write_bytes(gzip.compress(content.encode()))
    elif kind == "zip":
        zipped(path, {"trend.csv": content})
    monkeypatch.setattr(text, "LARGE_BYTES", 1000 if kind == "large" else 10**9)
    for module in (text, regular_rows, archives):
        monkeypatch.setattr(module, "MOST_CELLS", 8000)
    readers = [(scanning, "scan_rows"), (text, "gather")]
    for module, reader in readers + [(text, "decode")] * (kind in ("gz", "zip")):
        monkeypatch.setattr(module, reader, lambda *_: pytest.fail("it was read"))
    with pytest.raises(InputError, match=r"trend\.csv: it is over the limit of 8,000 cells"):
        read_all(path)


@pytest.mark.parametrize(
    "form",
    [
        "\\\\PISRV\\TIC201.{}",
        "\\\\pi-01.plant.local\\TIC201_{}",
        "\\\\AF\\Db\\Unit 2\\TIC201|{}",
        "[default]Reactor/TIC201/{}",
        "ns=2;s=TIC201.{}",
        "TC21.{}",
    ],
)
def test_a_loop_is_found_under_a_server_a_path_or_its_former_name(tmp_path, form):
    path = write(tmp_path, f"time,{form.format('PV')},{form.format('OP')}\n0,1,2\n")
    assert list(read_all(path, loops={"TIC201": Loop("TIC201", formerly=("TC21",))})[0]) == [
        "TIC201"
    ]


@pytest.mark.parametrize(("in_file", "in_list"), [("\\\\PI\\", ""), ("", "\\\\PI\\")])
def test_listed_tags_match_with_or_without_the_server(tmp_path, in_file, in_list):
    path = write(tmp_path, f"time,{in_file}TT1,{in_file}TV1\n0,1,2\n")
    loops = {"A": Loop("A", tags={"pv": f"{in_list}TT1", "op": f"{in_list}TV1"})}
    assert pairs(read_all(path, loops=loops)[0]["A"].op) == [(0, 2)]


def test_two_paths_that_end_alike_stay_two_loops(tmp_path):
    path = write(tmp_path, "time,U1/F1.PV,U1/F1.OP,U2/F1.PV,U2/F1.OP\n0,1,2,3,4\n")
    assert list(read_all(path, loops={"F1": Loop("F1")})[0]) == ["U1/F1", "U2/F1"]


@pytest.fixture
def tag_files(tmp_path):
    for stem, heading, value in ("DA-P", "static", 1), ("SF-O", "speed", 2), ("X", "aim", 3):
        write(tmp_path, table(f"Date,{heading}", iso([EIGHT]), [value]), f"ahu/{stem}.csv")
    return tmp_path / "ahu"


@pytest.mark.parametrize("names", [("DA-P", "SF-O", "X"), ("static", "speed", "aim")])
def test_a_file_per_tag_by_options_or_by_the_list(tag_files, names):
    tags = dict(zip(("pv", "op", "sp"), names, strict=True))
    by_options = read_all(tag_files, **tags)
    by_list = read_all(tag_files, loops={"ahu": Loop("ahu", tags=tags)})
    for found, unread in (by_options, by_list, read_all(*tag_files.iterdir(), **tags)):
        signals = found["ahu"]
        assert ([signals.pv.value[0], signals.op.value[0], signals.sp.value[0]], unread) == (
            [1, 2, 3],
            [],
        )


def test_a_sheet_per_tag(tmp_path):
    sheets = {name: [["time", "avg"], [0, value]] for name, value in (("FT1", 1), ("FV1", 2))}
    found, _ = read_all(write_workbook(tmp_path / "feed.xlsx", **sheets), pv="FT1", op="FV1")
    assert pairs(found["feed"].op) == [(0, 2)]


def test_a_file_named_after_its_tag_may_have_any_heading(tmp_path):
    write(tmp_path, "time,flow\n0,1\n", "FIC1.PV.csv")
    write(tmp_path, "time,percent\n0,2\n", "FIC1.OP.csv")
    assert pairs(read_all(tmp_path)[0]["FIC1"].op) == [(0, 2)]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("pv,op\n1,5\n2,6\n3,7\n", {}),
        ("1,5\n2,6\n3,7\n", {"pv": "1", "op": "2"}),
        ("t,pv,op\n1,1,5\n2,2,6\n3,3,7\n", {}),
        ("time,pv,op\n" + "".join(f"2026-03-02 08:00,{n},{n + 4}\n" for n in (1, 2, 3)), {}),
    ],
)
def test_an_interval_stands_in_for_times(tmp_path, content, options):
    signals = read_text(tmp_path, content, interval=0.5, **options)
    assert (pairs(signals.op), signals.is_dated) == ([(0, 5), (0.5, 6), (1, 7)], False)


def test_a_row_that_is_set_aside_keeps_its_interval(tmp_path):
    rows = [f"{n},{n}" + ",9" * (n == 2) for n in range(40)]
    signals = read_text(tmp_path, "\n".join(["pv,op", *rows]), interval=2)
    assert pairs(signals.op) == [(2 * n, n) for n in range(40) if n != 2]


def test_a_files_own_times_outrank_an_interval(tmp_path):
    signals = read_text(tmp_path, "time,pv,op\n0,1,2\n5,3,4\n", interval=1)
    assert (pairs(signals.op), signals.notes) == (
        [(0, 2), (5, 4)],
        ("the file has times of its own, so --interval was not used",),
    )


def test_a_file_without_times_gets_the_command_to_run(tmp_path):
    with pytest.raises(InputError, match=r"loopmon audit \S+trend\.csv --interval SECONDS$"):
        read_text(tmp_path, "pv,op\n1,5\n2,6\n")


@pytest.mark.parametrize(
    "options", [{"interval": 0}, {"interval": np.nan}, {"interval": 1, "time": "t"}]
)
def test_a_wrong_interval(options):
    with pytest.raises(InputError, match="--interval"):
        ReadOptions(**options)


@pytest.mark.parametrize("at", [0, 50])
def test_a_step_written_as_two_rows_keeps_the_value_before_it(tmp_path, at):
    times = sorted([*range(100), at])
    op = [0] * (at + 1) + [50] * (100 - at)
    signals = read_text(tmp_path, table("time,pv,op", times, times, op))
    assert pairs(signals.op)[at : at + 2] == [(at - 0.01, 0), (at, 50)]
    assert signals.pv.time.tolist() == list(range(100))


@given(
    steps=st.lists(st.sampled_from([0, 100, 100, 100, 250, 3000]), min_size=3, max_size=60),
    is_newest_first=st.booleans(),
)
def test_elapsed_times_and_timestamps_give_the_same_signals(
    tmp_path_factory, steps, is_newest_first
):
    milliseconds = np.cumsum([0, *steps, 100]).tolist()
    order = slice(None, None, -1 if is_newest_first else 1)
    stamps = [(wall(EIGHT) + timedelta(milliseconds=ms)).isoformat(" ") for ms in milliseconds]
    values = [n // 2 for n in range(len(stamps))][order]
    elapsed, dated = (
        read_text(
            tmp_path_factory.mktemp("times"), table("time,pv,op", times[order], values, values)
        )
        for times in ([ms / 1000 for ms in milliseconds], stamps)
    )
    assert (pairs(elapsed.op), elapsed.notes) == (pairs(dated.op, EIGHT), dated.notes)


def test_running_and_settings_tags_reach_their_loops(tmp_path):
    write(tmp_path, "time,pv,op,gain\n0,1,2,0.5\n9,1,2,0.7\n", "A.csv")
    write(tmp_path, "time,pv,op\n0,1,2\n", "B.csv")
    write(tmp_path, "time,P1.RUN,B.RESET\n0,Running,30\n5,0,\n", "unit.csv")
    shared = {"running": "P1.RUN", "kc": "gain"}
    loops = {name: Loop(name, tags=shared) for name in "AC"}
    found, unread = read_all(
        tmp_path, loops=loops | {"B": Loop("B", tags=shared | {"ti": "B.RESET"})}
    )
    assert (list(found), unread) == (["A", "B"], [])
    assert pairs(found["A"].running) == pairs(found["B"].running) == [(0, "Running"), (5, 0)]
    settings = {n: {role: pairs(tag) for role, tag in s.settings.items()} for n, s in found.items()}
    assert settings == {"A": {"kc": [(0, 0.5), (9, 0.7)]}, "B": {"ti": [(0, 30)]}}
    assert found["B"].notes == ("gain, its kc_tag, was not used: it has no samples in the files",)


@pytest.mark.parametrize(("days", "bursts"), [(280, 2), (9, 30)])
def test_memory_follows_the_samples_and_not_the_gaps(tmp_path, days, bursts):
    times = [EIGHT + burst * days * 86400 + 5 * n for burst in range(bursts) for n in range(100)]
    values = np.random.default_rng(0).normal(50, 1, len(times)).round(2)
    trend = build_trend(read_text(tmp_path, table("time,pv,op", iso(times), values, values)))
    assert 100 <= len(trend) <= 200_000
    assert "far apart" in trend.notes[-1]


@pytest.mark.parametrize(
    ("cell", "value", "span"),
    [("12995", 12995, (0, 27648)), ('"12,995"', 12995, (0, 27648)), ("11.52", 11.52, (4, 20)),
     ("0.47", 0.47, (0, 1))],
)  # fmt: skip
def test_an_output_stays_in_the_units_of_its_listed_span(tmp_path, cell, value, span):
    listed = write(tmp_path, "loop,op_min,op_max\nFIC1,{},{}\n".format(*span), "list/loops.csv")
    path = write(tmp_path, f"time,pv,op\n0,42.2,{cell}\n", "FIC1.csv")
    [item] = read_exports([path], read_loop_list(listed))
    assert (item.loop.op_span, item.loop.op_span_is_listed) == (span, True)
    assert pairs(item.signals.op) == [(0, value)]


@pytest.mark.parametrize(
    ("header", "last"),
    [
        (",T1.PV,,T1.OP,,T1.SP,,T1.MODE", "2026-03-02,"),
        (",T1.PV,,T1.OP,,T1.SP,Exported,", "2026-03-02,"),
        (",T1.PV,,T1.OP,,T1.SP", "2026-03-02"),
        ("Time,T1.PV,OP stamp,T1.OP,SP stamp,T1.SP,,", ","),
    ],
)
def test_a_tag_never_borrows_the_times_of_another(tmp_path, header, last):
    busy = [f"{time},1,{time},2" for time in iso(EIGHT + np.arange(40))]
    quiet = [f"{time},5" for time in iso([EIGHT, EIGHT + 30])]
    rows = [f"{busy[0]},{quiet[0]},{last}", f"{busy[1]},{quiet[1]},,"]
    signals = read_text(tmp_path, "\n".join([header, *rows, *(f"{row},,,," for row in busy[2:])]))
    assert pairs(signals.sp, EIGHT) == [(0, 5), (30, 5)]


def test_a_column_of_remarks_beside_a_quiet_tag(tmp_path):
    rows = [f"{time},1,{time},2,,,checked" for time in iso(EIGHT + np.arange(40))]
    rows[0] = rows[0].replace(",,,", f",{iso([EIGHT])[0]},5,")
    signals = read_text(tmp_path, "\n".join([",T1.PV,,T1.OP,,T1.SP,Remark", *rows]))
    assert (pairs(signals.sp, EIGHT), signals.notes) == ([(0, 5)], ())


@pytest.mark.parametrize(
    "name", ["{tag}_2026030{day}", "2026-03-0{day} {tag}", "{tag}-2026-03-0{day}T08-00-00"]
)
def test_a_file_for_each_tag_and_day(tmp_path, name):
    for day in (2, 3):
        times = iso(EIGHT + 86400 * (day - 2) + np.arange(2))
        for tag, value in {"FIC1.PV": day, "FIC1.OP": 10 * day}.items():
            stem = name.format(tag=tag, day=day)
            write(tmp_path, table("time,value", times, [value] * 2), f"{stem}.csv")
    found, unread = read_all(tmp_path)
    assert (list(found), unread) == (["FIC1"], [])
    assert found["FIC1"].pv.value.tolist() == [2, 2, 3, 3]
    assert found["FIC1"].op.value.tolist() == [20, 20, 30, 30]


@pytest.mark.parametrize("is_tall", [False, True])
def test_the_flags_that_pi_writes_beside_a_value(tmp_path, is_tall):
    header = "Tag," * is_tall + "Timestamp,Value,UnitsAbbreviation,Good,Questionable,Annotated\n"
    flags = ["True,False,True", "True,True,False", "False,False,False", "True,False,False"]
    for tag in ("FIC1.PV", "FIC1.OP"):
        rows = zip(iso(EIGHT + np.arange(4)), flags, strict=True)
        body = "".join(f"{tag}," * is_tall + f"{time},5,t/h,{flag}\n" for time, flag in rows)
        write(tmp_path, header + body, f"{tag}.csv")
    assert read_one(tmp_path).pv.is_good_number.tolist() == [True, False, False, True]


@pytest.mark.parametrize("header", ["", "value\n"])
def test_a_file_per_tag_without_times(tmp_path, header):
    write(tmp_path, f"{header}1\n2\n3\n", "FIC1.PV.csv")
    write(tmp_path, f"{header}4\n5\n6\n", "FIC1.OP.csv")
    assert pairs(read_all(tmp_path, interval=10)[0]["FIC1"].op) == [(0, 4), (10, 5), (20, 6)]


def test_a_zip_that_was_cut_short_is_not_called_a_workbook(tmp_path):
    path = tmp_path / "exports.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("FIC1.csv", PLAIN)
    path.write_bytes(path.read_bytes()[:50])
    with pytest.raises(InputError, match="the zip is damaged or cut short"):
        read_all(path)
