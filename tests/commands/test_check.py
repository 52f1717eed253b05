import time

import pytest
from click.testing import CliRunner

from loopmon.api import LoopmonError, Samples
from loopmon.cli import main
from tests.fakes import fake_source
from tests.fakes.fake_source import ramp, write_project

NOW = time.time()


@pytest.fixture
def plant():
    plant = fake_source.reset()
    plant.tags = {
        f"{loop}.{role}": ramp(NOW - 7200, NOW) for loop in "ABC" for role in ("PV", "OP")
    }
    return plant


def check(config, *arguments):
    result = CliRunner().invoke(main, ["check", "-c", str(config), *arguments])
    assert result.exception is None or isinstance(result.exception, SystemExit), result.exception
    return result.exit_code, result.output


def test_a_sound_project_passes_and_nothing_is_written(tmp_path, plant):
    code, output = check(write_project(tmp_path))
    assert code == 0
    assert "OK: source plant: 2 of 2 tags have data" in output
    assert "Note: source plant, tags A.SP, A.MODE: not found" in output
    assert {p.name for p in tmp_path.iterdir() if p.is_file()} == {
        "fake.py",
        "loops.csv",
        "loopmon.toml",
    }


def test_all_problems_are_listed_at_once(tmp_path, plant):
    config = write_project(
        tmp_path,
        "loop,source,kc,rule\nA,plant,,simk\nB,plant,fast,\nC,elsewhere,,\nD,plant,,\n",
        'timezone = "Mars"\nstore = "loops.csv/store"\n[audit]\nwindwo = "1h"\n[notify.pigeon]',
        '[sources.locked]\nhistorian = "fake"\npassword = { env = "NOT_SET_ANYWHERE" }\n'
        '[sources.odd]\nhistorian = "pie"\n[plugins.simc]\nspeed = 1\n[plugins.nobody]',
    )
    code, output = check(config)
    problems = [line for line in output.splitlines() if line.startswith("Problem: ")]
    expected = [
        "timezone: 'Mars' is no time zone",
        "audit.windwo: unknown key",
        "store cannot be written",
        "options of rule simc",
        "'nobody', which is not installed",
        "notify.pigeon: there is no notifier",
        "row 3, column 'kc'",
        "loop C: there is no source 'elsewhere'",
        "loop A: there is no rule named 'simk'; did you mean simc?",
        "source locked: password: the environment variable NOT_SET_ANYWHERE is not set",
        "source odd: there is no historian named 'pie'",
        "source plant, tags D.PV, D.OP: there is no such tag",
    ]
    assert code == 2
    assert [text for text in expected if not any(text in line for line in problems)] == []
    assert len(problems) == len(expected), problems


def test_each_tag_must_hold_what_its_role_needs(tmp_path, plant):
    plant.tags |= {
        "A.PV": Samples.of([NOW - 60], [float("nan")], text=["AUTO"]),
        "A.OP": Samples.of([], []),
        "B.PV": Samples.of([NOW - 9e6], [1.0]),
        "C.OP": Samples.of([NOW - 60], [27648.0]),
        "C.MODE": Samples.of([NOW - 9e6], [8.0]),
    }
    code, output = check(write_project(tmp_path, "loop\nA\nB\nC\n"))
    assert code == 3
    for text in (
        "Problem: source plant, tag A.PV: the recent samples hold no good number, only 'AUTO'",
        "Problem: source plant, tag A.OP: no sample was found",
        "Problem: source plant, tag B.PV: the last sample, of",
        "Note: source plant, tag C.OP: it lies outside 0 to 100",
        "Note: source plant, tag C.MODE: mode 8 is not known",
        "3 problem(s) found.",
    ):
        assert text in output


def test_old_data_passes_where_the_window_follows_it(tmp_path, plant):
    plant.tags = {tag: ramp(NOW - 9e6, NOW - 8e6) for tag in ("A.PV", "A.OP")}
    assert check(write_project(tmp_path, settings='[audit]\nend = "newest"'))[0] == 0


def test_a_source_that_is_down_is_one_line_even_if_no_loop_uses_it(tmp_path, plant):
    plant.trouble = {"A.PV": (0, LoopmonError("no answer")), "list": OSError("no route")}
    spare = '[sources.spare]\nhistorian = "fake"'
    config = write_project(tmp_path, "loop,source\nA,plant\n", source=spare)
    code, output = check(config)
    assert code == 3
    assert output.splitlines()[-3:] == [
        "Problem: source plant: no answer",
        "Problem: source spare: the fake historian raised OSError: no route",
        "2 problem(s) found.",
    ]
    plant.calls.clear()
    assert (check(config, "--offline")[0], plant.calls) == (0, [])


@pytest.mark.parametrize("text", ["loops = ", '[audit]\nwindow = "99d"', "sources = 1\npolicy = 2"])
def test_a_broken_configuration_is_wrong_input(tmp_path, text):
    (tmp_path / "loopmon.toml").write_text(text)
    code, output = check(tmp_path / "loopmon.toml")
    assert code == 2
    assert "loopmon.toml: " in output
