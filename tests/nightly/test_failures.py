"""Dead feeds, wrong dates, damaged archives and damaged stores, through the command line."""

import shutil
import threading
from datetime import UTC
from pathlib import Path
from urllib.parse import parse_qs

import duckdb
import pytest
from click.testing import CliRunner

from loopmon.cli import main
from loopmon.commands.schedule import is_overdue
from loopmon.config.durations import iso_utc, parse_moment
from loopmon.config.tables import load_config
from loopmon.historians.remote import session
from loopmon.store.runs import run_id
from tests.fakes import small_plant
from tests.fakes.live_plant import DAY, HOUR, SLOW, SOUND, START, Plant
from tests.historians.remote.web_servers import PiServer
from tests.store.other_process import notebook


def query(folder, sql):
    with duckdb.connect(folder / "loopmon.duckdb", read_only=True) as db:
        return db.execute(sql).fetchall()


def command(folder, *arguments, code=0):
    result = CliRunner().invoke(main, [*arguments, "-c", str(folder / "loopmon.toml")])
    assert result.exit_code == code, (result.output, result.exception)
    return result.output


def assert_named_everywhere(plant, names):
    assert (plant.status["state"], list(plant.status["stale"])) == ("incomplete", names)
    head = Path(plant.document["report"]).read_text(encoding="utf-8").partition("<table")[0]
    assert "fresh data" in head
    for name in names:
        assert f"- {name}: " in plant.digests[-1]["text"].partition("No fresh data:")[2]
        assert name in head


@pytest.mark.parametrize("end", ["now", "newest"])
def test_a_dead_feed_makes_the_run_incomplete(tmp_path, monkeypatch, end):
    plant = Plant(tmp_path, monkeypatch, f'end = "{end}"', FIC1=SOUND, TIC2=SOUND)
    plant.at(26, "TIC2", is_logged=False)
    plant.at(48, "FIC1", is_logged=False)
    plant.night()
    assert (plant.status["state"], plant.digests) == ("done", [])
    plant.night(code=3)
    assert_named_everywhere(plant, ["TIC2"])
    plant.night(code=3)
    assert_named_everywhere(plant, ["FIC1", "TIC2"])
    for name in plant.loops:
        plant.at(0, name, is_logged=True)
    plant.night()


def test_a_row_misdated_by_months_is_set_aside(tmp_path):
    small_plant.make_plant(tmp_path)
    for night in range(3):
        small_plant.export_night(tmp_path, night)
        if night != 1:  # on the first pull, and on a later one
            export = tmp_path / "exports" / str(night) / "FINE.csv"
            text = export.read_text()
            export.write_text(text + text.splitlines()[-1].replace("2026-03", "2026-09") + "\n")
        output = command(tmp_path, "run")
        assert "FINE.PV is dated 2026-09" in output.replace(".OP", ".PV").replace(".SP", ".PV")
        status = small_plant.status(tmp_path)
        assert status["run"] == f"2026030{night + 2}T004959Z"
        assert status["verdicts"] == {"ok": 1, "sluggish": 1, "aggressive": 1}
    assert query(tmp_path, "SELECT count(*) FROM samples WHERE tag = 'FINE.PV'") == [(4500,)]
    assert query(tmp_path, "SELECT DISTINCT month(time) FROM misdated_samples") == [(9,)]


def test_a_misdated_file_deletes_nothing_and_is_got_over_once_it_is_gone(tmp_path):
    small_plant.make_plant(tmp_path)
    small_plant.configure(tmp_path, "[retention]\nruns = '60d'")
    command(tmp_path, "run")
    small_plant.export_night(tmp_path, 150)
    command(tmp_path, "run")
    shutil.rmtree(tmp_path / "exports" / "150")
    small_plant.export_night(tmp_path, 1, FINE=small_plant.LOOPS["WILD"])
    assert "set aside" in command(tmp_path, "run")
    assert command(tmp_path, "report", "--list").split() == ["20260302T004959Z", "20260303T004959Z"]
    assert "20260303T004959Z" in (tmp_path / "reports" / "index.html").read_text()
    assert (tmp_path / "reports" / "20260302T004959Z").exists()
    assert small_plant.digests(tmp_path)[-1]["new_flags"][0].startswith("FINE")
    assert query(tmp_path, "SELECT count(*) FROM samples WHERE tag = 'FINE.PV'") == [(3000,)]


@pytest.mark.parametrize("error", [500 * DAY, -500 * DAY])
def test_one_run_with_a_wrong_clock_costs_nothing(tmp_path, monkeypatch, error):
    plant = Plant(tmp_path, monkeypatch, A=SLOW)
    plant.step("A", hold=10)
    for _ in range(3):
        plant.night()
    plant.clock_error = error
    plant.night(code=3)
    assert ("check this computer's clock" in str(plant.document["problems"])) == (error < 0)
    plant.clock_error = 0
    assert is_overdue(load_config(tmp_path / "loopmon.toml"), plant.now + HOUR)
    plant.at(1, "A", is_manual=True)
    assert plant.night()["A"]["verdict"] == "fault"
    assert run_id(plant.now) in plant.signpost
    assert plant.digests[-1]["new_flags"][0].startswith("A (fault)")
    assert query(tmp_path, "SELECT count(*) FROM samples WHERE tag = 'A.PV'") == [(5 * 1440,)]
    assert query(tmp_path, "SELECT count(*) FROM results WHERE has_data") == [(4,)]
    assert (tmp_path / "reports" / run_id(START + DAY)).exists()


