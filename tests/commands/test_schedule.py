import json
import signal
import subprocess
import sys
import threading
import time
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from click.testing import CliRunner
from filelock import FileLock
from hypothesis import given
from hypothesis import strategies as st

from loopmon.api import InputError, LoopmonError
from loopmon.cli import main
from loopmon.commands import schedule
from loopmon.config.cron import Cron, checked_line
from loopmon.config.tables import load_config


def firings(line, zone, start, count):
    """As APScheduler asks for them: each from the one before."""
    zone = ZoneInfo(zone)
    trigger, now = schedule._Trigger(Cron(checked_line(line), zone)), datetime.fromisoformat(start)
    times = [trigger.get_next_fire_time(None, now)]
    while len(times) < count:
        times.append(trigger.get_next_fire_time(times[-1], times[-1]))
    return [moment.astimezone(zone) for moment in times]


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("2026-03-28T00:00Z", ["03-28 02:30+0100", "03-29 03:00+0200", "03-30 02:30+0200"]),
        ("2026-10-24T00:00Z", ["10-24 02:30+0200", "10-25 02:30+0200", "10-26 02:30+0100"]),
        ("2026-10-25T02:10+01:00", ["10-26 02:30+0100"]),  # started in the repeated hour
    ],
)
def test_both_clock_changes(start, expected):
    times = firings("30 2 * * *", "Europe/Berlin", start, len(expected))
    assert [f"{moment:%m-%d %H:%M%z}" for moment in times] == expected


@given(
    hour=st.integers(0, 3),
    minute=st.integers(0, 59),
    zone=st.sampled_from(
        ["Europe/London", "America/Chicago", "America/Santiago", "Australia/Lord_Howe"]
    ),
)
def test_once_a_day_all_year(hour, minute, zone):
    start = datetime(2025, 12, 31, 12, tzinfo=ZoneInfo(zone)).isoformat()
    days = [moment.date() for moment in firings(f"{minute} {hour} * * *", zone, start, 365)]
    assert days == [date(2026, 1, 1) + timedelta(k) for k in range(365)]


@pytest.mark.parametrize(
    ("line", "days"),
    [  # 1 March 2026 is a Sunday
        ("0 2 * * 0", [1, 8, 15]),
        ("0 2 * * 7", [1, 8, 15]),
        ("0 2 * * 1-5", [2, 3, 4, 5, 6, 9]),
        ("0 2 * * sat,SUN", [1, 7, 8]),
        ("0 2 4,11 * 5", [4, 6, 11, 13]),
        ("@weekly", [1, 8]),
    ],
)
def test_days_are_read_as_cron_reads_them(line, days):
    assert [t.day for t in firings(line, "UTC", "2026-02-28T12:00Z", len(days))] == days


def configured(folder, table=""):
    (folder / "loopmon.toml").write_text(f'timezone = "Asia/Tokyo"\n[schedule]\n{table}')
    return load_config(folder / "loopmon.toml")


@pytest.mark.parametrize("line", ["0 2 * *", "0 0 2 * * *", "0 24 * * *", "0 2 30 2 *", "nightly"])
def test_a_bad_line_is_refused_with_the_configuration(tmp_path, line):
    with pytest.raises(InputError, match=r"schedule\.cron.*such as"):
        configured(tmp_path, f'cron = "{line}"')


def test_next_prints_the_coming_runs(tmp_path):
    config = configured(tmp_path, 'cron = "15 3 * * 0"')
    lines = CliRunner().invoke(main, ["schedule", "-c", config.path, "--next", "2"]).stdout
    assert [(line[:3], line[-9:]) for line in lines.splitlines()] == [("Sun", "03:15 JST")] * 2


