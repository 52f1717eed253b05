"""A random trend, saved in a random form, must come back as it was."""

import csv
import io
import random
from datetime import datetime
from zoneinfo import ZoneInfo

import duckdb
import numpy as np
import pytest

from loopmon.errors import InputError
from loopmon.sheets import text as text_files
from loopmon.trends.samples import Quality
from tests.exports.forms import read_all, read_one, wall, write, write_workbook
from tests.exports.test_layouts import DATALINK, SAME_TWO_ROWS

STARTS = ("2026-03-17T23:55Z", "2026-03-29T00:50Z", "2026-10-25T00:30Z", "2026-12-31T22:30Z")
BERLIN = ZoneInfo("Europe/Berlin")
ROLES = ("sp", "pv", "op", "mode")
STATUSES = ("I/O Timeout", "Bad Input", "#N/A", "Shutdown", "NaN")


def local(seconds):
    return datetime.fromtimestamp(seconds, BERLIN).replace(tzinfo=None)


def serial(seconds):
    return (local(seconds) - wall(0)).total_seconds() / 86400 + 25569


TIMES = {
    "utc": lambda t: f"{wall(t):%Y-%m-%dT%H:%M:%SZ}",
    "offset": lambda t: datetime.fromtimestamp(t, BERLIN).isoformat(),
    "iso": lambda t: f"{local(t):%Y-%m-%d %H:%M:%S}.000",
    "german": lambda t: f"{local(t):%d.%m.%Y %H:%M:%S}",
    "british": lambda t: f"{local(t):%d/%m/%Y %H:%M:%S}",
    "american": lambda t: "{0.month}/{0.day}/{0:%Y %I:%M:%S %p}".format(local(t)),
    "pi": lambda t: f"{local(t):%d-%b-%y %H:%M:%S}",
    "epoch": lambda t: int(t),
    "epoch_ms": lambda t: int(t * 1000),
    "serial": lambda t: round(serial(t), 6),
}
HEADINGS = (
    ("sp", "pv", "op", "mode"),
    (" Set Point ", "PROCESS VALUE (°C)", "Output [%]", "Mode"),
    ("FIC1.SV", "FIC1.PV", "FIC1.MV", "FIC1.MODE"),
    ("fic1_sp", "fic1_pv", "fic1_out", "fic1_mode"),
)


def random_trend(rng):
    """By role, the stored samples as {time: number or word}."""
    start = datetime.fromisoformat(rng.choice(STARTS)).timestamp()
    times = [start + 120 * row for row in range(70)]
    scale = rng.choice((1, 100, 5000))
    trend = {
        "sp": {t: round(scale * (1.5 + (t > times[30])), 2) + 0.25 for t in times},
        "pv": {t: round(rng.uniform(-1, 3) * scale, 2) for t in times},
        "op": {t: round(rng.uniform(0, 100), 3) for t in times},
        "mode": {t: rng.choice(("AUTO", "MAN", "CAS")) for t in times},
    }
    for time in rng.sample(times, 4):
        trend["pv"][time] = rng.choice(STATUSES)
    for time in rng.sample(times[1:], 15):
        del trend["op"][time]
    return trend


def wide(trend, names, stamp):
    rows = [[stamp(t), *(trend[role].get(t, "") for role in ROLES)] for t in trend["pv"]]
    return ["Timestamp", *names], rows


def split_date(trend, names, stamp):
    rows = wide(trend, names, TIMES["british"])[1]
    return ["Date", "Time", *names], [[*row[0].split(), *row[1:]] for row in rows]


def tall(trend, names, stamp):
    rows = [
        [name, stamp(t), trend[role][t]]
        for t in trend["pv"]
        for role, name in zip(ROLES, names, strict=True)
        if t in trend[role]
    ]
    return ["Tag Name", "Time", "Value"], rows


def paired(trend, names, stamp):
    columns = [[[stamp(t), v] for t, v in trend[role].items()] for role in ROLES]
    rows = [
        [cell for column in columns for cell in (column[row] if row < len(column) else ["", ""])]
        for row in range(len(trend["pv"]))
    ]
    return [cell for name in names for cell in (name, "")], rows


def random_rows(rng, trend, stamp):
    layout = rng.choice((wide, wide, split_date, tall, paired))
    header, rows = layout(trend, rng.choice(HEADINGS), stamp)
    if rng.random() < 0.3:
        rows.reverse()
    if rng.random() < 0.3:
        rows.insert(rng.randrange(len(rows)), [])
    units = [["", "°C", "°C", "%"]] * (rng.random() < 0.3)
    titles = [["Trend export"], ["Printed:", "2026-12-01 10:00:00"], []] * (rng.random() < 0.3)
    return [*titles, header, *units, *rows]


