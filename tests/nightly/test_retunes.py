"""Changes of settings, nightly through the command line. Each loop of a plant plays one case."""

import json
import re
from dataclasses import replace

import pytest

from loopmon.api import Declined, Pid
from loopmon.config.durations import iso_utc
from loopmon.testing.plant import write_export
from loopmon.trends.samples import Signals
from tests.fakes.live_plant import DAY, HOUR, SLOW, SOUND, START, WILD, Plant, codes

NOON = START + DAY + 10 * HOUR


def proposal(row):
    return Pid(round(row["retune"]["kc"], 2), round(row["retune"]["ti"]))


def settings(row):
    return row["controller"] and (row["controller"]["kc"], row["controller"]["ti"])


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    """Monday flags them all, on Tuesday at noon they are retuned, and Wednesday is quiet."""
    names = ("TAGGED", "SILENT", "REVIEWED", "UNTOLD", "MISTYPED", "SLIPPED", "WORSE", "UNENTERED")
    with pytest.MonkeyPatch.context() as patch:
        plant = Plant(tmp_path_factory.mktemp("week"), patch, **dict.fromkeys(names, SLOW))
        for name in ("TAGGED", "MISTYPED", "SLIPPED", "WORSE"):
            plant.tag_settings(name)
        for name in names:
            plant.step(name, hold=10)
        monday = plant.night()
        new = {name: proposal(monday[name]) for name in names}
        entered = new | {
            "MISTYPED": Pid(new["MISTYPED"].kc, new["MISTYPED"].ti / 3.2),
            "SLIPPED": Pid(new["SLIPPED"].kc, new["SLIPPED"].ti * 0.7),
            "WORSE": Pid(0.09, 1500.0),
            "UNENTERED": SLOW,
        }
        for name, pid in entered.items():
            plant.at(10, name, pid=pid)
            if name not in ("REVIEWED", "UNTOLD", "SLIPPED"):
                plant.step(name, hours=1)
                plant.step(name, hours=12, hold=6)
        for name in ("REVIEWED", "UNENTERED"):
            plant.listed[name] = {"kc": new[name].kc, "ti": new[name].ti}
        plant.advance(10.5)
        plant.command("review", "REVIEWED", "UNTOLD", "--retuned")
        plant.advance(13.5)
        plant.printed = plant.command("run").stdout
        plant.nights = [monday, plant.reported(), plant.night()]
        plant.entered, plant.mail = entered, plant.digests
        plant.at(1, "TAGGED", is_manual=True)
        plant.nights.append(plant.night())
        plant.advance(7 * 24)
        plant.nights.append(plant.run())
        return plant


def test_all_start_sluggish(week):
    assert {row["verdict"] for row in week.nights[0].values()} == {"sluggish"}


@pytest.mark.parametrize(("name", "minutes"), [("TAGGED", 1), ("SILENT", 120)])
def test_the_morning_after_a_retune_at_noon_shows_the_new_tuning_alone(week, name, minutes):
    row, pid = week.nights[1][name], week.entered[name]
    assert (row["verdict"], row["retune"]) == ("ok", None)
    assert settings(row) == pytest.approx((pid.kc, pid.ti), rel=0.1)
    assert row["controller"]["origin"] == {"TAGGED": "historian", "SILENT": "recovered"}[name]
    [split] = [finding for finding in row["findings"] if finding["code"] == "settings_changed"]
    assert split["at"] == pytest.approx(NOON, abs=60 * minutes)
    change = row["follow_up"]
    assert (change["outcome"], change["is_as_proposed"]) == ("delivered", True)
    assert change["before"]["iae"] == pytest.approx(4000, rel=0.25)


def test_a_review_dates_a_retune_on_a_quiet_day(week):
    row, pid = week.nights[1]["REVIEWED"], week.entered["REVIEWED"]
    assert (row["verdict"], row["retune"], settings(row)) == ("ok", None, (pid.kc, pid.ti))
    assert row["follow_up"]["outcome"] == "pending"


@pytest.mark.parametrize("night", [1, 2])
def test_after_a_retune_to_untold_settings_the_old_ones_are_not_shown(week, night):
    row, pid = week.nights[night]["UNTOLD"], week.entered["UNTOLD"]
    assert not row["flagged"]
    assert settings(row) in (None, pytest.approx((pid.kc, pid.ti), rel=0.2))


def test_a_mistyped_reset_is_named_and_never_called_a_fix(week):
    for night in week.nights[1:3]:
        row = night["MISTYPED"]
        assert row["verdict"] != "ok"
        assert "check what was typed" in row["follow_up"]["message"]
        assert "Check what was typed" in row["action"]
        assert row["follow_up"]["outcome"] == "not_delivered"
        assert not row["follow_up"]["is_as_proposed"]


def test_a_slip_is_named_before_any_step_shows_its_effect(week):
    row = week.nights[1]["SLIPPED"]
    assert row["verdict"] != "ok"
    assert re.search("Ti is .* s where .* s was proposed", row["follow_up"]["message"])


