"""The loops over a text's bytes that decide how fast a file is read.

They take only the plain case, and leave all else to the code that calls them. Every text ends
with a line end, so a loop that stops at one needs no other check.
"""

import math
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from loopmon.control.arrays import Floats, compiled

Bytes = NDArray[np.uint8]
Offsets = NDArray[np.uint32]
P = ParamSpec("P")
R = TypeVar("R")

NUMBER, LOCAL_TIME, UTC_TIME, OTHER = 1, 2, 4, 8
"""What a cell holds. A column's kind is the union of those of its cells; a blank one has none."""

_NEWLINE, _RETURN, _QUOTE, _PLUS, _MINUS, _POINT, _COLON, _SPACE, _ZERO = b'\n\r"+-.: 0'
_E, _SMALL_E, _T, _Z = b"EeTZ"
_MOST_WHOLE = 10**17  # another digit still fits 64 bits
_EXACT = 2**53
_TENS = np.array([float(10**power) for power in range(23)])  # all that a float holds exactly
_FIVES = 5 ** np.arange(len(_TENS), dtype=np.int64)
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_STAMP_LENGTH = len("2026-03-02T08:00:00")


def _compiled(function: Callable[P, R]) -> Callable[P, R]:
    """These loops allocate nothing, and counting references would take most of their time."""
    return compiled(function, nogil=True, forceinline=True, _nrt=False)


def plain_numbers(text: str, decimal: str) -> Floats:
    """Per line its number if it is like -41.2 or 3e-5, NaN if it is empty, and else infinity."""
    data = np.frombuffer((text + "\n").encode(errors="replace"), np.uint8)
    numbers = np.empty(np.count_nonzero(data == _NEWLINE))
    _scan_numbers(data, ord(decimal), numbers)
    return numbers


@_compiled
def scan_rows(
    data: Bytes, separator: int, values: Floats, first: int, starts: Offsets, kinds: Bytes
) -> bool:
    """Whether the text is just the rows and columns that `starts` has room for.

    Each cell's place goes into `starts`, and its kind into its column's. Its number, or its ISO
    time in seconds since 1970, goes into `values`, which has a row for each column and is filled
    from `first` on.
    """
    at, (rows, width) = 0, starts.shape
    for row in range(rows):
        if at == len(data):
            return False
        for column in range(width):
            starts[row, column] = start = at
            is_quoted = _byte(data, at) == _QUOTE
            at += is_quoted
            value, end = _number(data, at, _POINT)
            kind = NUMBER if end > at else 0
            if end == at + 4 and _byte(data, end) == _MINUS and at + _STAMP_LENGTH < len(data):
                value, end, kind = _timestamp(data, at)
            at = end + (is_quoted and _byte(data, end) == _QUOTE)
            is_ended = _ends_cell(_byte(data, at), separator)
            if not is_ended or value == np.inf or (is_quoted and at == end):
                at, kind = _end_of_cell(data, start, separator), OTHER
                if at < 0:
                    return False
            values[column, first + row] = value
            kinds[column] |= kind
            if column == width - 1:
                at += _byte(data, at) == _RETURN
            if _byte(data, at) != (_NEWLINE if column == width - 1 else separator):
                return False
            at += 1
    return at == len(data)


@_compiled
def copy_cells(data: Bytes, separator: int, starts: Offsets, out: Bytes) -> int:
    """Copy the cells that start there, without quotes and a line each; returns their size."""
    size = 0
    for start in starts:
        for at in range(start, _end_of_cell(data, int(start), separator)):
            out[size] = _byte(data, at)
            size += _byte(data, at) != _QUOTE
        out[size] = _NEWLINE
        size += 1
    return size


@_compiled
def _end_of_cell(data: Bytes, at: int, separator: int) -> int:
    """It is -1 if a quote is still open at the end of the line."""
    is_quoted = False
    while not _ends_cell(_byte(data, at), _NEWLINE if is_quoted else separator):
        is_quoted ^= _byte(data, at) == _QUOTE
        at += 1
    return -1 if is_quoted else at


@_compiled
def _ends_cell(byte: int, separator: int) -> bool:
    return (byte == separator) | (byte == _NEWLINE) | (byte == _RETURN)


@_compiled
def _scan_numbers(data: Bytes, decimal: int, numbers: Floats) -> None:
    at = 0
    for row in range(len(numbers)):
        numbers[row], at = _number(data, at, decimal)
        while _byte(data, at) != _NEWLINE:
            numbers[row] = np.inf
            at += 1
        at += 1


