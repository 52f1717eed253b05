"""Runs that are killed, or that find the disk full, in forks of this warmed-up process."""

import errno
import os
import random
import re
import shutil
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from loopmon.api import LoopmonError
from loopmon.commands.run import run_once
from loopmon.config.tables import load_config
from loopmon.nightly import night as steps
from loopmon.store import Store, database, schema
from loopmon.store.packing import to_text
from loopmon.store.review_record import Review
from loopmon.store.reviews import add_review
from tests.fakes.small_plant import VERDICTS, export_night, make_plant, status, verdicts
from tests.store.other_process import notebook

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork"),
    pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning"),
]

POINTS = int(os.environ.get("LOOPMON_KILL_POINTS", "1"))
PHASES = {
    "migration": (database, "migrate"),
    "merge": (Store, "_take_in"),
    "pull": (steps, "pull"),
    "audit": (steps.NightlyRun, "audit"),
    "report": (steps, "publish"),
    "closing": (Store, "close"),
}
UPGRADE = "CREATE TABLE upgraded AS FROM sample_rows; ALTER TABLE tags ADD COLUMN unit VARCHAR"


@dataclass
class Evening:
    """A plant after its first night, with an upgrade, a note and the second night's data waiting.
    `seconds` is how long each phase of that night takes, and `expected` what it leaves."""

    folder: Path
    seconds: dict
    expected: tuple


def upgraded(patch):
    patch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, UPGRADE])


def copy_of(folder, target):
    shutil.copytree(folder, target)
    return load_config(target / "loopmon.toml")


def contents(config):
    with Store(config.store) as store:
        runs = [store.load_run(run_id) for run_id in store.run_ids()]
        return (
            [(run.id, to_text(run.results), run.previous_verdicts, run.reviews) for run in runs],
            [to_text(run.exhibit(name)) for run in runs for name in VERDICTS],
            store.connection.sql("FROM samples ORDER BY ALL").fetchall(),
            store.watermarks("plant"),
        )


def assert_report_is_whole(reports):
    front = reports / re.search(r'href="(.*?)"', (reports / "index.html").read_text())[1]
    links = re.findall(r'"(loopmon-pages/[^"#]+\.\w+)', page := front.read_text(encoding="utf-8"))
    assert page.rstrip().endswith("</html>")
    assert links
    assert [link for link in links if not (front.parent / link).is_file()] == []


def in_fork(action):
    """The exit code of a process that does `action`, or minus the signal that ended it."""
    if (pid := os.fork()) == 0:
        code = 99
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(120)
            code = action()
        finally:
            os._exit(code)
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def kill_during(phase, delay):
    """The killer is a process of its own, so the blow lands inside DuckDB's calls too."""
    owner, name = PHASES[phase]
    original, victim = getattr(owner, name), os.getpid()
    listen, tell = os.pipe()
    if os.fork() == 0:
        try:
            os.close(tell)
            if os.read(listen, 1):
                time.sleep(delay)
                os.kill(victim, signal.SIGKILL)
        finally:
            os._exit(0)

    def doomed(*args):
        os.write(tell, b"!")
        original(*args)
        time.sleep(60)

    setattr(owner, name, doomed)


@pytest.fixture(scope="module")
def evening(tmp_path_factory):
    folder, seconds = tmp_path_factory.mktemp("evening"), {}
    config = make_plant(folder)
    run_once(config)
    export_night(folder, 1)
    with notebook(config.store), Store(config.store) as store:
        add_review(store.connection, Review("SLOW", "noted", "shift A", 1.0, "keep me"))

    def timed(phase, original):
        def call(*args):
            start = time.perf_counter()
            answer = original(*args)
            seconds.setdefault(phase, time.perf_counter() - start)
            return answer

        return call

    twin = copy_of(folder, tmp_path_factory.mktemp("twin") / "plant")
    with pytest.MonkeyPatch.context() as patch:
        upgraded(patch)
        for phase, (owner, name) in PHASES.items():
            patch.setattr(owner, name, timed(phase, getattr(owner, name)))
        run_once(twin)
        return Evening(folder, seconds, contents(twin))


@pytest.mark.parametrize("seed", range(POINTS))
@pytest.mark.parametrize("phase", PHASES)
def test_kill_9_loses_nothing(evening, tmp_path, monkeypatch, phase, seed):
    config = copy_of(evening.folder, tmp_path / "plant")
    upgraded(monkeypatch)
    delay = random.Random(f"{phase}{seed}").random() * evening.seconds[phase]

    def night():
        kill_during(phase, delay)
        return run_once(config).exit_code

    assert in_fork(night) == -signal.SIGKILL
    assert_report_is_whole(config.reports)
    assert run_once(config).exit_code == 0
    assert contents(config) == evening.expected


@pytest.mark.parametrize("room", [2_000, 100_000, 1_100_000])
def test_a_full_disk_loses_nothing(evening, tmp_path, monkeypatch, room):
    """No file may grow beyond `room` bytes, which fails writes just as a full disk does."""
    import resource

    config = copy_of(evening.folder, tmp_path / "plant")
    upgraded(monkeypatch)

    def night():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        with pytest.raises(LoopmonError, match=f"disk is full|{os.strerror(errno.EFBIG)}"):
            run_once(config)
        return 1

    assert in_fork(night) == 1
    assert status(config.path.parent)["state"] == "failed"
    assert_report_is_whole(config.reports)
    assert verdicts(run_once(config).run) == VERDICTS
    assert contents(config) == evening.expected


@pytest.mark.parametrize("seed", range(2 * POINTS))
def test_a_store_that_is_killed_at_birth_opens(tmp_path, seed):
    def create():
        kill_during("migration", random.Random(seed).random() * 0.03)
        Store(tmp_path / "s.duckdb")

    assert in_fork(create) == -signal.SIGKILL
    with Store(tmp_path / "s.duckdb") as store:
        assert store.run_ids() == []
