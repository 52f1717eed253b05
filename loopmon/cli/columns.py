"""The options of the commands that read exports."""

import functools
from collections.abc import Callable
from typing import Any

import click
from click.core import ParameterSource

from loopmon.cli.importing import without_garbage_collection

_ROLES = ("pv", "op", "sp", "mode", "dv")
_OPTIONS: dict[str, dict[str, Any]] = {
    "time": {"metavar": "COLUMN", "help": "Column of timestamps or elapsed time."},
    "interval": {
        "type": float,
        "metavar": "SECONDS",
        "help": "Seconds from row to row, for a file without a time column.",
    },
    "sp": {"metavar": "COLUMN", "help": "Column of the setpoint."},
    "pv": {"metavar": "COLUMN", "help": "Column of the process value."},
    "op": {"metavar": "COLUMN", "help": "Column of the controller output."},
    "mode": {"metavar": "COLUMN", "help": "Column of the controller mode."},
    "dv": {"metavar": "COLUMN", "help": "Column of a measured disturbance."},
    "date_order": {
        "type": click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False),
        "help": "How to read a date such as 02/03/26.",
    },
    "decimal": {
        "type": click.Choice(["point", "comma"], case_sensitive=False),
        "help": "The decimal mark, which settles a number such as 1,500.",
    },
    "encoding": {"metavar": "NAME", "help": "Text encoding, such as cp1252 or gbk."},
    "timezone": {"metavar": "ZONE", "help": "Zone of local times, such as Europe/Berlin."},
    "time_unit": {
        "type": click.Choice(["ms", "s", "min", "h", "d", "excel"], case_sensitive=False),
        "help": "Unit of times that are plain numbers.",
    },
    "sheet": {"metavar": "NAME", "help": "The one sheet of a workbook to read."},
}


def export_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options, and hand them to `command` as one ReadOptions named `options`."""

    @functools.wraps(command)
    def with_options(*args: Any, **given: Any) -> Any:
        with without_garbage_collection():
            from loopmon.exports import ReadOptions

        chosen = {name: given.pop(name) for name in _OPTIONS}
        return command(*args, options=ReadOptions(**chosen, command=_command()), **given)

    for name, settings in reversed(_OPTIONS.items()):
        click.option(f"--{name.replace('_', '-')}", **settings)(with_options)
    return with_options


def _command() -> tuple[str, ...]:
    """The command as it was given, less its paths and the columns of the roles."""
    context = click.get_current_context()
    words = ["loopmon", context.command.name or ""]
    for option in context.command.params:
        name = option.name or ""
        is_given = context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        if isinstance(option, click.Option) and is_given and name not in _ROLES:
            words += [option.opts[-1], *([] if option.is_flag else [str(context.params[name])])]
    return tuple(words)