@_compiled
def _number(data: Bytes, start: int, decimal: int) -> tuple[float, int]:
    """The number that starts there and its end. It is NaN if it has no characters, and infinity
    if they are no number or too many."""
    first = start + (_byte(data, start) == _MINUS)
    whole, at = _digits(data, first, 0)
    count, power = at - first, 0
    if _byte(data, at) == decimal:
        whole, end = _digits(data, at + 1, whole)
        count, power, at = count + end - at - 1, at + 1 - end, end
    if not count:
        return np.inf if at > start else np.nan, at
    if _byte(data, at) == _E or _byte(data, at) == _SMALL_E:
        sign = _byte(data, at + 1)
        first = at + 1 + (sign == _MINUS) + (sign == _PLUS)
        exponent, at = _digits(data, first, 0)
        if at == first or exponent < 0:
            return np.inf, at
        power += -exponent if sign == _MINUS else exponent
    if whole < 0 or abs(power) >= len(_TENS):
        return np.inf, at
    if whole > _EXACT:
        value = _long_decimal(whole, -power)
    else:
        value = whole / _TENS[-power] if power < 0 else whole * _TENS[power]
    return -value if _byte(data, start) == _MINUS and value < np.inf else value, at


@_compiled
def _digits(data: Bytes, at: int, whole: int) -> tuple[int, int]:
    """`whole` with the digits from there on appended, or -1 if they do not fit; and their end."""
    digit = _digit(data, at)
    while 0 <= digit <= 9:
        whole = whole * 10 + digit if 0 <= whole < _MOST_WHOLE else -1
        at += 1
        digit = _digit(data, at)
    return whole, at


@_compiled
def _digit(data: Bytes, at: int) -> int:
    return _byte(data, at) - _ZERO


@_compiled
def _byte(data: Bytes, at: int) -> int:
    return int(data[np.uintp(at)])  # an unsigned index is not tested for being negative


@_compiled
def _long_decimal(whole: int, places: int) -> float:
    """The float nearest to whole / 10^places, for a `whole` that is too long to be a float.

    The remainder of the rounded division corrects it. That remainder is small, so it comes out
    exact although the products that give it overflow.
    """
    five = _FIVES[abs(places)]
    fraction, exponent = math.frexp(whole / five)
    mantissa, shift = int(fraction * _EXACT), 53 - exponent
    if places < 0 or shift < 0:
        return np.inf
    rest = np.int64((np.uint64(whole) << np.uint64(shift)) - np.uint64(mantissa) * np.uint64(five))
    mantissa += int((2 * rest + five) // (2 * five))
    if mantissa > _EXACT or mantissa - (rest < 0) < _EXACT // 2:  # where floats change spacing
        return np.inf
    return math.ldexp(float(mantissa), -places - shift)


@_compiled
def _timestamp(data: Bytes, at: int) -> tuple[float, int, int]:
    """The seconds, end and kind of a time like 2026-03-02T08:00:00.25+01:00; else infinity."""
    day = _day(
        100 * _pair(data, at) + _pair(data, at + 2), _pair(data, at + 5), _pair(data, at + 8)
    )
    hour, minute, second = _pair(data, at + 11), _pair(data, at + 14), _pair(data, at + 17)
    is_marked = (
        _byte(data, at + 7) == _MINUS
        and _byte(data, at + 13) == _COLON
        and _byte(data, at + 16) == _COLON
    )
    is_joined = _byte(data, at + 10) == _T or _byte(data, at + 10) == _SPACE
    if not (is_marked and is_joined and hour < 24 and minute < 60 and second < 60):
        return np.inf, at, OTHER
    seconds, at = 3600 * hour + 60 * minute + second, at + _STAMP_LENGTH
    fraction, kind = 0.0, LOCAL_TIME
    if _byte(data, at) == _POINT:
        whole, end = _digits(data, at + 1, 0)
        fraction, at = whole / _TENS[end - at - 1] if 1 < end - at <= 10 else np.inf, end
    if _byte(data, at) == _Z:
        at, kind = at + 1, UTC_TIME
    elif (_byte(data, at) == _PLUS or _byte(data, at) == _MINUS) and at + 6 < len(data):
        hour, minute = _pair(data, at + 1), _pair(data, at + 4)
        if hour < 24 and minute < 60 and _byte(data, at + 3) == _COLON:
            seconds -= (3600 * hour + 60 * minute) * (1 if _byte(data, at) == _PLUS else -1)
            at, kind = at + 6, UTC_TIME
    whole_seconds = 86400 * day + seconds
    return whole_seconds + fraction, at, kind


@_compiled
def _pair(data: Bytes, at: int) -> int:
    """The number that two digits make, and 10,000 if they are none."""
    tens, ones = _digit(data, at), _digit(data, at + 1)
    return 10 * tens + ones if 0 <= tens <= 9 and 0 <= ones <= 9 else 10_000


@_compiled
def _day(year: int, month: int, day: int) -> float:
    """Days since 1970, for the years in which every fourth is a leap year; else infinity."""
    if not (1900 < year < 2100 and 1 <= month <= 12):
        return np.inf
    is_leap = year % 4 == 0
    before = _MONTH_STARTS[month - 1] + (is_leap and month > 2)
    if not 1 <= day <= _MONTH_STARTS[month] + (is_leap and month > 1) - before:
        return np.inf
    return float(365 * (year - 1970) + (year - 1969) // 4 + before + day - 1)
