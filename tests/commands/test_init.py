import csv
import re
import tomllib

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from loopmon.audit.plugins.registry import Registry
from loopmon.cli import main
from loopmon.commands.init.template import configuration
from loopmon.config.tables import Config, load_config
from loopmon.plant.loop_list import check_loop_list, read_loop_list
from tests.fakes import fake_source
from tests.fakes.fake_source import write_project


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def loopmon(*arguments):
    result = CliRunner().invoke(main, arguments)
    return result.exit_code, result.output


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_a_new_configuration_has_no_source_to_contact(tmp_path):
    assert loopmon("init", "--timezone", "Europe/Berlin")[0] == 0
    config = load_config("loopmon.toml")
    assert (config.sources, config.timezone) == ({}, "Europe/Berlin")
    code, output = loopmon("init")
    assert (code, "has no source yet" in output) == (2, True)
    assert list(contents(tmp_path)) == ["loopmon.toml"]


def test_every_commented_setting_is_valid_and_shows_its_default():
    text = re.sub(r"^# (?=\[|\w+ = )", "", configuration("UTC"), flags=re.MULTILINE)
    config, registry = Config.model_validate(tomllib.loads(text)), Registry()
    assert config.model_copy(update={"sources": {}}).model_dump() == Config().model_dump()
    assert list(config.sources) == ["files", "pi", "ip21", "influxdb", "opcua", "sql"]
    for source in config.sources.values():
        registry.create("historian", source.historian, source.options)
    assert all(host.endswith(".example.com") for host in re.findall(r"//(?:\w+@)?([\w.]+)", text))


@given(st.text("\"'\\{}#= \n\t\0\x7fü😀a"))
def test_any_path_stays_text_in_the_configuration(path):
    assert tomllib.loads(configuration("UTC", {"path": path}))["sources"]["files"]["path"] == path


def test_from_a_folder_of_exports_to_a_pull(tmp_path):
    (tmp_path / "my exports").mkdir()
    rows = "".join(f"2026-03-20 08:00:{second:02},50,{second},40\n" for second in range(30))
    (tmp_path / "my exports" / "FIC101.csv").write_text(f"time,sp,pv,op\n{rows}")
    code, output = loopmon("init", "--from", "my exports", "--timezone", "Asia/Tokyo")
    assert (code, "with 1 loop(s)" in output) == (0, True)
    assert loopmon("check")[0] == 0
    assert loopmon("pull") == (0, "Pulled 90 samples; 3 tag(s) had no fault.\n")
    before = contents(tmp_path)
    assert loopmon("init", "--from", "my exports")[0] == 2
    assert loopmon("init")[1].startswith("Kept")
    assert contents(tmp_path) == before


def test_a_failed_start_leaves_nothing_behind(tmp_path):
    (tmp_path / "empty").mkdir()
    assert loopmon("init", "--from", "empty")[0] == 2
    assert loopmon("init", "--timezone", "Mars")[0] == 2
    assert contents(tmp_path) == {}


def test_the_draft_pairs_tags_by_their_suffix_and_guesses_nothing_else(tmp_path):
    tags = """FIC1.PV FIC1.SP FIC1.OP FIC1.MODE TIC2.PV TIC2.SV TIC2.MV LIC3_PV LIC3_OUT
        ns=2;s=PIC4.PV ns=2;s=PIC4.CO =A1+B2.PV =A1+B2.OP TI5.PV FIC6.PV FIC6.SP
        FIC7.PV FIC7.OP FIC7.OUT"""
    fake_source.reset().tags = dict.fromkeys(tags.split())
    write_project(tmp_path, None, source='[sources.down]\nhistorian = "files"\npath = "nowhere"')
    code, output = loopmon("init")
    loops = read_loop_list("loops.csv")
    assert {name: list(loop.tags.values()) for name, loop in loops.items()} == {
        "=A1+B2": ["=A1+B2.PV", "=A1+B2.OP"],
        "FIC1": ["FIC1.PV", "FIC1.SP", "FIC1.OP", "FIC1.MODE"],
        "LIC3": ["LIC3_PV", "LIC3_OUT"],
        "PIC4": ["ns=2;s=PIC4.PV", "ns=2;s=PIC4.CO"],
        "TIC2": ["TIC2.PV", "TIC2.SV", "TIC2.MV"],
    }
    assert (loops["TIC2"].kind, loops["TIC2"].source) == ("temperature", "plant")
    assert code == 3
    for text in ("FIC7 has several tags for op", "loop FIC6: left out", "Problem: source down"):
        assert text in output
    rows = csv.reader((tmp_path / "loops.csv").read_text("utf-8-sig").splitlines())
    assert not [cell for row in rows for cell in row if cell.startswith("=")]


def test_another_draft_goes_beside_the_loop_list(tmp_path):
    fake_source.reset().tags = dict.fromkeys(["B.PV", "B.OP"])
    write_project(tmp_path, source='[sources.twin]\nhistorian = "fake"')
    assert loopmon("init", "--draft", "new.csv")[0] == 0
    assert list(read_loop_list("loops.csv")) == ["A"]
    assert list(read_loop_list("new.csv")) == ["B", "twin/B"]


@pytest.mark.parametrize(
    ("pattern", "words", "system"),
    [
        ("FIC1/PID1/{}.CV", "PV SP OUT GAIN RESET RATE", "deltav"),
        ("FIC1.{}", "PV SP OP K T1 T2", "honeywell-tdc"),
        ("FIC1.{}", "PV SV MV P I D", "centum"),
        ("fic1_{}", "pv sp op kc ti td", ""),
    ],
)
def test_the_tags_of_the_settings_are_drafted(tmp_path, pattern, words, system):
    tags = [pattern.format(word) for word in words.split()]
    fake_source.reset().tags = dict.fromkeys([*tags, "FIC10.PV", "FIC10.OP"])
    config = write_project(tmp_path, loops=None)
    assert "loopmon learn" in CliRunner().invoke(main, ["init", "-c", str(config)]).output
    with (tmp_path / "loops.csv").open(encoding="utf-8-sig") as file:
        rows = {row["loop"].upper(): row for row in csv.DictReader(file)}
    columns = ("kc_tag", "ti_tag", "td_tag", "system")
    assert [rows["FIC1"][column] for column in columns] == [*tags[3:], system]
    assert [rows["FIC10"][column] for column in columns] == [""] * 4
    assert not check_loop_list(tmp_path / "loops.csv").problems
