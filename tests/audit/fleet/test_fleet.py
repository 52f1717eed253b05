import os
import subprocess
import sys
import time
from contextlib import closing, suppress
from dataclasses import replace
from types import SimpleNamespace

import psutil
import pytest

from loopmon.api import Assessment, Assessor, Loop, LoopmonError, Policy, hookimpl
from loopmon.audit.fleet import auditing as fleet
from loopmon.audit.fleet.auditing import Job, Parallelism, audit_fleet
from loopmon.audit.fleet.feeder import Feeder
from loopmon.audit.fleet.launching import head_start
from loopmon.audit.fleet.workers import Worker
from loopmon.audit.loop import audit_loop
from loopmon.audit.plugins.registry import PluginSettings, Registry
from loopmon.store.packing import to_text
from loopmon.testing.plant import write_export
from loopmon.testing.simulator import simulate
from tests.store.sample_store import SETTINGS, scenario

UNRULY = """
import os, time
from pathlib import Path
from loopmon.api import Assessment, Assessor, hookimpl

class Unruly(Assessor):
    name = "unruly"

    def assess(self, case):
        print("chatter")
        Path(__file__).with_suffix(".pid").write_text(str(os.getpid()))
        match case.loop.description:
            case "raise": raise KeyError("oops")
            case "hang": time.sleep(60)
            case "exit": os._exit(7)
            case "nonsense": return Assessment(figures={"x": object()})
        return Assessment(figures={"unruly": 1})

@hookimpl
def loopmon_assessors():
    return [Unruly]
"""


@pytest.fixture(scope="module")
def jobs():
    return [
        Job(Loop(name, settings=pid), simulate(scenario(pid))) for name, pid in SETTINGS.items()
    ]


@pytest.fixture
def unruly(tmp_path):
    (tmp_path / "unruly.py").write_text(UNRULY)
    return Registry(PluginSettings(files=(tmp_path / "unruly.py",)))


@pytest.fixture
def no_workers(monkeypatch):
    monkeypatch.setattr(Worker, "audit", lambda *_: pytest.fail("a worker was started"))


def acting(job, deed):
    return replace(job, loop=replace(job.loop, description=deed))


def alone(jobs):
    registry = Registry()
    return [audit_loop(job.loop, job.signals, registry, Policy()) for job in jobs]


def test_any_number_of_workers_gives_the_same_results_in_the_same_order(jobs):
    one = list(audit_fleet(jobs * 4, Registry(), Policy(), Parallelism(workers=1)))
    two = list(audit_fleet(jobs * 4, Registry(), Policy(), Parallelism(workers=2), expected=1000))
    assert [result.verdict for result in one] == ["sluggish", "ok", "aggressive"] * 4
    assert to_text(two) == to_text(one)


@pytest.mark.usefixtures("no_workers")
def test_a_small_job_starts_no_worker(jobs, monkeypatch):
    monkeypatch.setattr(fleet, "_SOLO_SECONDS", 600)
    assert list(
        audit_fleet(jobs, Registry(), Policy(), Parallelism(workers=8), len(jobs))
    ) == alone(jobs)


def test_only_a_few_jobs_are_held_at_a_time_and_none_is_lost_in_the_handover(jobs, monkeypatch):
    monkeypatch.setattr(fleet, "_SOLO_SECONDS", 0)
    monkeypatch.setattr(Worker, "audit", lambda _, job: SimpleNamespace(loop=job.loop, failures=()))
    drawn = []

    def source():
        for number in range(50):
            drawn.append(number)
            yield replace(jobs[1], loop=Loop(str(number)))

    for number, result in enumerate(
        audit_fleet(source(), Registry(), Policy(), Parallelism(workers=2))
    ):
        assert result.loop.name == str(number)
        assert len(drawn) <= number + 22
    assert number == 49


def test_a_plugin_that_fails_in_any_way_costs_only_its_own_result(jobs, unruly, capfd, tmp_path):
    reasons = {
        "raise": "raised KeyError: 'oops'",
        "hang": "gave no answer within 1 s",
        "exit": "killed its worker (exit code 7)",
        "nonsense": "returned a wrong Assessment.figures.x: Input should be a valid number",
    }
    mixed = [acting(jobs[0], deed) for deed in [*reasons, "behave"]]
    *failed, healthy = audit_fleet(mixed, unruly, Policy(), Parallelism(workers=1, timeout=1))
    assert [[(f.plugin, f.reason) for f in result.failures] for result in failed] == [
        [("unruly", reason)] for reason in reasons.values()
    ]
    assert to_text([replace(r, failures=()) for r in failed]) == to_text(alone(mixed[:-1]))
    assert (healthy.failures, healthy.figures["unruly"]) == ((), 1)
    assert capfd.readouterr().out == ""
    assert not psutil.pid_exists(int((tmp_path / "unruly.pid").read_text()))


@pytest.mark.parametrize("workers", [1, 3])
def test_a_plugin_that_always_hangs_is_dropped_at_the_same_loop(jobs, unruly, monkeypatch, workers):
    def hanging(_worker, job):
        reason = job.barred.get("unruly", "gave no answer within 1 s")
        return SimpleNamespace(failures=[SimpleNamespace(plugin="unruly", reason=reason)])

    monkeypatch.setattr(Worker, "audit", hanging)
    results = audit_fleet(jobs * 10, unruly, Policy(), Parallelism(workers))
    assert ["left out" in r.failures[0].reason for r in results] == [False] * 10 + [True] * 20


def test_a_worker_that_is_killed_from_outside_costs_nothing(jobs, unruly, tmp_path):
    worker = Worker(fleet.Setup.of(unruly, Policy(), 60))
    try:
        first = worker.audit(jobs[0])
        psutil.Process(int((tmp_path / "unruly.pid").read_text())).kill()
        assert worker.audit(jobs[0]) == first
    finally:
        worker.close()


