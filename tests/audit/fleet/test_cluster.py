import socket

import psutil
import pytest

from loopmon.api import Loop, Policy
from loopmon.audit.fleet.auditing import Job, Parallelism, audit_fleet
from loopmon.audit.plugins.registry import Registry
from loopmon.store.packing import to_text
from loopmon.testing.simulator import simulate
from tests.store.sample_store import SETTINGS, scenario


@pytest.fixture(scope="module")
def distributed(unavailable):
    try:
        import distributed
    except ImportError:
        unavailable("Dask is not installed")
    return distributed


@pytest.fixture(scope="module")
def jobs():
    return [
        Job(Loop(name, settings=pid), simulate(scenario(pid))) for name, pid in SETTINGS.items()
    ]


def audited(jobs, parallelism, problems, expected=0):
    return audit_fleet(jobs, Registry(), Policy(), parallelism, expected, problems.append)


@pytest.mark.parametrize("expected", [0, 40], ids=["one by one", "in bundles"])
def test_a_cluster_that_loses_a_worker_gives_the_same_results(distributed, jobs, expected):
    problems, results = [], []
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as cluster:
        doomed = cluster.workers[0]
        address = doomed.worker_address
        parallelism = Parallelism(cluster=cluster.scheduler_address)
        for result in audited(jobs * 6, parallelism, problems, expected):
            results.append(result)
            if len(results) == 2:
                psutil.Process(doomed.pid).kill()
        assert address not in cluster.scheduler.workers
    assert problems == []
    assert to_text(results) == to_text(list(audited(jobs, Parallelism(workers=1), [])) * 6)


@pytest.mark.usefixtures("distributed")
def test_this_machine_takes_over_from_a_cluster_that_is_down(jobs):
    problems = []
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        results = list(audited(jobs, Parallelism(1, timeout=0.3, cluster=address), problems))
    assert [result.verdict for result in results] == ["sluggish", "ok", "aggressive"]
    [problem] = problems
    assert problem.startswith(f"cluster {address} failed, so this machine took over")
