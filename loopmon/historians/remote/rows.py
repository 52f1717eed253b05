"""From the values that servers send to samples."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from loopmon.api import Quality, Samples

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_WINDOWS_NON_NUMBER = re.compile(r"-?(1\.#\w+|nan\(\w+\))", re.IGNORECASE)


class SampleRow(NamedTuple):
    time: float
    value: float
    quality: Quality
    text: str | None = None


def row_of(time: float, value: object, quality: Quality = Quality.GOOD) -> SampleRow:
    """A number, a number written as text, or a word such as a mode. Anything else is bad."""
    if not isinstance(value, float | int | Decimal | str):
        return SampleRow(time, math.nan, Quality.BAD)
    try:
        number = float(value)
    except (ValueError, OverflowError):
        word = value.strip() if isinstance(value, str) else ""
        if word and not _WINDOWS_NON_NUMBER.fullmatch(word):
            return SampleRow(time, math.nan, quality, word)
        number = math.nan
    return (
        SampleRow(time, number, quality)
        if math.isfinite(number)
        else SampleRow(time, math.nan, Quality.BAD)
    )


def samples_of(rows: Iterable[SampleRow]) -> Samples:
    time, value, quality, text = list(zip(*rows, strict=True)) or ((), (), (), ())
    return Samples.of(time, value, quality, text if any(text) else None)


def opc_quality(code: int) -> Quality:
    """The quality byte of classic OPC, which SQL historians keep."""
    if 192 <= code <= 255:
        return Quality.GOOD
    return Quality.UNCERTAIN if 64 <= code <= 127 else Quality.BAD


def utc(seconds: float) -> datetime:
    """Unlike `datetime.fromtimestamp`, this also works before 1970 on Windows."""
    return _EPOCH + timedelta(seconds=seconds)


def rfc3339(seconds: float) -> str:
    """In UTC, to the nearest microsecond."""
    return f"{utc(seconds):%Y-%m-%dT%H:%M:%S.%fZ}"
