"""`loopmon learn` on a plant with a past, and the nights that follow."""

import json

import pytest

from loopmon.commands.learn import archive
from tests.fakes.live_plant import GAIN, SLOW, SOUND, Plant, codes

DAYS = 50


@pytest.fixture
def plant(tmp_path, monkeypatch):
    """Each loop but one was moved on three days, the last of them 38 days ago."""
    plant = Plant(tmp_path, monkeypatch, SLOW=SLOW, FINE=SOUND, STILL=SOUND)
    plant.listed["FINE"] = {}
    for day in (2, 7, 11):
        for name in ("SLOW", "FINE"):
            plant.step(name, hours=24 * day, hold=5)
    plant.advance(24 * 12)
    plant.now += (DAYS - 13) * 86_400  # nothing happens, so it need not be simulated
    plant.advance(24)
    return plant


def learnt(plant, *arguments, code=0):
    document = json.loads(plant.command("learn", "--json", *arguments, code=code).stdout)
    return {row["loop"]: row for row in document["loops"]}, document["samples"]


def test_quiet_loops_are_judged_on_tests_from_beyond_retention(plant):
    found, samples = learnt(plant)
    assert samples < 0.1 * 3 * 2 * DAYS * 1440
    assert [len(found[name]["tests"]) > 1 for name in plant.loops] == [True, True, False]
    assert found["FINE"]["model"]["num"][-1] == pytest.approx(GAIN, rel=0.1)
    assert not any("STILL.PV" in tags for tags, *_ in plant.requests)
    first, second = plant.run(), plant.night()
    for rows in (first, second):
        assert (rows["SLOW"]["verdict"], rows["FINE"]["verdict"]) == ("sluggish", "ok")
        assert "kept_model" in codes(rows["SLOW"]) & codes(rows["FINE"])
    for term in ("kc", "ti"):
        assert second["SLOW"]["retune"][term] == pytest.approx(first["SLOW"]["retune"][term], 0.02)


def test_a_search_that_fails_or_is_stopped_goes_on_where_it_was(plant, monkeypatch):
    plant.unanswered = {"FINE.PV"}
    assert "loop FINE: no answer" in plant.command("learn", code=3).stderr
    plant.unanswered, plant.requests = set(), []
    output = plant.command("learn").stdout
    assert "for 2 of 3 loop(s)" in output
    assert "2 loop(s) had been searched before" in output
    assert {tag.partition(".")[0] for tags, *_ in plant.requests for tag in tags} == {"FINE"}
    assert learnt(plant)[1] == 0

    around = archive.Archive.around

    def interrupted(*arguments):
        yield next(around(*arguments))
        raise KeyboardInterrupt

    plant.folder.joinpath("loopmon.duckdb").unlink()
    with monkeypatch.context() as patch:
        patch.setattr(archive.Archive, "around", interrupted)
        plant.command("learn", code=1)
    assert "1 loop(s) had been searched before" in plant.command("learn").stdout


def test_the_historian_rests_between_requests(plant, monkeypatch):
    clock, rests = iter(range(10_000)), []
    fake = type("Time", (), {"monotonic": lambda: next(clock), "sleep": rests.append})
    monkeypatch.setattr(archive, "time", fake)
    plant.command("learn", "--loop", "still", "--load", "10")
    # A request takes two ticks of this clock, and one passes before the next is made.
    assert len(rests) == len(plant.requests)
    assert rests[1:] == [pytest.approx(9 * 2 - 2)] * (len(rests) - 1)


@pytest.mark.parametrize(
    ("arguments", "fix"),
    [
        (["--since", "last year"], "write it as 90d"),
        (["--since", "2099-01-01"], "before the end"),
        (["--loop", "B"], "lists no loop 'B'"),
    ],
)
def test_wrong_usage(tmp_path, monkeypatch, arguments, fix):
    assert fix in Plant(tmp_path, monkeypatch, A=SLOW).command("learn", *arguments, code=2).stderr
