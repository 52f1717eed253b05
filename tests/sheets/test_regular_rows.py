"""The quick way through a text must read what Python's own parsers read."""

import csv
import io
import random
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from loopmon.errors import InputError
from loopmon.sheets import text as text_files
from loopmon.sheets.files import open_sheets
from loopmon.sheets.regular_rows import regular_body, regular_columns
from loopmon.sheets.scanning import plain_numbers


def column_of(cells):
    data = "".join(f"{cell},x\n" for cell in cells).encode()
    return regular_columns([lambda: data], ",", 2)[0][0]


@pytest.mark.parametrize("form", ["{!r}", "{:.3f}", "{:.17g}", "{:.8E}", "{:.16e}"])
def test_numbers_are_the_nearest_floats(form):
    rng = np.random.default_rng(0)
    values = rng.choice([-1, 1], 20_000) * 10 ** rng.uniform(-4, 11, 20_000)
    cells = [form.format(value) for value in values.tolist()]
    assert plain_numbers("\n".join(cells), ".").tolist() == list(map(float, cells))


def test_numbers_at_the_edges_of_what_is_scanned():
    powers = [2.0**power for power in range(-10, 62)]
    near = [float(np.nextafter(power, towards)) for power in powers for towards in (0, np.inf)]
    cells = [form.format(value) for value in powers + near for form in ("{:.17e}", "{:.16e}")]
    cells += ["9007199254740993", "1" * 19, "1" * 40, "1e23", "1e-23", "5.", ".5", "-0", "1e0005"]
    assert column_of(cells).values().number.tolist() == list(map(float, cells))


@pytest.mark.parametrize(
    "cell", ["-", ".", "-.", "1e", "1e+", "e5", "1.2.3", "1-2", "--1", "1e999"]
)
def test_what_only_starts_like_a_number_is_a_word(cell):
    values = column_of(["1", cell, ""]).values()
    assert values.word.tolist() == [None, cell, None]
    assert values.is_blank.tolist() == [False, False, True]


@pytest.mark.parametrize("is_zoned", [False, True])
def test_iso_times(is_zoned):
    rng, moments = random.Random(1), []
    for _ in range(5000):
        zone = timezone(timedelta(minutes=rng.randrange(-720, 841, 15))) if is_zoned else UTC
        seconds = rng.randrange(-2_000_000_000, 4_000_000_000) + rng.choice((0, 0.25, 0.001))
        moments.append(datetime.fromtimestamp(0, zone) + timedelta(seconds=seconds))
    written = moments if is_zoned else [moment.replace(tzinfo=None) for moment in moments]
    cells = [moment.isoformat(rng.choice("T ")).replace("+00:00", "Z") for moment in written]
    found = column_of(cells).timestamps()
    assert found.is_utc == is_zoned
    np.testing.assert_allclose(found.seconds, [m.timestamp() for m in moments], rtol=0, atol=5e-7)


@pytest.mark.parametrize(
    "cell",
    [
        "2026-02-29T08:00:00",
        "2026-04-31T08:00:00",
        "2026-13-01T08:00:00",
        "2026-03-00T08:00:00",
        "2100-03-01T08:00:00",
        "2026-03-02T08:60:00",
        "2026-03-02T08:00:00.",
        "2026-03-02T08:00:00Z",
        "2026-03-02T08:00:00+01",
        "2026-03-02 08:00:00 PM",
        "2026-03-02",
        "1e10-03-02T08:00:00",
        "46083.5",
    ],
)
def test_any_other_time_is_left_to_the_general_parser(cell):
    cells = ["2026-03-02T08:00:00", cell, "2026-03-02T08:00:02"]
    assert column_of(cells).timestamps() is None
    assert column_of(cells).cells() == cells


@pytest.mark.parametrize("text", ["1,2\n3\n", "1,2,3\n", '1,"2\n3",4\n', "1,2\r3,4\n", "1,2\n\n"])
def test_irregular_rows_are_declined(text):
    assert regular_columns([text.encode], ",", 2) is None


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_empty_lines_are_no_rows(end):
    pieces = [text.replace("\n", end).encode for text in ("1,a\n\n\n2,b\n\n", "\n3,c\n")]
    body = regular_body(pieces, ",", 2, first_line=10)
    assert body.lines.tolist() == [10, 13, 16]
    assert body.column(0).values().number.tolist() == [1, 2, 3]
    assert body.column(1).cells() == ["a", "b", "c"]


@pytest.fixture
def in_small_pieces(monkeypatch):
    monkeypatch.setattr(text_files, "LARGE_BYTES", 0)
    monkeypatch.setattr(text_files, "_PIECE_SIZE", 700)
    monkeypatch.setattr("loopmon.sheets.regular_rows._HUGE_BYTES", 1000)


@pytest.mark.usefixtures("in_small_pieces")
@pytest.mark.parametrize("seed", range(12))
def test_a_large_file_keeps_the_text_of_every_cell(tmp_path, seed):
    rng, out = random.Random(seed), io.StringIO()
    rows = [
        [rng.choice(("1.10", "1.1", "007")), rng.choice(("Süd", "a,b;c", "")), f"{rng.random()}"]
        for _ in range(300)
    ]
    rows[rng.randrange(300)][2] = "I/O Timeout"
    csv.writer(
        out,
        delimiter=rng.choice(",;\t"),
        lineterminator=rng.choice(("\n", "\r\n")),
        quoting=rng.choice((csv.QUOTE_MINIMAL, csv.QUOTE_ALL)),
    ).writerows([["loop", "area", "pv"], *rows])
    path = tmp_path / "a.csv"
    text = out.getvalue().rstrip() + rng.choice(("", "\n", "\r\n\r\n"))
    path.write_bytes(text.encode(rng.choice(("utf-8", "utf-8-sig", "cp1252"))))
    body = open_sheets(path, is_trend=True)[0].body(2, 3, is_ragged=False)
    assert [body.column(index).cells() for index in range(3)] == list(
        map(list, zip(*rows, strict=True))
    )
    assert body.lines.tolist() == list(range(2, 302))


@pytest.mark.usefixtures("in_small_pieces")
def test_a_file_that_is_replaced_while_it_is_read_is_refused(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("t,mode\n" + "1,AUTO\n" * 300)
    body = open_sheets(path, is_trend=True)[0].body(2, 2, is_ragged=False)
    path.write_text("t,mode\n" + "1,MAN\n" * 300)
    with pytest.raises(InputError, match="it changed while it was being read"):
        body.column(1).cells()
