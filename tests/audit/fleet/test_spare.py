import os
from contextlib import closing
from functools import partial
from pathlib import Path

import psutil
import pytest

from loopmon.api import Loop, Policy
from loopmon.audit.fleet.auditing import Job, Parallelism, audit_fleet
from loopmon.audit.fleet.spare import SpareWorkers
from loopmon.audit.plugins.registry import Registry
from loopmon.report.write import write_report
from loopmon.store import Store
from loopmon.testing.simulator import simulate
from tests.report.week import last_night
from tests.store.made_runs import run_of
from tests.store.sample_store import SETTINGS, scenario


def audited(spare):
    jobs = [Job(Loop(n, settings=pid), simulate(scenario(pid))) for n, pid in SETTINGS.items()]
    return list(audit_fleet(jobs, Registry(), Policy(), Parallelism(2), 1000, spare=spare))


def answers_to(spare, tasks):
    with spare.working_on(tasks, ahead=3) as answers:
        pass
    return answers


def files_of(front_page):
    files = (path for path in front_page.parent.rglob("*") if path.is_file())
    return {path.relative_to(front_page.parent): path.read_bytes() for path in files}


def test_workers_write_the_same_report_and_their_errors_are_raised_here(tmp_path, capfd):
    with closing(SpareWorkers()) as spare, Store(tmp_path / "store.duckdb") as store:
        store.save_run(run_of(0, *audited(spare)))
        for number, run in enumerate((store.load_run(), last_night())):
            shared = files_of(write_report(run, tmp_path / f"shared{number}", spare))
            assert shared == files_of(write_report(run, tmp_path / f"alone{number}"))
        workers = set(answers_to(spare, [os.getpid] * 10))
        assert os.getpid() not in workers  # so they did the work, and never gave up
        with pytest.raises(FileNotFoundError):
            answers_to(spare, [os.getpid, partial(Path.read_text, tmp_path / "absent")])
        assert not any(map(psutil.pid_exists, workers))
    assert capfd.readouterr().err == ""


def test_the_tasks_of_a_worker_that_is_killed_are_done_here():
    with closing(SpareWorkers()) as spare:
        audited(spare)
        for pid in set(answers_to(spare, [os.getpid] * 10)):
            psutil.Process(pid).kill()
        tasks = [partial(pow, number, 2) for number in range(20)]
        assert answers_to(spare, tasks) == [number**2 for number in range(20)]
