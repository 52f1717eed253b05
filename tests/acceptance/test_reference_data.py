"""What is known of the reference data: rigs, plant exports, a simulated fleet and sticky valves."""

import json
import re
import subprocess
import sys

import pytest

from loopmon.api import Pid, Process, ultimate_point
from tests.scenarios import sensitivity_peak

# What blocks this is in docs/accuracy.md.
NOT_YET_IN_PLANT = {"fragile loops flagged aggressive"}


@pytest.fixture(scope="module")
def rigs(shared, loopmon_json):
    real = shared / "data/real"
    document = loopmon_json("audit", real / "rigs", "--loops", real / "rigs-loops.csv")
    return {loop["loop"]: loop for loop in document["loops"]}


def process_of(loop):
    return Process(tuple(loop["model"]["num"]), tuple(loop["model"]["den"]), loop["model"]["delay"])


def retune_of(loop, filter_n=10):
    return Pid(*(loop["retune"][name] for name in ("kc", "ti", "td")), filter_n=filter_n)


def findings_of(loop):
    return {finding["code"]: finding for finding in loop["findings"]}


@pytest.mark.parametrize("name", ["duct_step", "duct_pi", "duct_zn_pid"])
def test_duct_models_predict_the_measured_stability_limit(rigs, name):
    process = process_of(rigs[name])
    assert 2.0 <= process.gain <= 2.4
    assert ultimate_point(process).gain == pytest.approx(3.3, rel=0.35)
    assert ultimate_point(process).period == pytest.approx(0.88, rel=0.35)


def test_the_duct_at_its_limit_oscillates_without_stiction_or_a_model(rigs):
    findings = findings_of(rigs["duct_ultimate"])
    assert findings["oscillation"]["period"] == pytest.approx(0.88, rel=0.03)
    assert "stiction" not in findings
    assert rigs["duct_ultimate"]["model"] is None


@pytest.mark.parametrize(
    ("name", "gain", "residence_time", "tolerance"),
    [
        ("tank_step", 4.8, 68.5, 0.05),
        ("heater_step", 0.40, 170, 0.05),
        ("tank_pid", 4.8, 68.5, 0.15),
        ("heater_pid", 0.40, 170, 0.3),  # one step, and a load step soon after it
    ],
)
def test_gains_and_lags(rigs, name, gain, residence_time, tolerance):
    process = process_of(rigs[name])
    assert process.gain == pytest.approx(gain, rel=tolerance)
    assert process.residence_time == pytest.approx(residence_time, rel=tolerance)


@pytest.mark.parametrize(
    ("name", "iae", "rise_time"),
    [("duct_zn_pid", 0.54, 0.46), ("duct_pi", 0.56, 0.60), ("heater_pid", 230, None)],
)
def test_measured_iae_and_rise_time(rigs, name, iae, rise_time):
    assert rigs[name]["iae"] == pytest.approx(iae, rel=0.1)
    assert rigs[name]["rise_time"] == (rise_time and pytest.approx(rise_time, rel=0.05))


def test_verdicts(rigs):
    assert {
        name: loop["verdict"] for name, loop in rigs.items() if loop["verdict"] != "unknown"
    } == {
        "duct_pi": "ok",
        "duct_zn_pid": "aggressive",
        "heater_pid": "sluggish",
        "tank_pid": "sluggish",
    }


def test_the_ziegler_nichols_run_gets_a_gentler_retune(rigs):
    retune = retune_of(rigs["duct_zn_pid"])
    assert retune.kc < 1.98
    assert retune.ki < 1.98 / 0.45
    assert sensitivity_peak(process_of(rigs["duct_pi"]), retune) < 1.8


def test_heater_and_tank_retunes_bear_far_more_dead_time_than_was_seen(rigs):
    heater, tank = retune_of(rigs["heater_pid"], filter_n=1), retune_of(rigs["tank_pid"])
    assert sensitivity_peak(Process.from_lags(0.4, (148, 18), 15), heater) < 1.8
    assert sensitivity_peak(Process.fopdt(4.8, 68, 3), tank) < 1.9


def test_plant_exports(shared, loopmon_json):
    def audited(name, *options):
        (loop,) = loopmon_json("audit", shared / "data/real/exports" / name, *options)["loops"]
        assert not loop["flagged"]
        return loop

    heating = audited("heating_step.csv", "--pv", "RT502", "--op", "SB401")
    assert process_of(heating).gain == pytest.approx(0.31, rel=0.1)
    assert audited("week_of_flow.csv", "--pv", "FT_211", "--op", "FV_211")["model"] is None
    cycle = findings_of(audited("cycling_level.csv"))["oscillation"]
    assert cycle["period"] == pytest.approx(280, rel=0.05)
    assert "stiction" not in findings_of(audited("five_header_lines.txt"))


@pytest.mark.parametrize(
    ("scorer", "trends", "loop_list", "answers"),
    [
        ("score_fleet.py", "fleet/trends", "fleet/loops.csv", "fleet/truth.json"),
        ("score_stiction.py", "real/stiction", None, "real/stiction-labels.csv"),
    ],
)
def test_scorers(shared, loopmon_json, tmp_path, scorer, trends, loop_list, answers):
    data, audit = shared / "data", tmp_path / "audit.json"
    options = ("--loops", data / loop_list) if loop_list else ()
    audit.write_text(json.dumps(loopmon_json("audit", data / trends, *options, "--workers", 1)))
    command = [sys.executable, "-B", shared / "tools" / scorer, audit, data / answers]
    scored = subprocess.run(command, capture_output=True, text=True, check=False)
    assert scored.returncode == 0, scored.stdout + scored.stderr


def targets_missed(shared, scorer, *arguments):
    """The figures that the scorer prints with a share on the wrong side of their target."""
    command = [sys.executable, "-B", shared / "tools" / scorer, *arguments]
    printed = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    rows = re.findall(r"^(.*?) +(\d+)/(\d+) .* target ([<>])= (\d+)%$", printed, re.MULTILINE)
    assert len(rows) >= 10, printed
    sign = {">": 1, "<": -1}
    return {
        figure
        for figure, hits, count, sense, target in rows
        if sign[sense] * (100 * int(hits) - int(target) * int(count)) < 0
    }


def test_the_field_fleet_meets_all_its_targets(shared, loopmon_json, tmp_path):
    field, audit = shared / "data/field", tmp_path / "audit.json"
    document = loopmon_json("audit", field / "trends", "--loops", field / "loops.csv")
    audit.write_text(json.dumps(document))
    assert targets_missed(shared, "score_field.py", audit, field / "truth.json") == set()


def test_the_benchmark_plant_holds_the_targets_that_were_met(shared, loopmon_json, tmp_path):
    plant = shared / "data/plant"
    for day in (path.parent for path in plant.glob("*/truth.json")):
        document = loopmon_json("audit", day / "trends.csv", "--loops", day / "loops.csv")
        (tmp_path / f"{day.name}.json").write_text(json.dumps(document))
    assert targets_missed(shared, "score_plant.py", tmp_path, plant) <= NOT_YET_IN_PLANT
