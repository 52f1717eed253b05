"""What a user can say about an export that the file does not say itself."""

import math
from dataclasses import dataclass, field
from typing import Literal, get_args
from zoneinfo import ZoneInfo

from loopmon.errors import InputError
from loopmon.plant.tags import ROLES, Role
from loopmon.sheets.decoding import check_encoding

DecimalName = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["ms", "s", "min", "h", "d", "excel"]


@dataclass(frozen=True)
class ReadOptions:
    """Column choices, and the answers to what a file leaves open. None means "find out".

    A column is chosen by its heading, by a part that only one heading has, or by its number.
    `timezone` is that of times which state none; `time_unit` that of times which are numbers.
    `interval` is the seconds from row to row, for a file without times. `command` is the one that
    is being run, less its paths and column options, for messages that suggest the next.
    """

    time: str | None = None
    sp: str | None = None
    pv: str | None = None
    op: str | None = None
    mode: str | None = None
    dv: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalName | None = None
    encoding: str | None = None
    timezone: str | None = None
    time_unit: TimeUnit | None = None
    sheet: str | None = None
    interval: float | None = None
    command: tuple[str, ...] = field(default=("loopmon", "audit"), compare=False)

    def __post_init__(self) -> None:
        for name, kind in (
            ("date_order", DateOrder),
            ("decimal", DecimalName),
            ("time_unit", TimeUnit),
        ):
            if getattr(self, name) not in (None, *get_args(kind)):
                raise InputError(f"{name} must be one of {', '.join(map(repr, get_args(kind)))}")
        if self.interval is not None and not 1e-5 <= self.interval < math.inf:
            raise InputError("--interval must be a positive number of seconds")
        if self.interval is not None and self.time is not None:
            raise InputError("give either --time or --interval")
        if self.encoding is not None:
            check_encoding(self.encoding)
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise InputError(
                    f"there is no time zone {self.timezone!r}; write it as Europe/Berlin, "
                    "America/Chicago or UTC"
                ) from None

    @property
    def chosen(self) -> dict[Role, str]:
        """The columns that were named, by role."""
        return {role: name for role in ROLES if (name := getattr(self, role)) is not None}
