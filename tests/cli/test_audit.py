import json
import sys

import pytest
from click.testing import CliRunner

from loopmon.cli import main
from tests.fakes.small_plant import VERDICTS, make_plant


@pytest.fixture(autouse=True)
def plant(tmp_path, monkeypatch):
    make_plant(tmp_path)
    monkeypatch.chdir(tmp_path)


def audit(line):
    return CliRunner().invoke(main, ["audit", "--workers", "1", *line.split()])


def loops(result):
    return {entry["loop"]: entry for entry in json.loads(result.stdout)["loops"]}


def test_a_folder_gives_json_alone_and_nothing_is_written(tmp_path):
    before = set(tmp_path.rglob("*"))
    result = audit("exports --loops loops.csv --json")
    assert (result.exit_code, result.stderr) == (0, "")
    assert {name: entry["verdict"] for name, entry in loops(result).items()} == VERDICTS
    assert loops(result)["FINE"]["proposals"] == []
    assert set(tmp_path.rglob("*")) == before


def test_the_report_goes_under_out_and_other_listed_loops_are_no_error(tmp_path):
    before = set(tmp_path.iterdir())
    result = audit("exports/0/SLOW.csv --loops loops.csv --out out")
    assert (result.exit_code, result.stderr) == (0, "")
    assert "sluggish" in result.stdout
    assert "SLOW" in (tmp_path / "out" / "index.html").read_text(encoding="utf-8")
    assert set(tmp_path.iterdir()) - before == {tmp_path / "out"}


def test_a_file_that_cannot_be_read_is_named_and_stops_nothing(tmp_path):
    (tmp_path / "torn.csv").write_text("time,pv\n0,1\n1,2\n")
    result = audit("exports torn.csv --json")
    assert result.exit_code == 3
    assert set(loops(result)) == set(VERDICTS)
    assert "torn.csv" in result.stderr
    assert "torn.csv" in json.loads(result.stdout)["problems"][0]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("none.csv", "none.csv"),
        ("exports --loops none.csv", "none.csv"),
        ("exports/0/SLOW.csv --pv nothing", "nothing"),
        ("exports -c none.toml", "none.toml"),
    ],
)
def test_wrong_input_gets_one_line(line, words):
    result = audit(line)
    assert (result.exit_code, result.stdout) == (2, "")
    [message] = result.stderr.splitlines()
    assert words in message


def test_retunes_on_request_and_with_derivative():
    asked = loops(audit("exports/0/FINE.csv --loops loops.csv --json --retune"))["FINE"]
    assert {p["settings"]["td"] for p in asked["proposals"] if p["is_safe"]} == {0}
    wider = loops(audit("exports/0/SLOW.csv --loops loops.csv --json --allow-derivative"))["SLOW"]
    assert wider["retune"]["td"] > 0


def test_a_configuration_sets_the_policy_and_its_plugins_may_print(tmp_path):
    text = "[policy]\nsluggish_ratio = 50\n[plugins]\nfiles = ['mailbox.py']"
    (tmp_path / "lax.toml").write_text(text)
    result = audit("exports/0/SLOW.csv --loops loops.csv --json -c lax.toml")
    assert loops(result)["SLOW"]["verdict"] == "ok"
    assert "the mailbox is loading" in result.stderr


def test_a_loop_that_is_out_of_service_is_left_out_and_named(tmp_path):
    rows = [f"{name},{'yes' if name == 'FINE' else 'no'},me" for name in (*VERDICTS, "GONE")]
    (tmp_path / "some.csv").write_text("\n".join(["loop,in_service,Owner", *rows]))
    result = audit("exports --loops some.csv --json")
    assert (result.exit_code, list(loops(result))) == (0, ["FINE"])
    unused, idle = result.stderr.splitlines()
    assert unused.endswith("columns not used: 'Owner'")
    assert "out of service" in idle
    assert "SLOW" in idle
    assert "in_service = no: SLOW" in audit("exports/0/SLOW.csv --loops some.csv").stderr


def test_the_command_that_is_suggested_keeps_the_options_that_were_given(tmp_path):
    (tmp_path / "rig.csv").write_text("pv,op\n" + "".join(f"{n % 7},{n % 3}\n" for n in range(99)))
    result = audit("rig.csv --json --loops loops.csv")
    command = result.stderr.split("as in: ")[1].strip()
    assert (
        command == "loopmon audit --loops loops.csv --json --workers 1 rig.csv --interval SECONDS"
    )
    again = CliRunner().invoke(main, command.replace("SECONDS", "2").split()[1:])
    assert (again.exit_code, list(loops(again))) == (0, ["rig"])


@pytest.mark.parametrize(
    "name",
    [
        "Füllstand °",
        pytest.param(
            "F\udcfcllstand",
            marks=pytest.mark.skipif(sys.platform != "linux", reason="names must be Unicode"),
        ),
    ],
    ids=["unicode", "undecodable"],
)
def test_the_json_is_ascii_whatever_a_file_is_called(tmp_path, name):
    (tmp_path / "odd").mkdir()
    (tmp_path / "exports/0/SLOW.csv").rename(tmp_path / "odd" / f"{name}.csv")
    result = audit("odd --json")
    assert result.stdout.isascii()
    assert list(loops(result)) == [name]
