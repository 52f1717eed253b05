"""`loopmon identify`."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

import click

from loopmon.cli.columns import export_options
from loopmon.cli.inputs import read_inputs
from loopmon.cli.lines import echo_lines
from loopmon.cli.options import EXIT_INCOMPLETE, json_option

if TYPE_CHECKING:
    from loopmon.exports import ReadOptions

_PATH = click.Path(path_type=Path)
_PICTURES = (".png", ".svg", ".pdf")


def _picture(_context: click.Context, _option: click.Parameter, path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in _PICTURES:
        raise click.BadParameter(f"the name must end in {', '.join(_PICTURES)}")
    if path and not path.parent.is_dir():
        raise click.BadParameter(f"there is no folder {str(path.parent)!r}")
    return path


@click.command()
@click.argument("path", type=_PATH, metavar="FILE")
@click.option("--method", metavar="NAME", help="Give this method's model, best or not.")
@json_option
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=_picture,
    metavar="FILE.png",
    help="Save a plot of the models over the data (.png, .svg or .pdf).",
)
@click.option("--loop", "name", metavar="NAME", help="The loop, if the file holds several.")
@click.option("--loops", "loop_list", type=_PATH, metavar="FILE", help="The loop list.")
@click.option(
    "-c",
    "--config",
    "config_path",
    type=_PATH,
    metavar="FILE",
    help="Take plugins, systems and time zone from this configuration.",
)
@export_options
def identify(
    path: Path,
    method: str | None,
    as_json: bool,
    plot: Path | None,
    name: str | None,
    loop_list: Path | None,
    config_path: Path | None,
    options: "ReadOptions",
) -> None:
    """Compare every method's model of a recorded test.

    FILE holds a bump in manual, a relay test, setpoint steps or cycling under P control. Each
    method shows its model and fit, or why it does not apply.
    """
    from loopmon.audit.plugins.registry import Registry
    from loopmon.commands.identify import identify_file
    from loopmon.report.terminal.identify import comparison_json, print_comparison

    config, loops, options = read_inputs(config_path, loop_list, options)
    with redirect_stdout(sys.stderr):  # a plugin may print
        registry = Registry(config.plugin_settings)
        comparison = identify_file(path, name, loops, options, registry, method)
    if plot:
        from loopmon.report.identify_plot import save_comparison_plot

        save_comparison_plot(comparison, plot)
    if as_json:
        click.echo(json.dumps(comparison_json(comparison), indent=2, allow_nan=False))
    else:
        print_comparison(comparison)
    echo_lines("Note: ", comparison.case.trend.notes, err=True)
    if comparison.process and not comparison.model:
        warning = f"the audit would not trust this model, because {comparison.reason}"
        echo_lines("Warning: ", [warning], err=True)
    problems = [*registry.problems, *(f"{f.plugin} {f.reason}" for f in comparison.failures)]
    echo_lines("Problem: ", problems, err=True)
    if problems:
        click.get_current_context().exit(EXIT_INCOMPLETE)
