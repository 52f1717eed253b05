import json
import math
import zlib
from dataclasses import replace

import numpy as np
import pytest

from loopmon.api import Finding, InputError, Loop, Pid
from loopmon.audit.result import LoopResult, Retune
from loopmon.audit.timeline.entries import Offer, SettingsPeriod
from loopmon.store import Store
from loopmon.store.packing import pack, to_text, unpack
from loopmon.store.recall import load_run
from loopmon.store.timelines import Timelines, stored_timeline
from tests.store.made_runs import DAY, FIRST, result, run_of, save_night


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "s.duckdb") as opened:
        yield opened


def night_behind(store, name, end):
    """Which night's timeline a run that ends then would start from."""
    timeline = Timelines(store.connection, [Loop(name)], end).of(Loop(name))
    return timeline and timeline.until


def test_a_run_comes_back_whole_with_its_exhibits_apart(store):
    finding = Finding("x", "'; <b>", evidence={"ms": math.inf, "n": np.int64(3)}, spans=((1, 2),))
    written = replace(
        result("槽/1", "fault", findings=(finding,), figures={"low": -math.inf}),
        loop=Loop("槽/1", weight=np.float32(2), mode_codes={"1": np.True_}),
    )
    run = replace(
        run_of(0, written), problems=("a", "b"), versions={"x": "1"}, settings={"a": {"b": None}}
    )
    store.save_run(run)
    loaded = store.load_run()
    assert loaded.results == (written,)
    assert loaded.results[0].exhibit is None
    for name in ("id", "window", "started", "finished", "problems", "versions", "settings"):
        assert getattr(loaded, name) == getattr(run, name)
    trace = loaded.exhibit("槽/1").pv
    np.testing.assert_array_equal(trace.value, np.array([1.5, np.nan, 3], np.float32), strict=True)
    assert loaded.exhibit("absent") is None
    query = "SELECT run, code, evidence->>'n' FROM findings"
    assert store.connection.execute(query).fetchall() == [("20260302T000000Z", "x", "3")]


def test_a_result_of_another_release_may_lack_fields_or_have_more():
    plain = json.loads(zlib.decompress(pack(LoopResult(Loop("A"), "ok", "fine"))))
    del plain["proposals"]
    plain["since_dropped"] = 1
    packed = zlib.compress(json.dumps(plain).encode())
    assert unpack(packed, LoopResult) == LoopResult(Loop("A"), "ok", "fine")


def test_a_rerun_replaces_its_run_and_is_not_its_own_previous_night(store):
    save_night(store, 0, A="ok")
    save_night(store, 1, A="fault", B="ok")
    assert night_behind(store, "A", FIRST + DAY) == 0
    assert night_behind(store, "B", FIRST + DAY) is None
    save_night(store, 1, A="sluggish")
    run = store.load_run()
    assert store.run_ids() == ["20260302T000000Z", "20260303T000000Z"]
    assert run.previous_verdicts == {"A": "ok"}
    assert [(n.end, n.verdict) for n in run.history("A")] == [
        (FIRST, "ok"),
        (FIRST + DAY, "sluggish"),
    ]
    query = "SELECT loop, verdict FROM latest_results"
    assert store.connection.execute(query).fetchall() == [("A", "sluggish")]
    assert store.connection.execute("SELECT count(*) FROM exhibits").fetchall() == [(2,)]


def test_an_earlier_run_knows_nothing_of_later_ones(store):
    for night, verdict in enumerate(["ok", "fault", "ok"]):
        save_night(store, night, A=verdict)
    run = store.load_run("2026-03-03")
    assert [night.verdict for night in run.history("A")] == ["ok", "fault"]
    with pytest.raises(InputError, match="no run 'x'; its runs are 20260302T000000Z to 20260304"):
        store.load_run("x")


