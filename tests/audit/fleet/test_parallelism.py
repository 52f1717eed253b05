import pytest

from loopmon.audit.fleet.parallelism import Parallelism


@pytest.mark.parametrize(
    ("cores", "asked", "threads"),
    [
        (1, Parallelism(), None),
        (8, Parallelism(1), None),
        (8, Parallelism(cluster="tcp://127.0.0.1:1"), None),
        (2, Parallelism(), 1),
        (2, Parallelism(3), 1),
        (8, Parallelism(2), 6),
        (16, Parallelism(), 4),
    ],
)
def test_reading_gets_the_free_cores_or_enough_to_supply_the_workers(
    monkeypatch, cores, asked, threads
):
    monkeypatch.setattr("loopmon.audit.fleet.parallelism.cores", lambda: cores)
    assert asked.query_threads == threads
