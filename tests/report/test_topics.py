"""A plugin's finding is reported like the built-in one of its topic, whatever its code."""

from dataclasses import replace

import pytest

from loopmon.api import Finding
from loopmon.report import charts, symptoms, words
from loopmon.report.clock import Clock
from loopmon.report.contents import Contents
from loopmon.report.fleet_page import fleet_page
from loopmon.report.loop_page import loop_page
from loopmon.report.site import Site
from loopmon.report.work import valve_jobs
from loopmon.store import Store
from tests.report.week import last_night, result_of
from tests.store.made_runs import DAY, FIRST, result, run_of


def under_other_codes(audited):
    return replace(audited, findings=tuple(replace(f, code="own") for f in audited.findings))


def test_a_slow_step_is_told_as_it_looks():
    assert symptoms.headline(under_other_codes(result_of("TIC1"))).startswith("Takes ")


def test_an_oscillation_labels_its_loop():
    assert words.labels(under_other_codes(result_of("PIC6"))) == ["oscillates every 150 s"]


def test_bad_data_is_shaded():
    thinned = last_night().exhibit("LIC5")
    own, built_in = (
        charts.trend_chart(audited, thinned, Clock("UTC"))["faults"]
        for audited in (under_other_codes(result_of("LIC5")), result_of("LIC5"))
    )
    assert len(own) == len(built_in) == 1


@pytest.mark.parametrize(("topic", "count"), [("saturation", 1), ("valve_travel", 1), (None, 0)])
def test_a_valve_goes_on_the_work_list(topic, count):
    run = run_of(0, result("A", "ok", findings=(Finding("own", "Worn.", topic=topic),)))
    assert len(valve_jobs(Contents(run))) == count


def test_an_obstacle_is_grouped():
    idle = Finding("own", "A is unknown", topic="shutdown")
    run = run_of(0, result("A", "unknown", findings=(idle,)))
    assert "The unit seems to have been down" in fleet_page(Contents(run), Site())


def test_a_finding_is_not_hidden_for_its_code():
    run = run_of(0, result("A", "ok", findings=(Finding("feedforward", "Add a ratio station."),)))
    assert "Add a ratio station." in loop_page(Contents(run), Site(), "A", None)


@pytest.mark.parametrize(("topic", "is_fixed"), [("no_excitation", True), (None, False)])
def test_a_quiet_night_ends_a_fault(tmp_path, topic, is_fixed):
    quiet = result("A", "unknown", 1, findings=(Finding("own", "Quiet.", topic=topic),))
    with Store(tmp_path / "s.duckdb") as store:
        for run in run_of(0, result("A", "fault")), run_of(1, quiet):
            store.save_run(run)
            store.mark_delivered(run.id)
        contents = Contents(store.load_run(run.id))
        assert [flag.closed for flag in contents.plant.flags] == [FIRST + DAY if is_fixed else None]
        assert (contents.entry("A").change == "fixed") == is_fixed
