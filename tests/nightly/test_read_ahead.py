import threading
from contextlib import closing
from itertools import count

import pytest

from loopmon.api import Loop, Samples
from loopmon.audit.fleet.job import Job
from loopmon.nightly.stored_jobs import read_ahead
from loopmon.trends.samples import Signals


def job(number):
    samples = Samples.of([1], [2])
    return Job(Loop(f"L{number}"), Signals(samples, samples))


@pytest.mark.parametrize("size", [0, 1, 32, 100])
def test_every_job_comes_in_its_turn(size):
    jobs = [job(number) for number in range(size)]
    assert list(read_ahead(iter(jobs))) == jobs


def test_an_error_in_the_reading_is_raised():
    with pytest.raises(ZeroDivisionError):
        list(read_ahead(job(1 / (50 - number)) for number in range(99)))


def test_it_reads_only_a_little_ahead_and_not_at_all_once_it_is_closed():
    numbers = count()
    with closing(read_ahead(map(job, numbers))) as jobs:
        assert next(jobs).loop.name == "L0"
    assert not any("loopmon-reader" in thread.name for thread in threading.enumerate())
    assert 1 < next(numbers) < 100