def test_jobs_that_were_sent_early_to_a_worker_that_dies_get_their_own_results(jobs):
    named = [replace(j, loop=replace(j.loop, name=f"L{k}")) for k, j in enumerate(jobs * 12)]
    results, others = [], set(psutil.Process().children())
    for result in audit_fleet(named, Registry(), Policy(), Parallelism(workers=2), expected=1000):
        results.append(result)
        if len(results) == 8:
            min(set(psutil.Process().children()) - others, key=psutil.Process.create_time).kill()
    assert to_text(results) == to_text(alone(named))


def test_the_log_says_when_a_worker_dies(jobs, caplog):
    with closing(Worker(fleet.Setup.of(Registry(), Policy(), 60))) as worker:
        psutil.Process(worker.call(os.getpid)).kill()
        assert worker.audit(jobs[0]).verdict == "sluggish"
    assert "a worker process ended with" in caplog.text


def test_a_worker_without_the_same_plugins_refuses(jobs, unruly, tmp_path):
    (tmp_path / "unruly.py").unlink()
    with pytest.raises(LoopmonError, match="plugins differ in unruly"):
        list(audit_fleet(jobs, unruly, Policy(), Parallelism(workers=1)))


@pytest.mark.usefixtures("no_workers")
def test_a_plugin_defined_in_this_process_is_used_here(jobs):
    class Local(Assessor):
        name = "local"

        def assess(self, case):
            return Assessment(figures={"pid": os.getpid()})

    class Module:
        @hookimpl
        def loopmon_assessors(self):
            return [Local]

    [result] = audit_fleet(jobs[:1], Registry(modules=[Module()]), Policy(), expected=1000)
    assert result.figures["pid"] == os.getpid()


@pytest.mark.usefixtures("unruly")
def test_a_hung_worker_does_not_outlive_a_parent_that_is_killed(jobs, tmp_path):
    write_export(tmp_path / "A.csv", jobs[0].signals)
    (tmp_path / "loops.csv").write_text("loop,description\nA,hang\n")
    (tmp_path / "c.toml").write_text("[plugins]\nfiles = ['unruly.py']")
    arguments = ["audit", "A.csv", "--loops", "loops.csv", "-c", "c.toml"]
    with subprocess.Popen([sys.executable, "-m", "loopmon", *arguments], cwd=tmp_path) as parent:
        pid = tmp_path / "unruly.pid"
        while parent.poll() is None and not (pid.exists() and pid.read_text()):
            time.sleep(0.05)
        worker = psutil.Process(int(pid.read_text()))
        parent.kill()
    assert worker.pid != parent.pid
    with suppress(psutil.NoSuchProcess):
        for _ in range(400):
            if worker.status() == psutil.STATUS_ZOMBIE:
                return
            time.sleep(0.05)
        pytest.fail("the worker lives on")


def test_a_loop_that_kills_its_worker_costs_the_rest_of_its_bundle_nothing(jobs, unruly):
    worker = Worker(fleet.Setup.of(unruly, Policy(), 60))
    bundle = [jobs[0], acting(jobs[1], "exit"), jobs[2]]
    with closing(worker):
        results = worker.audit_together(bundle)
    assert [result.verdict for result in results] == ["sluggish", "ok", "aggressive"]
    assert [len(result.failures) for result in results] == [0, 1, 0]


@pytest.mark.parametrize("count", [0, 1, 37, 500])
@pytest.mark.parametrize("expected", [0, 500, 9000])
def test_every_job_is_sent_once_whatever_was_expected(jobs, count, expected):
    bundles = []
    pool = SimpleNamespace(
        size=2,
        submit=lambda bundle: bundles.append(len(bundle)) or bundle,
        result=lambda bundle: [SimpleNamespace(loop=job.loop, failures=()) for job in bundle],
    )
    named = (replace(jobs[0], loop=Loop(str(number))) for number in range(count))
    results = Feeder(named, expected).through(pool)
    assert [int(result.loop.name) for result in results] == list(range(count))
    assert sum(bundles) == count
    if count == expected == 500:
        assert (bundles[0], bundles[-1]) == (8, 1)


def test_a_worker_with_a_head_start_is_used_or_ended(jobs):
    others = set(psutil.Process().children())
    with head_start(2):
        [early] = set(psutil.Process().children()) - others
        with closing(Worker(fleet.Setup.of(Registry(), Policy(), 60))) as worker:
            assert worker.call(os.getpid) == early.pid
    for workers in (1, 2):
        with head_start(workers):
            assert len(set(psutil.Process().children()) - others) == workers - 1
            list(audit_fleet(jobs[:1], Registry(), Policy(), Parallelism(workers=1)))
            assert set(psutil.Process().children()) == others
    with head_start(2):
        [early] = set(psutil.Process().children()) - others
        early.kill()
        while early.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.01)
        with closing(Worker(fleet.Setup.of(Registry(), Policy(), 60))) as worker:
            assert worker.call(os.getpid) != early.pid
    with head_start(2):
        pass
    assert set(psutil.Process().children()) == others


def test_handing_out_the_work_needs_neither_scipy_nor_pandas():
    program = (
        "import sys, loopmon.commands.run as run; run.Registry();"
        "print(*{'pandas', 'scipy.linalg', 'scipy.optimize'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program]).strip() == b""


def test_a_worker_that_is_killed_while_it_loads_is_started_again(jobs):
    others = set(psutil.Process().children())
    with closing(Worker(fleet.Setup.of(Registry(), Policy(), 60))) as worker:
        worker.start()
        [loading] = set(psutil.Process().children()) - others
        loading.kill()
        assert worker.audit(jobs[0]).verdict == "sluggish"
