"""What the user of a folder of exports is told, and in which zone its times are read."""

from datetime import UTC, datetime

import pytest
from click.testing import CliRunner

from loopmon.cli import main
from loopmon.cli.inputs import read_inputs
from loopmon.exports import ReadOptions
from loopmon.store import Store

ROWS = "time,pv,op\n" + "".join(f"2026-03-20 09:00:{s:02},{s},40\n" for s in range(30))


def project(folder, files, top='timezone = "Asia/Tokyo"', source=""):
    (folder / "drop").mkdir()
    for name, text in files.items():
        (folder / "drop" / f"{name}.csv").write_text(text)
    (folder / "loops.csv").write_text("\n".join(["loop", *filter(str.isupper, files)]))
    (folder / "loopmon.toml").write_text(
        f'{top}\n[audit]\nend = "newest"\nworkers = 1\n'
        f'[sources.drop]\nhistorian = "files"\npath = "drop"\n{source}'
    )
    return folder / "loopmon.toml"


def loopmon(command, config):
    result = CliRunner().invoke(main, [command, "-c", str(config)])
    return result.exit_code, result.output


@pytest.mark.parametrize(("source", "hour"), [("", 0), ('timezone = "Europe/Berlin"', 8)])
def test_times_are_in_the_plants_zone_unless_the_source_has_its_own(tmp_path, source, hour):
    assert loopmon("pull", project(tmp_path, {"A": ROWS}, source=source))[0] == 0
    with Store(tmp_path / "loopmon.duckdb") as store:
        first = store.read_samples("drop", "A.PV").time[0]
    assert first == datetime(2026, 3, 20, hour, tzinfo=UTC).timestamp()


def test_utc_is_not_assumed_where_no_zone_is_set(tmp_path):
    code, output = loopmon("pull", project(tmp_path, {"A": ROWS}, top=""))
    assert (code, "its times state no zone; set timezone" in output) == (1, True)


@pytest.mark.parametrize("command", ["pull", "check", "run"])
def test_rows_set_aside_and_broken_files_are_counted_once(tmp_path, command):
    files = dict.fromkeys("ABCDEF", ROWS + "noon,1,2\n")
    files |= {"G": ROWS + "noon,1,2\nlater,1,2\n2026-03-20 09:01:00,1,2,3\n", "x": "", "y": ""}
    code, output = loopmon(command, project(tmp_path, files))
    assert code == 0
    assert output.count("set aside 9 rows in 7 files (3 in G.csv, ") == 1
    assert output.count("2 files or sheets could not be read") == 1
    assert output.count(f"Note: {tmp_path / 'drop' / 'x.csv'}: it is empty") == 1


@pytest.mark.parametrize("command", ["pull", "check", "run"])
def test_a_guessed_code_page_of_the_loop_list_is_stated(tmp_path, command):
    config = project(tmp_path, {"A": ROWS})
    (tmp_path / "loops.csv").write_text("loop,area\nA,进料\n", "gbk")
    assert loopmon(command, config)[1].count("guessed as gb18030, so row 2 reads '进料'") == 1


def test_an_audit_takes_the_plants_zone_unless_given_another(tmp_path):
    config = project(tmp_path, {})
    assert read_inputs(config, None, ReadOptions())[2].timezone == "Asia/Tokyo"
    assert read_inputs(config, None, ReadOptions(timezone="UTC"))[2].timezone == "UTC"
    assert read_inputs(None, None, ReadOptions())[2].timezone is None