def test_a_change_for_the_worse_is_neither_delivered_nor_as_proposed(week):
    change = week.nights[1]["WORSE"]["follow_up"]
    assert (change["outcome"], change["is_as_proposed"]) == ("not_delivered", False)
    assert "as proposed" not in change["message"]
    assert change["message"].startswith("The retune made the loop worse")
    assert "The settings before were Kc 0.15, Ti 1200 s" in change["message"]


def test_settings_that_were_listed_but_never_entered_are_not_believed(week):
    row = week.nights[1]["UNENTERED"]
    assert settings(row) == pytest.approx((SLOW.kc, SLOW.ti), rel=0.15)
    assert row["verdict"] == "sluggish"
    assert "still behaves like" in row["follow_up"]["message"]


def test_the_digest_tells_fixes_and_slips_once(week):
    _, tuesday = week.mail
    to_check, fixes = tuesday["text"].split("Retunes to check:")[1].split("Verified fixes:")
    assert {name for name in week.entered if f"- {name}:" in fixes} == {"TAGGED", "SILENT"}
    assert {n for n in week.entered if f"- {n}:" in to_check} == {"MISTYPED", "SLIPPED", "WORSE"}


def test_an_outcome_yields_to_a_newer_verdict_and_expires(week):
    assert week.nights[2]["TAGGED"]["follow_up"]["outcome"] == "delivered"
    assert week.nights[3]["TAGGED"]["verdict"] == "fault"
    assert week.nights[3]["TAGGED"]["follow_up"] is None
    assert week.nights[3]["SILENT"]["follow_up"]["outcome"] == "delivered"
    assert week.nights[4]["SILENT"]["follow_up"] is None


def test_a_new_setpoint_weight_is_one_dated_retune_and_no_slip(tmp_path, monkeypatch):
    names = ("LISTED", "TAGGED", "UNTOLD", "QUIET")
    plant = Plant(tmp_path, monkeypatch, **dict.fromkeys(names, WILD))
    plant.tag_settings("TAGGED")
    for name in names:
        plant.step(name, hours=1, hold=5)
    plant.night()
    for name in names:
        plant.at(11, name, pid=replace(WILD, setpoint_weight=0.3))
        if name != "UNTOLD":
            plant.listed[name]["setpoint_weight"] = 0.3
        if name != "QUIET":
            plant.step(name, hours=1, hold=5)
            plant.step(name, hours=13, hold=5)
    tuesday = plant.night()
    for name in names:
        plant.step(name, hours=1, hold=5)
    wednesday = plant.night()
    for name in names:
        assert "settings_changed" in codes(tuesday[name]) - codes(wednesday[name]), name
        assert (tuesday[name]["follow_up"]["outcome"] == "pending") == (name == "QUIET")
        for row in (tuesday[name], wednesday[name]):
            assert row["controller"]["setpoint_weight"] == pytest.approx(0.3, abs=0.1)
            assert "what was typed" not in row["follow_up"]["message"]
        assert row["follow_up"]["old"]["setpoint_weight"] == 1


def test_the_terminal_names_slips_and_fixes(week):
    to_check = re.findall(r"^Retune to check: (\w+):", week.printed, re.MULTILINE)
    assert set(to_check) == {"MISTYPED", "SLIPPED", "WORSE"}
    assert set(re.findall(r"Retune verified: (\w+):", week.printed)) == {"TAGGED", "SILENT"}


def test_a_list_that_a_retune_left_behind_casts_no_doubt_on_the_output_span(tmp_path, monkeypatch):
    plant = Plant(tmp_path, monkeypatch, A=SLOW)
    plant.listed["A"] |= {"pv_min": 0, "pv_max": 100}
    plant.step("A", hold=10)
    plant.night()
    plant.at(0, "A", pid=replace(SLOW, kc=0.25))
    plant.step("A", hold=10)
    row = plant.night()["A"]
    assert "settings_mismatch" in codes(row)
    assert "output_span" not in codes(row)
    assert row["retune"]


def test_a_doubt_outlasts_the_night_that_raised_it(tmp_path, monkeypatch):
    plant = Plant(tmp_path, monkeypatch, A=SOUND)
    plant.listed["A"] = {"kc": 2.4, "ti": 700}
    # As with a heavily compressed output, the data does not give the true settings away.
    monkeypatch.setattr("loopmon.audit.installed.recover_controller", _declines)
    plant.step("A")
    for row in (plant.night()["A"], plant.night()["A"]):
        assert (row["verdict"], row["retune"]) == ("unknown", None)
        assert "settings or the model must be wrong" in row["reason"]
    plant.listed["A"] = {"kc": SOUND.kc, "ti": SOUND.ti}
    corrected = plant.night()["A"]
    assert (corrected["verdict"], corrected["follow_up"]) == ("ok", None)


