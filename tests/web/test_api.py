import csv
import gzip
import io
import json
import re
from datetime import date, timedelta
from html import unescape
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pytest
from click.testing import CliRunner
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from loopmon.api import Loop, Samples
from loopmon.cli import main
from loopmon.testing.simulator import MARCH_2026
from loopmon.web.app import make_app
from loopmon.web.stretches import TrendSpan, trend_json
from tests.report.week import MARKUP
from tests.web.small_site import DAY, ODD, configured, signals_of

FIRST_RUN = "20260302T005000Z"


def test_loops_are_as_in_the_json_of_a_run(reader):
    document = reader.get("/api/v1/loops").json()
    verdicts = {loop["loop"]: loop["verdict"] for loop in document["loops"]}
    assert document["schema"] == 1
    assert verdicts == {
        "TIC1": "sluggish",
        "FIC3": "ok",
        "FIC4": "fault",
        "PIC5": "ok",
        ODD: "sluggish",
    }
    for loop in document["loops"]:
        assert reader.get(f"/api/v1/loops/{quote(loop['loop'])}").json() == loop | {"reviews": []}
    assert reader.get("/api/v1/loops/tic1").json()["loop"] == "TIC1"
    missing = reader.get("/api/v1/loops/TIC11")
    assert missing.status_code == 404
    assert "did you mean 'TIC1'?" in missing.json()["error"]


def test_every_earlier_run_can_be_read(reader):
    runs = reader.get("/api/v1/runs").json()["runs"]
    assert [(run["loops"], run["flagged"]) for run in runs] == [(5, 5), (5, 4), (5, 3)]
    assert reader.get(f"/api/v1/loops/PIC5?run={FIRST_RUN}").json()["verdict"] == "fault"
    page = reader.get(f"/loops/PIC5?run={FIRST_RUN}").text
    assert "This is an earlier run" in page
    assert 'id="trend"' in page
    assert "data-review" not in page
    assert reader.get("/?run=20200101T000000Z").status_code == 404


def test_every_link_answers_and_no_page_looks_outside(reader):
    waiting, seen = ["/"], {"/"}
    while waiting:
        response = reader.get(waiting.pop())
        assert response.status_code == 200, response.url
        assert "default-src 'none'" in response.headers["content-security-policy"]
        if response.headers["content-type"].startswith("text/html"):
            assert MARKUP not in response.text
            links = {unescape(its) for its in re.findall(r'(?:href|src)="([^"#]+)', response.text)}
            assert {link for link in links if not re.match(r"/(?!/)|data:,$", link)} == set()
            fresh = {link for link in links - seen if link[0] == "/" and "20260303" not in link}
            waiting += fresh
            seen |= fresh
    assert {"/plant", "/summary", "/valves", "/docs", f"/trends/TIC1?run={FIRST_RUN}"} <= seen


@pytest.mark.parametrize("path", ["/static/..%2Fapp.py", "/static/app.py", "/loopmon.toml", "/a/b"])
def test_nothing_but_pages_is_served(reader, path):
    assert reader.get(path).status_code == 404


def test_results_csv_opens_in_a_spreadsheet(reader):
    content = reader.get("/results.csv").content
    assert content.startswith(b"\xef\xbb\xbfrank,")
    rows = {row["loop"]: row for row in csv.DictReader(io.StringIO(content.decode("utf-8-sig")))}
    assert rows[ODD]["description"] == MARKUP
    assert float(rows["FIC4"]["travel_per_hour"]) > 0


def test_the_plants_figures_follow_what_happened(reader):
    figures = reader.get("/api/v1/plant").json()
    plant, feed = figures["plant"], figures["areas"]["Feed"]
    assert plant["healthy"] == [0, 20, 40]
    assert plant["open"] == [5, 4, 3]
    # One of three loops was in manual for nine tenths of the first night.
    assert feed["automatic"] == pytest.approx([70, 100, 100], abs=0.5)
    assert (feed["opened"], feed["closed"], feed["days"]) == ([3], [2], [1.5])
    # The IAE of the slow tuning is Ti / (K Kc) = 112 s, and of the sound one about 18 s.
    [(_, loop, cut)] = plant["fixes"]
    assert (loop, cut) == ("FIC3", pytest.approx(84, abs=4))


