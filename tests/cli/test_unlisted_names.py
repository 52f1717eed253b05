"""A loop that misses its row in the loop list by a hyphen."""

from click.testing import CliRunner

from loopmon.cli import main
from tests.exports.forms import table, write


def test_the_note_names_the_row_that_was_probably_meant(tmp_path):
    trend = write(tmp_path, table("time,pv,op", range(60), [50] * 60, [40] * 60), "TIC7.csv")
    loops = write(tmp_path, "loop\nTIC-7\nTIC-70\n", "loops.csv")
    run = CliRunner().invoke(main, ["audit", str(trend), "--loops", str(loops), "--workers", "1"])
    assert "If TIC7 is the listed TIC-7, spell both alike" in run.output