def test_a_damaged_moment_is_narrowed_down_recorded_and_passed(tmp_path, monkeypatch):
    plant = Plant(tmp_path, monkeypatch, A=SOUND)
    moments = [START + 15.3 * HOUR, *(START + 20 * HOUR + 30 * k for k in range(40))]
    plant.damaged = {"A.PV": moments}
    plant.step("A")
    assert plant.night(code=3)["A"]["verdict"] == "ok"
    assert all("HTTP 502" in line for line in plant.document["problems"])
    assert len(plant.requests) < 60
    one, many = query(tmp_path, "SELECT epoch(hole_start), epoch(hole_end) FROM holes ORDER BY 1")
    assert one[0] <= moments[0] < one[1] <= one[0] + 120
    assert moments[1] - 120 <= many[0] <= moments[1] < moments[-1] < many[1] <= moments[-1] + 180
    plant.night()
    [(count,)] = query(tmp_path, "SELECT count(*) FROM samples WHERE tag = 'A.PV'")
    assert count >= 2 * 1440 - 27


@pytest.mark.parametrize("bad", [slice(1), slice(7), slice(6, 17), slice(19, 20)])
def test_tags_that_time_out_cost_no_other(tmp_path, monkeypatch, bad):
    plant = Plant(tmp_path, monkeypatch, **{f"L{k}": SOUND for k in range(5)})
    plant.advance(1)
    tags = [f"{name}.{role}" for name in plant.loops for role in ("PV", "SP", "OP", "MODE")]
    plant.unanswered = set(tags[bad])
    assert "no answer in time" in plant.command("pull", code=3).output
    stored = {tag for (tag,) in query(tmp_path, "SELECT DISTINCT tag FROM samples")}
    assert stored == set(tags) - plant.unanswered


def test_a_refused_login_is_not_tried_again(tmp_path, monkeypatch):
    plant = Plant(tmp_path, monkeypatch, A=SOUND, B=SOUND)
    plant.breakdown = "the server refused auth basic (HTTP 401)"
    plant.night(code=3)
    assert len(plant.requests) == 1


@pytest.fixture(scope="module")
def backed_up(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backed up")
    small_plant.make_plant(folder)
    command(folder, "run")
    with notebook(folder / "loopmon.duckdb"):
        command(folder, "review", "SLOW", "--note", "waiting beside the store")
        assert "open in another program" in command(folder, "backup", code=1)
    assert "Backed up 1 run(s)" in command(folder, "backup")
    return folder


@pytest.mark.parametrize("kept", [0.9, 0.4, 0.002])
def test_a_truncated_store_is_named_and_a_backup_restores_it(backed_up, tmp_path, kept):
    folder = shutil.copytree(backed_up, tmp_path / "plant")
    store = folder / "loopmon.duckdb"
    store.write_bytes(store.read_bytes()[: int(kept * store.stat().st_size)])
    for name in ("check", "backup", "run"):
        output = command(folder, name, code=2)
        assert "loopmon.duckdb is" in output
        assert "backup" in output
        assert "IO Error" not in output
    for path in folder.glob("loopmon.duckdb*"):
        shutil.move(path, tmp_path)
    [backup] = (folder / "backups").iterdir()
    shutil.copytree(backup, folder, dirs_exist_ok=True)
    assert "whole, with 1 run(s)" in command(folder, "check")
    assert "waiting beside the store" in command(folder, "review", "SLOW")
    assert query(folder, "SELECT count(*) FROM samples WHERE tag = 'FINE.PV'") == [(1500,)]


def test_loops_that_the_list_lacks_are_named(backed_up, tmp_path):
    folder = shutil.copytree(backed_up, tmp_path / "plant")
    assert "lacks" not in command(folder, "check")
    (folder / "loops.csv").write_text("loop\nSLOW\n")
    for name in ("check", "run"):
        assert "2 loop(s) that loops.csv lacks, and that are not audited: FINE, WILD" in command(
            folder, name
        )


def test_a_pi_server_with_a_damaged_moment_a_slow_tag_and_seven_bad_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(session, "sleep", lambda _: None)
    monkeypatch.setenv("no_proxy", "*")
    released, damaged = threading.Event(), START + 5000

    def fault(_route, query):
        asked = parse_qs(query)
        numbers = {int(web_id[1:]) for web_id in asked.get("webId", ())}
        if 12 in numbers:
            released.wait(5)
        if 15 in numbers:
            start, end = (parse_moment(asked[key][0], UTC) for key in ("startTime", "endTime"))
            return (502, "") if start <= damaged <= end else None
        return (502, "") if numbers & set(range(7)) else None

    with PiServer().serving() as pi:
        samples = [(START + 10 * k, float(k)) for k in range(720)]
        pi.tags = {f"L{k}.{role}": samples for k in range(10) for role in ("PV", "OP")}
        pi.fault = fault
        rows = "".join(f"L{k},L{k}.PV,L{k}.OP\n" for k in range(10))
        (tmp_path / "loops.csv").write_text(f"loop,pv_tag,op_tag\n{rows}")
        (tmp_path / "loopmon.toml").write_text(
            f'[sources.pi]\nhistorian = "pi"\nurl = "{pi.url}"\nauth = "none"\n'
            'timeout = 1\nretries = 0\n[audit]\nwindow = "2h"\n'
        )
        try:
            command(tmp_path, "pull", "--until", iso_utc(START + 7200), code=3)
        finally:
            released.set()
    whole = query(tmp_path, f"SELECT tag FROM tags WHERE epoch(watermark) = {START + 7200}")
    assert {tag for (tag,) in whole} == set(list(pi.tags)[7:]) - {"L6.PV"}
    assert query(tmp_path, "SELECT tag FROM holes") == [("L7.OP",)]
