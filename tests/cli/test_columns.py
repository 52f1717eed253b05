import click
from click.testing import CliRunner

from loopmon.cli.columns import export_options
from loopmon.exports import ReadOptions


def test_options_arrive_as_one_argument():
    received = []

    @click.command()
    @click.argument("path")
    @export_options
    @click.option("--json", "as_json", is_flag=True)
    def command(path, options, as_json):
        received.extend([path, options, as_json])

    CliRunner().invoke(command, ["a.csv", "--pv", "FT", "--date-order", "DMY", "--json"])
    assert received == ["a.csv", ReadOptions(pv="FT", date_order="dmy"), True]
