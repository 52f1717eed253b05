import json
import shutil

import pytest
from click.testing import CliRunner

from loopmon.cli import main
from tests.fakes.small_plant import VERDICTS, digests, make_plant
from tests.store.other_process import notebook


@pytest.fixture(autouse=True)
def plant(tmp_path, monkeypatch):
    make_plant(tmp_path)
    monkeypatch.chdir(tmp_path)


def loopmon(line):
    return CliRunner().invoke(main, line.split())


def files_in(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_a_past_window_is_run_and_its_report_rebuilt_to_the_byte(tmp_path):
    toml = tmp_path / "loopmon.toml"
    toml.write_text('timezone = "Europe/Berlin"' + toml.read_text())
    result = loopmon("run --until 2026-03-02T01:50 --json --no-notify")
    document = json.loads(result.stdout)
    assert (result.exit_code, document["run"]) == (0, "20260302T005000Z")
    assert {entry["loop"]: entry["verdict"] for entry in document["loops"]} == VERDICTS
    assert digests(tmp_path) == []

    written = files_in(tmp_path / "reports")
    shutil.rmtree(tmp_path / "reports")
    shutil.rmtree(tmp_path / "exports")
    assert loopmon("report --list").stdout == "20260302T005000Z\n"
    assert loopmon("report 2026-03-02").exit_code == 0
    assert files_in(tmp_path / "reports") == written

    with notebook(tmp_path / "loopmon.duckdb"):
        result = loopmon("report")
    assert (result.exit_code, "close it there" in result.stderr) == (1, True)
    assert files_in(tmp_path / "reports") == written
    assert loopmon("run --no-pull").exit_code == 0


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run --end yesterday", "'yesterday' is no time"),
        ("run -c none.toml", "none.toml does not exist"),
        ("report", "does not exist yet; make it with loopmon run"),
    ],
)
def test_wrong_input_gets_one_line(line, words):
    result = loopmon(line)
    [message] = result.stderr.splitlines()
    assert result.exit_code == 2
    assert words in message
