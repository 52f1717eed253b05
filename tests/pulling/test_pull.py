import io
import threading
import time

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from loopmon.api import Batch, Loop, LoopmonError, Samples, TagFailure
from loopmon.audit.plugins.registry import Registry
from loopmon.cli import main
from loopmon.config.durations import iso_utc
from loopmon.config.tables import Config
from loopmon.pulling.plan import shared_starts
from loopmon.pulling.pull import pull
from loopmon.pulling.tags import loop_tags
from loopmon.store import Store
from tests.fakes import fake_source
from tests.fakes.fake_source import ramp, write_project

HOUR, DAY = 3600, 86_400
END = time.time() // DAY * DAY - 20 * DAY
LOOPS = [Loop("A"), Loop("B")]
TAGS = ["A.PV", "A.OP", "B.PV", "B.OP"]


@pytest.fixture(scope="module")
def registry():
    return Registry(modules=[fake_source])


@pytest.fixture
def plant():
    plant = fake_source.reset()
    plant.tags = {tag: ramp(END - 6 * DAY, END + 4 * DAY) for tag in TAGS}
    return plant


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "store.duckdb") as store:
        yield store


@pytest.fixture
def pulled(store, registry, plant):
    def run(end=END, start=None, loops=LOOPS, **settings):
        config = Config.model_validate({"sources": {"plant": {"historian": "fake"}}} | settings)
        return pull(config, store, registry, loops, start, end)

    return run


def times(store, tag, start=END - DAY):
    return [time for time in store.read_samples("plant", tag).time.tolist() if time >= start]


def between(start, end):
    return ramp(start, end).time.tolist()


def test_a_second_pull_goes_on_from_the_watermark_and_takes_late_samples(pulled, plant, store):
    summary = pulled()
    assert (summary.tags, summary.samples, summary.failures) == (4, 4 * 145, ())
    assert store.watermarks("plant") == dict.fromkeys(TAGS, END)
    plant.tags["A.PV"] = Samples.join([plant.tags["A.PV"], Samples.of([END - 30], [1.0])])
    for _ in range(2):
        plant.calls.clear()
        pulled(END + DAY)
        assert times(store, "A.PV") == sorted([*between(END - DAY, END + DAY), END - 30])
    assert plant.calls[0] == (TAGS, END + DAY - HOUR, END + DAY)


def test_samples_that_a_silent_tag_delivers_days_late_are_fetched(pulled, plant, store):
    whole, plant.tags["A.PV"] = plant.tags["A.PV"], ramp(END - 2 * DAY, END - 5 * HOUR)
    pulled()
    pulled(END + DAY)
    plant.tags["A.PV"] = whole
    plant.calls.clear()
    pulled(END + 2 * DAY)
    assert times(store, "A.PV") == between(END - DAY, END + 2 * DAY)
    assert [start for tags, start, _ in plant.calls if "B.PV" in tags] == [END + DAY - HOUR]


@pytest.mark.parametrize(
    ("trouble", "reason"),
    [
        ([TagFailure("A.PV", "offline")], "offline"),
        ([TagFailure("A.PV", "offline"), Batch("A.PV", Samples.of([], []), END)], "offline"),
        (KeyError("oops"), "the fake historian raised KeyError: 'oops'"),
        (SystemExit(1), "the fake historian raised SystemExit: 1"),
        (["text"], "yielded str instead of Batch"),
        ([Batch("other", Samples.of([], []), END)], "not asked for"),
        ([Batch("A.PV", Samples.of([], []), float("nan"))], "NaN"),
        ([Batch("A.PV", Samples.of([1, 2], [1]), END)], "differ in length"),
    ],
)
def test_a_failing_tag_keeps_what_arrived_and_heals(pulled, plant, store, trouble, reason):
    plant.trouble["A.PV"] = (END - 6 * HOUR, trouble)
    summary = pulled()
    [failure] = summary.failures
    assert failure.startswith("source plant, tag A.PV: ")
    assert reason in failure
    assert summary.incomplete == {("plant", "A.PV")}
    marks = store.watermarks("plant")
    assert END - 7 * HOUR < marks["A.PV"] <= END - 6 * HOUR
    assert times(store, "A.PV") == between(END - DAY, marks.pop("A.PV"))
    assert marks == dict.fromkeys(TAGS[1:], END)
    plant.trouble.clear()
    assert pulled(END + DAY).failures == ()
    assert times(store, "A.PV") == between(END - DAY, END + DAY)