def _declines(*_arguments, **_options):
    raise Declined("the record does not show how the controller works")


def test_a_kept_model_does_not_vouch_for_a_loop_that_did_not_run(tmp_path, monkeypatch):
    plant = Plant(tmp_path, monkeypatch, DOWN=SOUND, OPEN=SOUND, QUIET=SOUND, IDLE=WILD)
    plant.listed["DOWN"]["running_tag"] = "PUMP"
    plant.listed["IDLE"]["in_service"] = "no"
    plant.rows["PUMP"] += [(START, 1.0), (START + DAY, 0.0)]
    for name in plant.loops:
        plant.step(name)
    assert {row["verdict"] for row in plant.night().values()} == {"ok"}
    assert plant.document["out_of_service"] == plant.status["out_of_service"] == ["IDLE"]
    assert not any("IDLE.PV" in tags for tags, *_ in plant.requests)
    plant.at(0, "OPEN", is_manual=True)
    rows = plant.night()
    assert [rows[name]["verdict"] for name in ("DOWN", "OPEN", "QUIET")] == [
        "unknown",
        "fault",
        "ok",
    ]
    assert rows["QUIET"]["evidence"] == "history"
    assert "shutdown" in codes(rows["DOWN"])


def test_a_fault_that_returns_after_its_repair_is_news_though_it_was_snoozed(tmp_path, monkeypatch):
    plant = Plant(tmp_path, monkeypatch, A=SOUND)
    plant.at(0, "A", is_manual=True)
    plant.night()
    plant.command("review", "A", "--snooze", "8w")
    plant.at(0, "A", is_manual=False)
    plant.step("A")
    assert plant.night()["A"]["verdict"] == "ok"
    plant.at(0, "A", is_manual=True)
    plant.night()
    assert [len(digest["new_flags"]) for digest in plant.digests] == [1, 1]
    assert "A" in plant.command("review").stdout.split()


def test_a_loop_keeps_its_history_whatever_it_is_called(tmp_path, monkeypatch):
    names = ("SPELT", "NAMED", "RETAGGED", "MOVED", "REMOVED", "SPANNED")
    plant = Plant(tmp_path, monkeypatch, **dict.fromkeys(names, SLOW))
    for name in names:
        plant.step(name, hold=10)
    plant.night()
    plant.command("review", *names, "--ack", "--note", "seen")
    plant.write_out_tags("SPELT")
    plant.rename("NAMED", "NAMED2")
    plant.rename("RETAGGED", "RETAGGED2", with_tags=True)
    plant.loops["MOVED"].tag = "ELSEWHERE"
    plant.write_out_tags("MOVED")
    plant.listed["SPANNED"] |= {"pv_min": 0, "pv_max": 200, "kc": 2 * SLOW.kc}
    del plant.listed["REMOVED"]
    rows = plant.night()
    for name in ("SPELT", "NAMED2", "RETAGGED2", "SPANNED"):
        row = rows[name]
        assert (row["verdict"], row["follow_up"]) == ("sluggish", None)
        assert "kept_model" in codes(row)
    assert rows["MOVED"]["model"] is None
    assert "history_reset" in codes(rows["MOVED"])
    assert not any("2 (" in flag for digest in plant.digests[1:] for flag in digest["new_flags"])
    shown = plant.command("review", "NAMED", "RETAGGED2", "REMOVED", "--json").stdout
    entries = {entry["loop"]: entry for entry in json.loads(shown)["loops"]}
    assert {name: entry["reviews"][0]["note"] for name, entry in entries.items()} == dict.fromkeys(
        ("NAMED2", "RETAGGED2", "REMOVED"), "seen"
    )
    assert iso_utc(START + DAY)[:10] in entries["REMOVED"]["reason"]


@pytest.mark.parametrize("is_list_edited", [True, False])
def test_an_audit_of_files_splits_the_window_too(tmp_path, monkeypatch, is_list_edited):
    plant = Plant(tmp_path, monkeypatch, A=SLOW)
    plant.step("A", hours=1, hold=5)
    plant.at(12, "A", pid=SOUND)
    plant.step("A", hours=14)
    plant.advance(24)
    pv, op, sp = (plant.samples(f"A.{role}", START, plant.now) for role in ("PV", "OP", "SP"))
    write_export(tmp_path / "A.csv", Signals(pv, op, sp))
    plant.listed["A"] |= {"kc": SOUND.kc} if is_list_edited else {}
    files = [str(tmp_path / "A.csv"), "--loops", str(tmp_path / "loops.csv")]
    [row] = json.loads(plant.command("audit", *files, "--json").stdout)["loops"]
    assert (row["verdict"], row["retune"]) == ("ok", None)
    assert settings(row) == pytest.approx((SOUND.kc, SOUND.ti), rel=0.1)
    assert ("settings_mismatch" in codes(row)) != is_list_edited
    assert "propos" not in row["follow_up"]["message"]
