"""What `audit` and `run` print, and their exit code."""

import json
from typing import TYPE_CHECKING, Any

import click

from loopmon.cli.lines import echo_lines

if TYPE_CHECKING:
    from loopmon.nightly.outcome import RunOutcome

_MOST_LINES = 20


def finish(outcome: "RunOutcome", as_json: bool) -> None:
    """Results go to standard output, and all else to standard error."""
    if as_json:
        from loopmon.report.json_report import to_json

        document = to_json(outcome.run.results) | {
            "run": outcome.run.id or None,
            "report": outcome.report and str(outcome.report),
            "problems": outcome.failures,
            "stale": dict(outcome.run.stale),
            "out_of_service": outcome.run.out_of_service,
        }
        click.echo(_indented(document))
    else:
        from loopmon.report.terminal.ranking import print_ranking

        print_ranking(outcome.run.results)
        _echo_retunes(outcome)
        if outcome.report:
            click.echo(f"Report: {outcome.report}")
    notes = list(outcome.notes)
    if outcome.held_by:
        notes.append(f"{outcome.held_by}; this run is kept beside it, and joins it once it is free")
    echo_lines("Note: ", notes, err=True)
    is_listed_elsewhere = as_json or outcome.report is not None
    shown = outcome.failures[:_MOST_LINES] if is_listed_elsewhere else outcome.failures
    echo_lines("Problem: ", shown, err=True)
    if rest := len(outcome.failures) - len(shown):
        place = "JSON" if as_json else "report"
        click.echo(f"{rest} more problems are named in the {place}.", err=True)
    click.get_current_context().exit(outcome.exit_code)


def _indented(document: dict[str, Any]) -> str:
    """With an indent, the standard library takes twenty times as long as pydantic."""
    from pydantic_core import PydanticSerializationError, to_json

    try:
        return to_json(document, indent=2, ensure_ascii=True, inf_nan_mode="null").decode()
    except PydanticSerializationError:  # a file's name need not be valid Unicode
        return json.dumps(document, indent=2, allow_nan=False)


def _echo_retunes(outcome: "RunOutcome") -> None:
    """A mistyped retune may be on a loop that ranks too low to be in the table."""
    from loopmon.store.runs import needs_checking, verified_fix

    for title, is_chosen in (
        ("Retune to check", needs_checking),
        ("Retune verified", verified_fix),
    ):
        changes = ((its.loop.name, is_chosen(its)) for its in outcome.run.results)
        echo_lines(f"{title}: ", [f"{name}: {its.message}" for name, its in changes if its])