def test_an_interrupted_pull_keeps_what_arrived(pulled, plant, store):
    plant.trouble["A.OP"] = (END - 6 * HOUR, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        pulled()
    saved = dict(store.connection.execute("SELECT tag, epoch(watermark) FROM tags").fetchall())
    assert saved == {"A.PV": END, "A.OP": END - 6 * HOUR - 600}
    assert times(store, "A.OP") == between(END - DAY, saved["A.OP"])


def test_a_historian_that_always_crashes_is_given_up(pulled, plant):
    loops = [Loop(f"L{n}", tags={"pv": f"pv{n}", "op": f"op{n}"}) for n in range(50)]
    for tag in (tag for loop in loops for tag in loop.tags.values()):
        plant.tags[tag], plant.trouble[tag] = plant.tags["A.PV"], (0, OSError("broken"))
    summary = pulled(loops=loops)
    assert summary.failures == ("source plant: the fake historian raised OSError: broken",)
    assert (len(plant.calls), len(summary.incomplete)) == (4, 100)


def test_a_dead_source_stops_no_other_and_gives_away_no_secret(pulled, plant, store, monkeypatch):
    monkeypatch.setenv("SECRET", "hunter2")
    plant.trouble["B.PV"] = (0, LoopmonError("no entry with\nhunter2"))
    sources = {
        "down": {"historian": "fake", "password": {"env": "SECRET"}},
        "typo": {"historian": "fake", "pasword": "hunter2"},
        "plant": {"historian": "fake"},
    }
    names = {"B": "down", "C": "typo", "D": None, "A": "plant"}
    summary = pulled(loops=[Loop(n, source=source) for n, source in names.items()], sources=sources)
    assert [line.partition(":")[0] for line in summary.failures] == [
        "loop D", "source down", "source typo",
    ]  # fmt: skip
    assert "hunter2" not in str(summary)
    assert store.watermarks("plant") == {"A.PV": END, "A.OP": END}


def test_a_backfill_moves_a_watermark_only_where_it_joins_on(pulled, store):
    pulled(END - 4 * DAY, start=END - 5 * DAY)
    assert store.watermarks("plant") == {}
    assert times(store, "A.PV", END - 5 * DAY) == between(END - 5 * DAY, END - 4 * DAY)
    pulled()
    pulled(END + 3 * DAY, start=END + 2 * DAY)
    assert store.watermarks("plant")["A.PV"] == END
    pulled(END + DAY, start=END - HOUR)
    assert store.watermarks("plant")["A.PV"] == END + DAY


def test_a_watermark_never_lies_in_the_future(pulled, store):
    pulled(time.time() + HOUR)
    assert store.watermarks("plant")["A.PV"] <= time.time()


def test_where_a_first_pull_starts(pulled, store):
    pulled(loops=LOOPS[:1], pull={"since": iso_utc(END - 3 * DAY)})
    assert times(store, "A.PV", 0) == between(END - 3 * DAY - 600, END)
    pulled(END + 9 * DAY, loops=LOOPS[1:], audit={"end": "newest", "window": "2h"})
    assert times(store, "B.PV", 0) == between(END + 4 * DAY - 2 * HOUR - 1200, END + 4 * DAY)


def test_an_implied_setpoint_may_be_absent_but_not_vanish(pulled, plant):
    named = Loop("B", tags={"sp": "B.SV"})
    plant.tags["A.SP"] = Samples.of([END - 99 * DAY], [50.0])
    assert pulled(loops=[LOOPS[0], named, Loop("C")]).failures == (
        "source plant, tags B.SV, C.PV, C.OP: there is no such tag",
    )
    del plant.tags["A.SP"]
    assert pulled().failures == ("source plant, tag A.SP: there is no such tag",)


def test_nothing_is_implied_beside_a_named_pv_and_output():
    assert loop_tags(Loop("A", tags={"pv": "x", "op": "y"})) == {"pv": "x", "op": "y"}


@given(st.lists(st.floats(1, 1e8), min_size=1, max_size=200))
def test_sharing_requests_loses_no_time_and_wastes_little(distances):
    starts = {str(number): -distance for number, distance in enumerate(distances)}
    groups = shared_starts(starts, 0.0)
    assert sorted(tag for tags in groups.values() for tag in tags) == sorted(starts)
    assert all(1.5 * starts[t] <= since <= starts[t] for since in groups for t in groups[since])
    assert len(groups) <= 48  # 1.5 ** 46 > 1e8


def test_the_progress_bar_is_for_a_terminal_only(pulled, monkeypatch, capsys):
    pulled()
    assert capsys.readouterr() == ("", "")
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    pulled(sources={"[/plant]": {"historian": "fake"}})
    assert "Pulling [/plant]" in terminal.getvalue()
    assert "100%" in terminal.getvalue()


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["--loop", "a"], 0, "Pulled 290 samples; 2 tag(s)"),
        ([], 3, "Problem: source plant, tags C.PV, C.OP: there is no such tag"),
        (["--loop", "C"], 1, "Pulled 0 samples"),
        (["--loop", "Z"], 2, "lists no loop 'Z'"),
        (["--since", "yesterday"], 2, "--since: 'yesterday' is no time"),
        (["--since", iso_utc(END)], 2, "must be before the end"),
        (["--since", iso_utc(END - 30 * DAY), "--loop", "A"], 0, "retention.samples"),
    ],
)
def test_the_command(tmp_path, plant, arguments, code, message):
    config = str(write_project(tmp_path, "loop\nA\nC\n"))
    result = CliRunner().invoke(main, ["pull", "-c", config, "--until", iso_utc(END), *arguments])
    assert result.exit_code == code, result.output
    assert message in result.output


def test_a_source_that_hangs_is_given_up_and_the_next_one_is_pulled(pulled, plant, store):
    released = threading.Event()
    for tag in ("A.PV", "A.OP"):
        plant.trouble[tag] = (END - HOUR, iter(released.wait, True))
    sources = {name: {"historian": "fake"} for name in ("plant", "other")}
    loops = [Loop("A", source="plant"), Loop("B", source="other")]
    try:
        summary = pulled(loops=loops, sources=sources, pull={"timeout": "0.5s"})
    finally:
        released.set()
    assert summary.failures == (
        "source plant: it sent nothing for 0.5 s; check the source, or raise timeout under [pull]",
    )
    assert summary.incomplete == {("plant", "A.PV"), ("plant", "A.OP")}
    assert END - 2 * HOUR < store.watermarks("plant")["A.PV"] <= END - HOUR
    assert store.watermarks("other") == {"B.PV": END, "B.OP": END}


def test_tags_are_pulled_in_the_order_of_the_store_however_the_list_is_sorted(pulled, plant):
    pulled(loops=LOOPS[1:])
    plant.calls.clear()
    pulled(END + DAY, END, loops=LOOPS)
    asked = [tag for tag in plant.calls[0][0] if tag in TAGS]
    assert asked == ["B.PV", "B.OP", "A.PV", "A.OP"]
