"""`loopmon plugins`."""

import json
from collections import Counter
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource

from loopmon.cli.lines import echo_lines
from loopmon.cli.options import EXIT_INCOMPLETE, config_option, json_option

if TYPE_CHECKING:
    from loopmon.config.tables import Config

_KINDS = ("rule", "identifier", "assessor", "historian", "notifier")


@click.group()
def plugins() -> None:
    """List, start and check plugins."""


@plugins.command("list")
@config_option
@json_option
def list_(config_path: Path, as_json: bool) -> None:
    """Show every plugin with its kind, package and version."""
    from loopmon.audit.plugins.registry import Registry
    from loopmon.testing.conformance.printing import plugin_rows, print_plugins

    registry = Registry(_config(config_path).plugin_settings)
    rows = plugin_rows(registry)
    if as_json:
        click.echo(json.dumps({"plugins": rows, "problems": registry.problems}, indent=2))
    else:
        print_plugins(rows)
    echo_lines("Problem: ", registry.problems, err=True)
    if registry.problems:
        raise SystemExit(EXIT_INCOMPLETE)


@plugins.command()
@click.argument("kind", type=click.Choice(_KINDS, case_sensitive=False), metavar="KIND")
@click.argument("name")
def new(kind: str, name: str) -> None:
    """Start a plugin package in ./NAME, with a working example and its tests.

    KIND is rule, identifier, assessor, historian or notifier.
    """
    from loopmon.audit.plugins.registry import Registry
    from loopmon.testing.scaffold import write_package

    folder = write_package(kind, name, Path(), Registry().entries)
    click.echo(f"Wrote {folder}. Put your {kind} in {next(folder.glob('*.py'))}, then:")
    click.echo(f"  pip install -e ./{name}\n  loopmon plugins check {name}\n  pytest {name}")


@plugins.command()
@click.argument("name")
@config_option
@json_option
@click.option("--tag", "tags", multiple=True, help="A tag to read from a historian; may repeat.")
@click.option(
    "--end",
    type=click.DateTime(["%Y-%m-%d", "%Y-%m-%dT%H:%M", "%Y-%m-%dT%H:%M:%S"]),
    metavar="TIME",
    help="The end, in UTC, of the hour that is read.  [default: an hour ago]",
)
@click.option("--send", is_flag=True, help="Let a notifier send three test digests.")
def check(
    name: str,
    config_path: Path,
    as_json: bool,
    tags: tuple[str, ...],
    end: datetime | None,
    send: bool,
) -> None:
    """Test plugins against the contract, and score them beside the built-in ones.

    NAME is a plugin, a package or a .py file. The exit code is 1 if a check fails.
    """
    from loopmon.audit.plugins.registry import Registry
    from loopmon.testing.conformance.examination import Access, PluginExamination
    from loopmon.testing.conformance.printing import print_outcome, print_scoreboard

    config = _config(config_path)
    settings = config.plugin_settings
    if name.lower().endswith(".py"):
        path = click.Path(exists=True, dir_okay=False).convert(name, None, None)
        settings = replace(settings, files=(*settings.files, Path(str(path))))
    # The latest samples may still be arriving, and would differ from one reading to the next.
    until = end.replace(tzinfo=UTC).timestamp() if end else datetime.now(UTC).timestamp() - 3600
    examination = PluginExamination(
        name, Registry(settings), config, Access(tags, (until - 3600, until), send)
    )
    outcomes = []
    for outcome in examination.outcomes():
        outcomes.append(outcome)
        if not as_json:
            print_outcome(outcome)
    boards, counts = examination.scoreboards(), Counter(outcome.status for outcome in outcomes)
    if as_json:
        found = {"checks": list(map(asdict, outcomes)), "scores": list(map(asdict, boards))}
        click.echo(json.dumps({"passed": not counts["failed"], **found}, indent=2))
    else:
        for board in boards:
            print_scoreboard(board, {outcome.plugin for outcome in outcomes})
        click.echo("\n" + ", ".join(f"{count} {status}" for status, count in counts.items()) + ".")
    if counts["failed"]:
        raise SystemExit(1)


def _config(path: Path) -> "Config":
    """No configuration is needed, but one that is asked for must be there."""
    from loopmon.config.tables import Config, load_config

    source = click.get_current_context().get_parameter_source("config_path")
    return (
        Config() if source is ParameterSource.DEFAULT and not path.exists() else load_config(path)
    )