@pytest.mark.parametrize(
    ("last_done", "is_overdue"),
    [("2026-03-01T17:05:00Z", False), ("2026-03-01T16:55:00Z", True), (None, True)],
)
def test_a_missed_night_is_overdue(tmp_path, last_done, is_overdue):
    config = configured(tmp_path)  # 02:00 in Tokyo is 17:00 UTC
    config.status_file.write_text(json.dumps({"last_done": last_done}))
    noon = datetime(2026, 3, 2, 12, tzinfo=UTC).timestamp()
    assert schedule.is_overdue(config, noon) == is_overdue


def serve_with(monkeypatch, config, *nights):
    """Serve until the `nights`, which stand in for runs, are used up."""
    waiting = list(nights)

    def run_once(config, **_):
        if not waiting:
            signal.raise_signal(signal.SIGTERM)
        waiting.pop(0)(config)

    monkeypatch.setattr(schedule, "run_once", run_once)
    schedule.serve(config)
    return config.log_file.read_text()


@pytest.fixture
def rapid(monkeypatch):
    monkeypatch.setattr(Cron, "after", lambda _self, moment: moment + 0.02)


def test_downtime_is_caught_up_at_the_start(tmp_path, monkeypatch):
    assert "overdue" in serve_with(monkeypatch, configured(tmp_path, 'cron = "0 2 29 2 *"'))


@pytest.mark.usefixtures("rapid")
def test_the_schedule_outlives_a_failed_night_and_a_broken_file(tmp_path, monkeypatch):
    config, seen = configured(tmp_path, "catch_up = false"), []
    handler = signal.getsignal(signal.SIGTERM)
    log = serve_with(
        monkeypatch,
        config,
        lambda _: 1 / 0,
        lambda _: config.path.write_text("[policy]\naggressive_ms = 3"),
        lambda _: config.path.write_text("[policy"),
        lambda its: seen.append(its.policy.aggressive_ms),
    )
    assert seen == [3]
    assert "overdue" not in log
    assert "goes on after a failed run: division by zero" in log
    assert "last good configuration" in log
    assert signal.getsignal(signal.SIGTERM) is handler


@pytest.mark.usefixtures("rapid")
def test_a_run_that_falls_due_during_another_is_skipped(tmp_path, monkeypatch):
    threads = []

    def long_night(_):
        threads.append(threading.current_thread())
        time.sleep(0.3)

    assert "is skipped" in serve_with(monkeypatch, configured(tmp_path), long_night)
    assert threads == [threading.main_thread()]


def test_a_signal_that_a_library_swallows_still_stops_it(tmp_path, monkeypatch):
    def interrupted_query(_):
        try:
            signal.raise_signal(signal.SIGTERM)
        except BaseException:
            raise RuntimeError("Query interrupted") from None

    assert "has stopped" in serve_with(monkeypatch, configured(tmp_path), interrupted_query)


def test_only_one_schedule_serves_a_store(tmp_path):
    config = configured(tmp_path)
    with FileLock(f"{config.store}.schedule.lock"), pytest.raises(LoopmonError, match="another"):
        schedule.serve(config)


SLOW_HISTORIAN = """
import time
from loopmon.api import Historian, hookimpl

class Slow(Historian):
    name = "slow"

    def read(self, tags, start, end):
        print("reading", flush=True)
        time.sleep(600)
        yield from ()

@hookimpl
def loopmon_historians():
    return [Slow]
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGTERM")
def test_sigterm_ends_a_real_run_and_leaves_it_overdue(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW_HISTORIAN)
    (tmp_path / "loops.csv").write_text("loop,pv_tag,op_tag\nA,a,b\n")
    config = configured(tmp_path, '[plugins]\nfiles = ["slow.py"]\n[sources.s]\nhistorian = "slow"')
    command = [sys.executable, "-m", "loopmon", "schedule", "-c", config.path]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            assert process.stdout.readline() == "reading\n"
            process.terminate()
            _, log = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 0
    assert "has stopped" in log
    assert "Traceback" not in log
    assert json.loads(config.status_file.read_text())["state"] == "failed"
    assert schedule.is_overdue(config, time.time())
