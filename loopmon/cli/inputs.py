"""What `audit` and `identify` read besides the exports."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from loopmon.cli.lines import echo_lines

if TYPE_CHECKING:
    from loopmon.api import Loop
    from loopmon.config.tables import Config
    from loopmon.exports import ReadOptions


def read_inputs(
    config_path: Path | None, loop_list: Path | None, options: "ReadOptions"
) -> tuple["Config", dict[str, "Loop"], "ReadOptions"]:
    """The configuration, the loops, and the options with the plant's zone as their default."""
    from loopmon.config.tables import Config, load_config
    from loopmon.logs import noting
    from loopmon.plant.loop_list import read_loop_list

    config = load_config(config_path) if config_path else Config()
    notes: list[str] = []
    with noting(notes, "loopmon.plant"):
        loops = read_loop_list(loop_list, config.systems, options.encoding) if loop_list else {}
    echo_lines("Note: ", notes, err=True)
    return config, loops, replace(options, timezone=options.timezone or config.stated_timezone)
