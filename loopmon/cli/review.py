"""`loopmon review`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from loopmon.cli.lines import echo_lines
from loopmon.cli.options import config_option, json_option

if TYPE_CHECKING:
    from loopmon.commands.review import TypedReview
    from loopmon.config.tables import Config
    from loopmon.store.review_record import Action


@click.command()
@click.argument("loops", nargs=-1)
@config_option
@click.option("--ack", "--acknowledge", is_flag=True, help="The flag is seen and accepted.")
@click.option("--snooze", metavar="DATE", help="Silence until a date, or for a time such as 2w.")
@click.option("--false-alarm", is_flag=True, help="The flag is wrong.")
@click.option("--retuned", is_flag=True, help="New settings were entered in the controller.")
@click.option("--reopen", is_flag=True, help="Withdraw the standing review.")
@click.option("--note", metavar="TEXT", help="A note, alone or with one of the above.")
@click.option("--who", metavar="NAME", help="Who says so.  [default: the login name]")
@click.option("--when", metavar="TIME", help="When, in the plant's time zone.  [default: now]")
@click.option("--all", "show_all", is_flag=True, help="List snoozed loops and false alarms too.")
@json_option
def review(
    loops: tuple[str, ...],
    config_path: Path,
    ack: bool,
    snooze: str | None,
    false_alarm: bool,
    retuned: bool,
    reopen: bool,
    note: str | None,
    who: str | None,
    when: str | None,
    show_all: bool,
    as_json: bool,
) -> None:
    """List flagged loops, or record what was decided about LOOPS.

    With LOOPS and nothing to record, show all their reviews.
    """
    from loopmon.commands.review import TypedReview

    chosen: dict[Action, bool] = {
        "acknowledged": ack,
        "snoozed": snooze is not None,
        "false_alarm": false_alarm,
        "retuned": retuned,
        "reopened": reopen,
    }
    actions = [action for action, is_chosen in chosen.items() if is_chosen]
    choices = "--ack, --snooze, --false-alarm, --retuned or --reopen"
    if len(actions) > 1:
        raise click.UsageError(f"give only one of {choices}")
    if not actions and note is None:
        if who or when:
            raise click.UsageError(f"--who and --when go with --note, {choices}")
        _list(_load(config_path), loops, show_all, as_json)
    elif not loops:
        raise click.UsageError("name the loop, as in: loopmon review TIC101 --ack")
    else:
        remark = TypedReview(actions[0] if actions else "noted", note or "", who, when, snooze)
        _record(_load(config_path), loops, remark, as_json)


def _load(config_path: Path) -> "Config":
    from loopmon.config.tables import load_config
    from loopmon.plant.loop_list import check_loop_list

    config = load_config(config_path)
    echo_lines("Note: ", check_loop_list(config.loops, config.systems).warnings, err=True)
    return config


def _list(config: "Config", loops: tuple[str, ...], show_all: bool, as_json: bool) -> None:
    from loopmon.commands.review import awaiting
    from loopmon.report.terminal.reviews import loop_as_json, print_reviewed

    notes: list[str] = []
    entries = awaiting(config, loops, show_all, notes.append)
    echo_lines("Note: ", notes, err=True)
    if as_json:
        click.echo(json.dumps({"loops": [loop_as_json(entry) for entry in entries]}, indent=2))
    elif entries:
        print_reviewed(entries, config.zone, in_full=bool(loops))
    else:
        hint = "" if show_all else " --all also lists snoozed loops and false alarms."
        click.echo(f"No loop awaits review.{hint}")


def _record(config: "Config", loops: tuple[str, ...], remark: "TypedReview", as_json: bool) -> None:
    import sys

    from loopmon.commands.review import record
    from loopmon.report.terminal.ranking import printable
    from loopmon.report.terminal.reviews import describe, review_as_json

    reviews = record(config, loops, remark)
    if as_json:
        click.echo(json.dumps({"reviews": [review_as_json(its) for its in reviews]}, indent=2))
        return
    for its in reviews:
        click.echo(printable(f"{its.loop}: {describe(its, config.zone)}", sys.stdout.encoding))
    if remark.action == "retuned":
        click.echo(
            f"Unless tags hold the new settings, put them in {config.loops.name}. "
            "A later setpoint step then verifies them."
        )
