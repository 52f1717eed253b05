"""Between seconds since 1970 and a database's time column."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from loopmon.api import InputError
from loopmon.historians.remote.rows import utc

_UNITS_A_SECOND = {"seconds": 1, "milliseconds": 1000}
_CLOCK_CHANGE = 7200.0  # no zone shifts by more
_YEAR_3000 = 3.25e10


@dataclass(frozen=True)
class DatabaseClock:
    """`zone` is that of timestamps which carry none. With `is_text` they are compared as text."""

    time_format: str = "timestamp"
    zone: ZoneInfo | None = None
    is_text: bool = False

    def bounds(self, start: float, end: float) -> tuple[datetime, datetime] | tuple[int, int]:
        """Query parameters that take in at least the range."""
        if units := _UNITS_A_SECOND.get(self.time_format):
            return math.floor(start * units), math.ceil(end * units)
        low, high = utc(start), utc(end)
        if self.zone:
            low = low.replace(tzinfo=None) + min(self._offsets_around(start))
            high = high.replace(tzinfo=None) + max(self._offsets_around(end))
        # As text, times with another separator or offset only sort correctly by their date.
        margin = timedelta(days=2 if self.is_text else 0)
        return low - margin, high + margin

    def moments(self, stored: object) -> tuple[float, ...]:
        """The moment meant; or both, in the hour that repeats when the clocks go back."""
        if self.time_format in _UNITS_A_SECOND:
            if not isinstance(stored, int | float | Decimal):
                raise InputError("the time column holds no numbers; remove time_format")
            seconds = float(stored) / _UNITS_A_SECOND[self.time_format]
            if seconds > _YEAR_3000:
                raise InputError(f"the time {stored} is not in {self.time_format}; set time_format")
            return (seconds,)
        moment = _timestamp(stored)
        if moment.tzinfo and self.zone:
            raise InputError("the time column carries its own zone; remove timezone")
        if moment.tzinfo:
            return (moment.timestamp(),)
        if not self.zone:
            raise InputError('the time column has no zone; set timezone, for instance to "UTC"')
        first, second = (moment.replace(tzinfo=self.zone, fold=f).timestamp() for f in (0, 1))
        return (first,) if first == second else (first, second)

    def _offsets_around(self, time: float) -> list[timedelta]:
        moments = (utc(time + shift) for shift in (-_CLOCK_CHANGE, _CLOCK_CHANGE))
        return [moment.astimezone(self.zone).utcoffset() or timedelta() for moment in moments]


def _timestamp(stored: object) -> datetime:
    if isinstance(stored, datetime):
        return stored
    if isinstance(stored, str):
        try:
            return datetime.fromisoformat(stored)
        except ValueError:
            pass
    raise InputError(f"the time {stored!r} is no timestamp; for a count since 1970 set time_format")
