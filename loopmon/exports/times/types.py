"""Where an export keeps its times, and what was read there."""

from dataclasses import dataclass
from typing import Literal

from loopmon.control.arrays import Floats
from loopmon.exports.options import DateOrder

Basis = Literal["utc", "local", "elapsed", "daily", "hourly"]


@dataclass(frozen=True)
class TimeSource:
    """The column of the time, those that complete it, and the words that head it.

    With an `interval` the rows are that many seconds apart, and there is no column.
    """

    column: int
    heading: str
    date: int | None = None
    milliseconds: int | None = None
    is_wincc: bool = False
    is_blank: bool = False
    interval: float | None = None


@dataclass(frozen=True)
class Doubt:
    """What was assumed, and the question that names the option which settles it."""

    assumption: str
    question: str

    def __str__(self) -> str:
        return f"{self.assumption}: {self.question}"


@dataclass(frozen=True, eq=False)
class Times:
    """Seconds for each row, NaN where it has none.

    A `local` time is counted from 1970 on the wall clock; `daily` and `hourly` ones start over.
    `doubt` is an open question that moves all the times together. `order` is that of day and
    month, where the dates leave no doubt about it.
    """

    seconds: Floats
    basis: Basis
    doubt: Doubt | None = None
    order: DateOrder | None = None
