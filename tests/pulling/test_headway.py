import itertools
import time

import pytest

from loopmon.api import Batch, Historian, LoopmonError, Samples, TagFailure
from loopmon.pulling.reading import Reading, list_tags


def historian(answers):
    class Endless(Historian):
        name = "endless"

        def read(self, tags, start, end):
            return answers()

        def list_tags(self):
            return itertools.cycle("AB")

    return Endless()


def batch(at, until):
    return Batch("A", Samples.of([float(at)], [1.0]), until)


def slowly():
    while True:
        time.sleep(0.02)
        yield batch(1, 2)


@pytest.fixture(autouse=True)
def few_repeats(monkeypatch):
    monkeypatch.setattr("loopmon.pulling.headway._MOST_REPEATS", 200)


@pytest.mark.parametrize(
    "answers",
    [
        lambda: itertools.repeat(batch(1, 2)),
        lambda: itertools.repeat(TagFailure("A", "no")),
        lambda: (batch(at, at + 1) for at in itertools.count()),  # on past the end
    ],
)
def test_a_read_that_never_ends_is_given_up(answers):
    reading = Reading("plant", historian(answers), 60)
    assert len(list(reading.batches(["A"], 0, 100))) <= 301
    assert "gets no further" in reading.failures(set())[0]


def test_slow_repeats_end_with_the_timeout():
    reading = Reading("plant", historian(slowly), 1)
    assert len(list(reading.batches(["A"], 0, 100))) < 60
    assert reading.breakdown


def test_many_batches_are_fine_while_their_samples_move_on():
    answers = [*(batch(at, 0) for at in range(999)), batch(999, 1000)]
    reading = Reading("plant", historian(lambda: answers), 60)
    assert (len(list(reading.batches(["A"], 0, 1000))), reading.failures(set())) == (1000, [])


def test_a_list_of_tags_that_never_ends_is_given_up():
    with pytest.raises(LoopmonError, match="does not end"):
        list(list_tags(historian(list), 60))