def test_metrics(reader):
    families = text_string_to_metric_families(reader.get("/metrics").text)
    values = {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}
    assert values["loopmon_loops", "Feed", "ok"] == 2
    assert values["loopmon_loops", MARKUP, "sluggish"] == 1
    assert values["loopmon_run_state", "done"] == 1
    assert values["loopmon_window_end_timestamp_seconds",] == MARCH_2026 + 2 * DAY + 3000


def test_the_contracts_addresses_are_in_the_openapi_document(reader):
    paths = reader.get("/openapi.json").json()["paths"]
    loop = "/api/v1/loops/{name}"
    assert {
        "/healthz",
        "/metrics",
        "/api/v1/loops",
        loop,
        f"{loop}/reviews",
        f"{loop}/what-if",
    } <= set(paths)
    page = reader.get("/docs").text
    assert [path for path in paths if path not in page] == []


def test_a_stretch_has_every_stored_sample(reader):
    stretch = {"start": "2026-03-02T09:04", "end": "2026-03-02T09:06"}  # in Tokyo
    trend = reader.get("/api/v1/loops/PIC5/trend", params=stretch).json()
    stored = signals_of("PIC5", 0).pv.take(slice(119, 180))
    assert trend["signals"]["pv"]["time"] == stored.time.tolist()
    assert trend["signals"]["pv"]["value"] == stored.value.tolist()
    assert trend["manual"] == [[MARCH_2026 + 300, MARCH_2026 + 360]]


def test_no_line_bridges_the_time_between_two_nights(reader):
    stretch = {"start": "2026-03-02T09:00", "end": "2026-03-03T10:00"}
    pv = reader.get("/api/v1/loops/PIC5/trend", params=stretch).json()["signals"]["pv"]
    assert [place for place, value in enumerate(pv["value"]) if value is None] == [1500]


def test_a_long_stretch_keeps_its_peaks_and_gaps():
    values = np.random.default_rng(0).normal(size=200_000)
    values[[777, 123_456, 150_000]] = 9, -9, np.nan
    samples = Samples.of(np.arange(len(values)), values)
    pv = trend_json(Loop("A"), {"pv": samples}, TrendSpan(0, len(values)))["signals"]["pv"]
    shown = dict(zip(pv["time"], pv["value"], strict=True))
    assert not pv["is_whole"]
    assert len(shown) < 5000
    assert (shown[777], shown[123_456], shown[150_000]) == (9, -9, None)


def test_a_marked_stretch_is_identified(reader):
    step = {"start": "2026-03-03T09:00", "end": "2026-03-03T09:20"}
    model = reader.post("/api/v1/loops/PIC5/identify", json=step).json()["model"]
    assert (model["gain"], model["delay"]) == pytest.approx((2, 8), rel=0.2)
    quiet = reader.post("/api/v1/loops/PIC5/identify", json=step | {"start": "2026-03-03T09:12"})
    assert quiet.json()["model"] is None
    assert "no model, because" in quiet.json()["conclusion"]


@pytest.mark.parametrize(
    ("start", "end", "complaint"),
    [
        ("2026-03-03", "2026-03-02", "ends before it starts"),
        ("2025-01-01", "2026-03-02", "longer than 62 days"),
        ("yesterday", "2026-03-02", "is no time"),
        ("9999-12-30", "9999-12-31T23:59", "check the year"),
        ("2026-01-01", "2026-01-02", "no good samples"),
    ],
)
def test_a_stretch_that_cannot_be_identified(reader, start, end, complaint):
    response = reader.post("/api/v1/loops/PIC5/identify", json={"start": start, "end": end})
    assert response.status_code == 422
    assert complaint in response.json()["error"]


