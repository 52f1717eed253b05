import os
import signal
import sys
import threading
from datetime import datetime

import numpy as np
import pytest

from loopmon.api import Samples
from loopmon.store import Store
from tests.store.made_runs import DAY, FIRST


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "plant's.duckdb") as opened:
        yield opened


def rows(samples):
    texts = [None] * len(samples) if samples.text is None else samples.text
    values = [None if np.isnan(value) else value for value in samples.value]
    return list(zip(samples.time, values, samples.quality, texts, strict=True))


def test_value_quality_and_text_come_back_after_reopening(tmp_path):
    written = Samples.of(
        FIRST + np.array([0, 0.25, 1.000001, 2]),
        [1 / 3, np.nan, np.inf, np.nan],
        [0, 2, 1, 0],
        [None, "I/O 'Timeout'", None, "自動"],
    )
    with Store(tmp_path / "s.duckdb") as store:
        store.add_samples("a'; --", 'T"1', written, FIRST + 5)
    with Store(tmp_path / "s.duckdb") as store:
        assert rows(store.read_samples("a'; --", 'T"1')) == rows(written)
        assert store.watermarks("a'; --") == {'T"1': FIRST + 5}
        assert len(store.read_samples("another", 'T"1')) == 0


def test_a_time_between_two_microseconds_is_always_rounded_alike(store):
    times = FIRST + np.arange(200) + np.random.default_rng(0).random(200)
    for end in range(10, 201, 10):
        store.add_samples("s", "A", Samples.of(times[:end], np.ones(end)))
        store.flush()
    stored = store.connection.execute("SELECT epoch_us(time) FROM samples ORDER BY 1").fetchall()
    assert [time for (time,) in stored] == [round(time * 1e6) for time in times.tolist()]


def test_times_within_a_microsecond_are_one_sample(store):
    store.add_samples("s", "A", Samples.of(FIRST + np.array([0, 1, 1 + 3e-7]), [1, 2, 3]))
    store.add_samples("s", "A", Samples.of([FIRST + 2, 1e300], [4, 5]))
    store.flush()
    store.add_samples("s", "A", Samples.of(FIRST + np.array([2 + 3e-7, 3]), [6, 7]))
    samples = store.read_samples("s", "A")
    assert (samples.time - FIRST).tolist() == [0, 1, 2, 3]
    assert samples.value.tolist() == [1, 3, 6, 7]


@pytest.mark.parametrize("seed", range(3))
def test_overlapping_writes_act_like_a_dictionary_by_time(store, seed, monkeypatch):
    monkeypatch.setattr("loopmon.store.samples._LONG", (1, 3, 100)[seed])
    random, expected = np.random.default_rng(seed), {"A": {}, "B": {}}
    for _ in range(25):
        tag, count = random.choice(["A", "B"]), random.integers(0, 12)
        times = FIRST + 500.0 * random.choice(40, count, replace=False)
        values = random.choice([1.0, 2.0, np.nan], count)
        texts = [random.choice(["MAN", "Bad"]) if np.isnan(value) else None for value in values]
        samples = Samples.of(times, values, random.integers(0, 3, count), texts)
        store.add_samples("s", str(tag), samples)
        expected[tag] |= {row[0]: row for row in rows(samples)}
        if random.random() < 0.6:
            start, end = np.sort(FIRST + 250.0 * random.integers(-2, 84, 2))
            known = [row for _, row in sorted(expected[tag].items())]
            before = [row for row in known if row[0] < start][-1:]
            inside = [row for row in known if start <= row[0] < end]
            assert rows(store.read_samples("s", tag, start, end)) == before + inside
    store.flush()
    [(count,)] = store.connection.execute("SELECT count(*) FROM samples").fetchall()
    both = store.read_tags([("s", "A"), ("s", "B")], FIRST, FIRST + DAY)
    assert {tag: rows(samples) for (_, tag), samples in both.items()} == {
        tag: sorted(known.values()) for tag, known in expected.items()
    }
    assert count == len(expected["A"]) + len(expected["B"])


def test_a_watermark_never_moves_back_and_needs_no_samples(store):
    store.add_samples("s", "quiet", Samples.of([], []), FIRST + 10)
    store.flush()
    store.add_samples("s", "quiet", Samples.of([], []), FIRST)
    store.add_samples("s", "unmarked", Samples.of([FIRST], [1]))
    assert store.watermarks("s") == {"quiet": FIRST + 10}


def test_samples_are_written_before_many_gather(store, monkeypatch):
    monkeypatch.setattr("loopmon.store.store.FLUSH_AT", 5)
    for tag in "ABC":
        store.add_samples("s", tag, Samples.of(FIRST + np.arange(3), np.zeros(3)))
    assert store.connection.execute("SELECT count(*) FROM samples").fetchall() == [(6,)]


def test_the_newest_sample_ignores_other_tags_and_the_future(store):
    store.add_samples("s", "A", Samples.of([FIRST, FIRST + 9, FIRST + 9e8], [1, 2, 3]))
    store.add_samples("s", "B", Samples.of([FIRST + 50], [1]))
    assert store.newest_sample(before=FIRST + DAY) == FIRST + 50
    assert store.newest_sample([("s", "A"), ("s", "absent")], FIRST + DAY) == FIRST + 9
    assert store.newest_sample(before=FIRST) is None


def test_retention_keeps_the_sample_that_gives_a_quiet_tag_its_value(store):
    store.add_samples("s", "busy", Samples.of(FIRST + DAY * np.arange(5), np.arange(5)))
    store.add_samples("s", "quiet", Samples.of([FIRST - 90 * DAY, FIRST - 60 * DAY], [7, 8]))
    store.prune(-np.inf, -np.inf, -np.inf)
    assert len(store.read_samples("s", "busy")) == 5
    store.prune(FIRST + 3 * DAY, -np.inf, -np.inf)
    assert store.read_samples("s", "busy").value.tolist() == [2, 3, 4]
    assert store.read_samples("s", "quiet", FIRST, FIRST + DAY).value.tolist() == [8]


def test_the_view_shows_utc_times_and_quality_in_words(store):
    store.add_samples("s", "A", Samples.of([FIRST + 3600], [np.nan], [2], ["Shutdown"]))
    store.flush()
    assert store.connection.execute("FROM samples").fetchall() == [
        ("s", "A", datetime.fromisoformat("2026-03-02T01:00"), None, "bad", "Shutdown")
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send itself Ctrl+C there")
def test_ctrl_c_during_a_query_is_an_interrupt_and_no_crash(tmp_path, request):
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a runner may ignore it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    with pytest.raises(KeyboardInterrupt), Store(tmp_path / "s.duckdb") as store:  # noqa: PT012
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        store.connection.execute("SELECT sum(hash(range)) FROM range(100_000_000_000)").fetchall()
