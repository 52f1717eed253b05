"""`loopmon audit`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

import click

from loopmon.cli.columns import export_options
from loopmon.cli.importing import without_garbage_collection
from loopmon.cli.inputs import read_inputs
from loopmon.cli.options import json_option, workers_option
from loopmon.cli.outcome import finish

if TYPE_CHECKING:
    from loopmon.exports import ReadOptions

_PATH = click.Path(path_type=Path)


@click.command()
@click.argument("paths", nargs=-1, required=True, type=_PATH, metavar="PATH...")
@click.option("--loops", "loop_list", type=_PATH, metavar="FILE", help="The loop list.")
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), help="Write a report there."
)
@json_option
@click.option("--retune", is_flag=True, help="Seek retunes for unflagged loops too.")
@click.option("--allow-derivative", is_flag=True, help="A PI loop may be offered a PID.")
@workers_option
@click.option(
    "-c",
    "--config",
    "config_path",
    type=_PATH,
    metavar="FILE",
    help="Take policy, plugins, systems and time zone from this configuration.",
)
@export_options
def audit(
    paths: tuple[Path, ...],
    loop_list: Path | None,
    out: Path | None,
    as_json: bool,
    retune: bool,
    allow_derivative: bool,
    workers: int | None,
    config_path: Path | None,
    options: "ReadOptions",
) -> None:
    """Audit the loops in exported files, folders or zips.

    A file that holds one loop gives it its name. Nothing is written without --out.
    """
    with without_garbage_collection():
        from loopmon.commands.audit import audit_files

    config, loops, options = read_inputs(config_path, loop_list, options)
    asked = {"always_retune": retune, "allow_derivative": allow_derivative}
    policy = config.policy.model_copy(update={key: True for key, is_on in asked.items() if is_on})
    config = config.model_copy(update={"policy": policy})
    with redirect_stdout(sys.stderr):  # a plugin may print
        outcome = audit_files(paths, loops, options, config, out, workers)
    finish(outcome, as_json)