def test_reviews_show_at_once_and_reach_the_command_line(client, folder):
    # As `curl -d` sends it.
    form = {"content-type": "application/x-www-form-urlencoded"}
    body = json.dumps({"action": "ack", "note": MARKUP})
    assert client.post(f"/api/v1/loops/{quote(ODD)}/reviews", content=body, headers=form).is_success
    snooze = {"loops": ["TIC1", "fic4"], "action": "snooze", "until": "2w", "who": "day shift"}
    first, _ = client.post("/api/v1/reviews", json=snooze).json()["reviews"]
    assert date.fromisoformat(first["until"]) - date.fromisoformat(first["made_at"][:10]) in (
        timedelta(14),
        timedelta(15),  # Tokyo may be a day ahead
    )
    assert client.get(f"/api/v1/loops/{quote(ODD)}").json()["rank"] == 1
    assert client.get("/").text.count("snoozed until") == 2
    assert "1 review<" in client.get("/reviews?search=TIC1+shift&action=snoozed").text
    done = CliRunner().invoke(main, ["review", "-c", f"{folder}/loopmon.toml", "--all", "--json"])
    said = {its["loop"]: its["review"] for its in json.loads(done.stdout)["loops"] if its["review"]}
    assert (said[ODD]["note"], said["FIC4"]["who"]) == (MARKUP, "day shift")
    client.app.state.installation.view.refresh()
    assert len(client.get("/api/v1/reviews").json()["reviews"]) == 3


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ('{"loops": ["TIC1"], "action": "delete"}', "action: Input should be 'ack'"),
        ('{"loops": ["TIC1"], "action": "snooze"}', "a snooze needs an end"),
        ('{"loops": ["TIC1"], "action": "retuned", "setpoint_weight": 0.5}', "give them too"),
        ('{"loops": ["TIC1"], "action": "snooze", "until": "2020-01-01"}', "no later day"),
        ('{"loops": ["TIC1"], "action": "note", "note": " "}', "the note is empty"),
        ('{"loops": ["TIC1"], "action": "ack", "note": "\\ud800"}', "note: "),
        ('{"loops": ["TIC1"], "action": "ack", "when": "2999-01-01"}', "in the future"),
        ('{"loops": ["TIC1"], "action": "ack", "notes": "x"}', "notes: Extra"),
        ('{"loops": ["TIC1", "NONE"], "action": "ack"}', "no loop 'NONE'"),
        ('{"loops": ["TIC1", "FIC3"], "action": "retuned", "native": [1, 1, 0]}', "one loop"),
        ('{"loops": ["TIC1"], "action": "retuned", "native": [NaN, 1, 0]}', "finite"),
        ("[]", "the request: "),
        ("{", "not JSON"),
    ],
)
def test_a_bad_review_is_explained_and_nothing_is_recorded(reader, body, complaint):
    response = reader.post("/api/v1/reviews", content=body)
    assert response.status_code in (404, 422)
    assert complaint in response.json()["error"]
    assert reader.get("/api/v1/reviews").json() == {"reviews": []}


def test_before_the_first_run_it_says_so_and_makes_no_store(tmp_path):
    client = TestClient(make_app(configured(tmp_path)), "http://localhost")
    assert client.get("/healthz").json() == {"status": "ok"}
    assert client.get("/metrics").is_success
    assert "no run to show yet" in client.get("/").text
    assert not (tmp_path / "loopmon.duckdb").exists()


def test_a_store_of_the_first_release_is_served(tmp_path):
    packed = Path(__file__).parents[1] / "store/versions/schema-1.duckdb.gz"
    (tmp_path / "loopmon.duckdb").write_bytes(gzip.decompress(packed.read_bytes()))
    client = TestClient(make_app(configured(tmp_path)), "http://localhost")
    loops = client.get("/api/v1/loops").json()["loops"]
    for path in ("", "plant", "summary", "figures", "worksheet", "reviews"):
        assert client.get(f"/{path}").is_success
    pages = {its["verdict"]: client.get(f"/loops/{quote(its['loop'])}") for its in loops}
    assert all(page.is_success for page in pages.values())
    assert "after the next run" in pages["sluggish"].text
    assert client.get("/api/v1/reviews").json()["reviews"]


def test_a_damaged_store_is_named(tmp_path):
    (tmp_path / "loopmon.duckdb").write_bytes(b"no database" * 1000)
    client = TestClient(make_app(configured(tmp_path)), "http://localhost")
    assert client.get("/healthz").status_code == 503
    assert "loopmon.duckdb" in client.get("/api/v1/loops").json()["error"]
