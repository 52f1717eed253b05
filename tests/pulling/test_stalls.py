import itertools
import time
from types import SimpleNamespace

import pytest

from loopmon.api import Batch, Historian, LoopmonError, Samples, TagFailure
from loopmon.pulling.reader import SourceReader, list_tags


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
    monkeypatch.setattr("loopmon.pulling.stalls._MOST_REPEATS", 200)


@pytest.mark.parametrize(
    "answers",
    [
        lambda: itertools.repeat(batch(1, 2)),
        lambda: itertools.repeat(TagFailure("A", "no")),
        lambda: (batch(at, at + 1) for at in itertools.count()),  # on past the end
        lambda: (batch(at * 1e-6, at * 1e-6) for at in itertools.count()),
        lambda: (batch(0, 100 - 100 / at) for at in itertools.count(1)),
    ],
)
def test_a_read_that_never_ends_is_given_up(answers):
    reader = SourceReader("plant", historian(answers), 60)
    assert len(list(reader.batches(["A"], 0, 100))) < 1000
    assert "gets no further" in reader.failures(set())[0]


def test_slow_repeats_end_with_the_timeout():
    reader = SourceReader("plant", historian(slowly), 1)
    assert len(list(reader.batches(["A"], 0, 100))) < 60
    assert reader.breakdown


def test_many_batches_are_fine_while_their_samples_move_on():
    answers = [*(batch(at, 0) for at in range(999)), batch(999, 1000)]
    reader = SourceReader("plant", historian(lambda: answers), 60)
    assert (len(list(reader.batches(["A"], 0, 1000))), reader.failures(set())) == (1000, [])


def paced(monkeypatch, tags, step, pause):
    """Reads a day, tag after tag, from a historian that takes `pause` for each `step` of it."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr("loopmon.pulling.stalls.time", clock)

    def answers():
        for tag, until in itertools.product(tags, range(step, 86_401, step)):
            clock.now += pause(tag)
            yield Batch(tag, Samples.of([until - 1.0], [1.0]), until)

    reader = SourceReader("plant", historian(answers), 900)
    list(reader.batches(tags, 0, 86_400))
    return reader.breakdown, clock.now


def test_a_historian_that_is_slower_than_the_plant_is_given_up_after_the_timeout(monkeypatch):
    reason, waited = paced(monkeypatch, ["A"], 10, lambda _: 20)
    assert "gets no further" in reason
    assert 900 < waited < 1000


def test_a_read_that_would_take_weeks_is_given_up_within_hours(monkeypatch):
    reason, waited = paced(monkeypatch, list(map(str, range(400))), 3600, lambda _: 300)
    assert "too slowly" in reason
    assert waited < 2 * 3600


def test_a_slow_historian_that_will_finish_is_waited_for(monkeypatch):
    tags = list(map(str, range(200)))
    reason, waited = paced(monkeypatch, tags, 43_200, lambda tag: 500 if int(tag) < 3 else 60)
    assert (reason, waited) == (None, 6 * 500 + 394 * 60)


def test_a_list_of_tags_that_never_ends_is_given_up():
    with pytest.raises(LoopmonError, match="does not end"):
        list(list_tags(historian(list), 60))