def as_text(rng, rows):
    decimal, thousands = rng.choice(((".", ""), (",", ""), (".", ","), (",", "."), (",", "\xa0")))
    marks = str.maketrans({".": decimal, ",": thousands})
    out = io.StringIO()
    writer = csv.writer(
        out,
        delimiter=rng.choice(",;\t|"),
        lineterminator=rng.choice(("\n", "\r\n")),
        quoting=rng.choice((csv.QUOTE_MINIMAL, csv.QUOTE_ALL)),
    )
    for row in rows:
        writer.writerow(f"{c:,}".translate(marks) if isinstance(c, float) else c for c in row)
    return out.getvalue()


def assert_same(signals, trend):
    assert signals.is_dated
    assert signals.notes == ()
    for role, stored in trend.items():
        samples = getattr(signals, role)
        assert samples.time.tolist() == list(stored)
        numbers = [np.nan if isinstance(v, str) else v for v in stored.values()]
        np.testing.assert_array_equal(samples.value, numbers)
        bad = [value in STATUSES for value in stored.values()]
        assert (samples.quality == Quality.BAD).tolist() == bad
    assert signals.mode.text.tolist() == list(trend["mode"].values())


@pytest.mark.parametrize("seed", range(150))
def test_text_forms(tmp_path, seed):
    rng = random.Random(seed)
    trend = random_trend(rng)
    text = as_text(rng, random_rows(rng, trend, rng.choice(list(TIMES.values()))))
    encoding = rng.choice(("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"))
    path = write(tmp_path, text, encoding=encoding)
    assert_same(read_one(path, timezone="Europe/Berlin"), trend)


@pytest.mark.parametrize("seed", range(20))
def test_workbooks(tmp_path, seed):
    rng = random.Random(seed)
    trend = random_trend(rng)
    rows = random_rows(rng, trend, rng.choice((local, serial, TIMES["german"])))
    path = write_workbook(tmp_path / "trend.xlsx", Notes=[["Exported by hand"]], Data=rows)
    assert_same(read_one(path, timezone="Europe/Berlin"), trend)


@pytest.mark.parametrize("kind", ["TIMESTAMP", "TIMESTAMPTZ", "TIMESTAMP_NS", "BIGINT", "VARCHAR"])
@pytest.mark.parametrize("layout", [wide, tall])
def test_parquet(tmp_path, layout, kind):
    trend = random_trend(random.Random(kind))
    stamp = TIMES[{"TIMESTAMPTZ": "utc", "BIGINT": "epoch_ms"}.get(kind, "iso")]
    header, rows = layout(trend, HEADINGS[2], stamp)
    source = write(tmp_path, "\n".join(",".join(map(str, row)) for row in [header, *rows]))
    types = {"Timestamp" if layout is wide else "Time": kind}
    path = tmp_path / "trend [1].parquet"
    with duckdb.connect() as connection:
        connection.sql(f"FROM read_csv('{source}', types = {types})").write_parquet(str(path))
    assert_same(read_one(path, timezone="Europe/Berlin"), trend)


@pytest.mark.parametrize("seed", range(14))
def test_large_files_read_as_small_ones_do(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(text_files, "LARGE_BYTES", 0)
    rng = random.Random(seed)
    trend = random_trend(rng)
    times = [min(trend["pv"]) - 120 * row for row in range(300, 0, -1)]
    for role, value in zip(ROLES, (1.25, 2.5, 40.5, "AUTO"), strict=True):
        trend[role] = dict.fromkeys(times, value) | trend[role]
    if seed % 2:
        trend["pv"] = {t: 7.5 if value in STATUSES else value for t, value in trend["pv"].items()}
    rows = random_rows(rng, trend, TIMES[rng.choice(("utc", "offset", "iso", "epoch"))])
    plain = "\r\n".join(",".join(map(str, row)) for row in rows)
    path = write(tmp_path, plain if seed < 10 else as_text(rng, rows), encoding="utf-8-sig")
    assert_same(read_one(path, timezone="Europe/Berlin"), trend)


def damaged(rng, text):
    debris = ['"', ",", ";", "\n", "\t", " ", "-", ":", ".", "9" * 30, "x", "²", "\0", "time", ""]
    for _ in range(rng.choice((1, 3, 10))):
        at = rng.randrange(min(len(text), rng.choice((120, len(text)))) + 1)
        text = text[:at] + rng.choice(debris) + text[at + rng.choice((0, 0, 1, 5, 40, 9000)) :]
    return text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(10))
def test_damaged_files_give_ordered_samples_or_one_line(tmp_path, seed):
    rng = random.Random(seed)
    for _ in range(25):
        text = rng.choice([*SAME_TWO_ROWS.values(), DATALINK])
        if rng.random() < 0.5:
            stamp = rng.choice(list(TIMES.values()))
            text = as_text(rng, random_rows(rng, random_trend(rng), stamp))
        path = write(tmp_path, damaged(rng, text))
        try:
            found, _ = read_all(path, timezone=rng.choice((None, "Europe/Berlin")))
        except InputError as error:
            found, message = {}, str(error)
            assert "\n" not in message
        for signals in found.values():
            assert np.isfinite(signals.pv.time).all()
            assert (np.diff(signals.pv.time) > 0).all()
