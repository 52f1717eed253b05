"""`loopmon run`."""

import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import click

from loopmon.cli.options import config_option, json_option, workers_option
from loopmon.cli.outcome import finish
from loopmon.errors import InputError


@click.command()
@config_option
@click.option(
    "--until",
    "--end",
    metavar="TIME",
    help="Audit the window that ended then, such as 2026-03-02T06:00, in the plant's time zone.",
)
@json_option
@workers_option
@click.option("--no-pull", is_flag=True, help="Audit what the store holds already.")
@click.option("--no-notify", is_flag=True, help="Send no digest.")
def run(
    config_path: Path,
    until: str | None,
    as_json: bool,
    workers: int | None,
    no_pull: bool,
    no_notify: bool,
) -> None:
    """Make one nightly pass: pull, audit, report.

    Running a window again replaces its earlier run.
    """
    from loopmon.audit.fleet.launching import dismiss_unused, head_start

    click.get_current_context().with_resource(head_start(workers))

    from loopmon.commands.run import run_once
    from loopmon.config.durations import parse_moment
    from loopmon.config.tables import load_config
    from loopmon.logs import noting

    config = load_config(config_path)
    if config.parallelism(workers).workers == 1 or config.audit.cluster:
        dismiss_unused()
    try:
        end = None if until is None else parse_moment(until, config.zone)
    except ValueError as error:
        raise InputError(f"--until: {error}") from None
    notes: list[str] = []
    with redirect_stdout(sys.stderr), noting(notes, "loopmon.plant"):  # a plugin may print
        outcome = run_once(
            config, end=end, workers=workers, with_pull=not no_pull, notify=not no_notify
        )
    finish(replace(outcome, notes=(*notes, *outcome.notes)), as_json)