def test_a_run_that_was_never_delivered_is_no_previous_night(store):
    save_night(store, 0, A="ok")
    store.save_run(run_of(1, result("A", "fault", night=1)))
    save_night(store, 2, A="fault")
    assert store.load_run().previous_verdicts == {"A": "ok"}
    assert night_behind(store, "A", FIRST + 2 * DAY) == 0


def test_a_night_without_data_does_not_wipe_the_memory(store):
    save_night(store, 0, A="sluggish")
    outage = run_of(1, result("A", "unknown", night=1, window=None))
    store.save_run(outage)
    store.mark_delivered(outage.id)
    assert night_behind(store, "A", math.inf) == 0


def test_results_that_were_never_committed_do_not_count(store):
    save_night(store, 0, A="ok")
    recorder = store.recorder()
    recorder.add(result("A", "fault"))
    recorder.finish()
    assert store.connection.execute("SELECT verdict FROM results").fetchall() == [("ok",)]
    save_night(store, 1, A="ok")
    assert store.connection.execute("SELECT count(*) FROM details").fetchall() == [(2,)]


def test_retention_drops_plots_first_and_runs_later(store):
    ids = [save_night(store, night, A="ok") for night in range(3)]
    store.prune(-math.inf, thinned_trends_before=FIRST + 2 * DAY, runs_before=FIRST + DAY)
    assert store.run_ids() == ids[1:]
    assert store.load_run(ids[1]).exhibit("A") is None
    assert store.load_run(ids[1]).results[0].verdict == "ok"
    assert store.load_run(ids[2]).exhibit("A").count == 3


def test_results_that_waited_for_others_are_stored_whole(store, monkeypatch):
    monkeypatch.setattr("loopmon.store.recording._BATCH", 2)
    whole = [result(name, "ok", night) for night, name in enumerate("ABCDE")]
    recorder, waiting = store.recorder(), []
    for light in map(recorder.lighten, whole):
        assert (light.exhibit, light.timeline) == (None, None)
        (waiting.append if light.loop.name in "ABE" else recorder.add)(light)
    for light in reversed(waiting):
        recorder.add(replace(light, verdict="unknown"))
    store.commit_run(run_of(0), recorder.finish())
    run = store.load_run()
    assert [its.verdict for its in run.results] == ["unknown", "unknown", "ok", "ok", "unknown"]
    for its in whole:
        assert run.timeline(its.loop.name) == its.timeline
        assert pack(run.exhibit(its.loop.name).pv) == pack(its.exhibit.pv)


def test_a_run_is_the_same_whether_its_results_are_read_back_or_known(store):
    recorder = store.recorder()
    waiting = recorder.lighten(result("b", "ok"))
    arriving = [*(result(name, "sluggish") for name in "ÜaB"), replace(waiting, verdict="unknown")]
    known = [unpack(recorder.add(its), LoopResult) for its in arriving]
    store.commit_run(run_of(0), recorder.finish())
    read = store.load_run()
    assert [its.loop.name for its in read.results] == ["B", "a", "b", "Ü"]
    assert to_text(load_run(store.connection, read.id, known).results) == to_text(read.results)


@pytest.mark.parametrize(("is_held_back", "offered"), [(False, [2.0, 3.0]), (True, [2.0])])
def test_a_retune_that_is_held_back_is_not_remembered_as_offered(store, is_held_back, offered):
    offers = (Offer(Pid(2.0, 9.0), at=0), Offer(Pid(3.0, 9.0), at=1))
    tuning = SettingsPeriod(Pid(1.0, 9.0), 0, "loop list", offers=offers)
    timeline = replace(result("A", "ok", 1).timeline, tunings=(tuning,))
    retune = Retune("simc", Pid(3.0, 9.0), None, None)
    recorder = store.recorder()
    light = recorder.lighten(result("A", "sluggish", timeline=timeline, retune=retune))
    recorder.add(replace(light, retune=None) if is_held_back else light)
    store.commit_run(run_of(0), recorder.finish())
    stored = stored_timeline(store.connection, "A")
    assert [offer.pid.kc for offer in stored.tuning.offers] == offered
