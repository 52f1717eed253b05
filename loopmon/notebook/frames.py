"""From a DataFrame to a loop's signals. As in an export, a blank cell stored nothing."""

import math
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from loopmon.api import InputError, Quality, Samples
from loopmon.control.arrays import Floats
from loopmon.exports.times.row_order import one_per_time
from loopmon.plant.tags import ROLES, Role, group_tags, tag_key
from loopmon.trends.samples import Signals
from loopmon.wording import some_of

# A heading with any other unit is not taken, since numbers are read as seconds.
_TIME = re.compile(r"(t|time|time ?stamp|date_?time|elapsed|seconds)(\W*_?(s|sec|seconds|utc)\W*)?")
_MOST_NAMES = 20
_EPOCH_SECONDS = (1e9, 1e10)  # 2001 to 2286


def read_frame(
    frame: pd.DataFrame,
    loop: str,
    named: Mapping[Role, Hashable | None],
    time: Hashable | None,
    dt: float | None,
) -> tuple[Signals, str]:
    """The signals, and the heading of the PV's column. `named` are the columns the user chose."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"audit_frame takes a pandas DataFrame, not a {type(frame).__name__}")
    if frame.empty:
        raise InputError("the frame is empty")
    columns = _columns(frame, loop, named)
    seconds, is_dated = _times(frame, time, dt)
    known = seconds[np.isfinite(seconds)]
    notes = []
    if untimed := len(seconds) - len(known):
        notes.append(f"rows without a time were left out ({untimed})")
    read = {role: _samples(_column(frame, name), seconds, role) for role, name in columns.items()}
    tags = {role: samples for role, (samples, _) in read.items()}
    if repeats := max(count for _, count in read.values()):
        notes.append(f"rows repeated a time ({repeats}); the last value of each was kept")
    sp, mode, dv = (tags.get(role) or None for role in ("sp", "mode", "dv"))
    signals = Signals(tags["pv"], tags["op"], sp, mode, dv, is_dated, notes=tuple(notes))
    return signals, str(columns["pv"])


def _column(frame: pd.DataFrame, name: Hashable) -> "pd.Series[Any]":
    places = [place for place, heading in enumerate(frame.columns) if heading == name]
    if len(places) != 1:
        problem = "more than one column" if places else "no column"
        raise InputError(f"the frame has {problem} {name!r}; it has {_headings(frame)}")
    return frame.iloc[:, places[0]]


def _headings(frame: pd.DataFrame) -> str:
    return some_of(list(map(repr, frame.columns)), _MOST_NAMES)


def _columns(
    frame: pd.DataFrame, loop: str, named: Mapping[Role, Hashable | None]
) -> dict[Role, Hashable]:
    columns = {role: name for role, name in named.items() if name is not None}
    groups = group_tags(name for name in frame.columns if isinstance(name, str))
    bare = groups.pop("", {})
    own = [roles for roles in groups.values() if columns.get("pv") in roles.get("pv", ())]
    own = own or [roles for name, roles in groups.items() if tag_key(name) == tag_key(loop)]
    if not own and "pv" not in columns and "pv" not in bare:
        own = [roles for roles in groups.values() if "pv" in roles]
        if len(own) > 1 or (own and loop):  # another loop's trend must not pass for this one's
            problem = f"no loop {loop!r}" if loop else "several loops"
            names = some_of(list(groups), _MOST_NAMES)
            raise InputError(f"the frame holds {problem}; give pv=, or loop= one of {names}")
    found = {**bare, **(own[0] if own else {})}
    for role in (role for role in ROLES if role not in columns):
        free = [name for name in found.get(role, ()) if name not in columns.values()]
        if len(free) > 1:
            raise InputError(f"both {free[0]!r} and {free[1]!r} could be the {role}; give {role}=")
        if free:
            columns[role] = free[0]
        elif role in ("pv", "op"):
            raise InputError(f"no column is the {role}; give {role}= one of {_headings(frame)}")
    return columns


def _times(frame: pd.DataFrame, time: Hashable | None, dt: float | None) -> tuple[Floats, bool]:
    """Seconds, and whether they count from 1970."""
    if dt is not None:
        if time is not None or not (math.isfinite(dt) and dt > 0):
            raise InputError("give either time=, or dt= as a positive number of seconds")
        return np.arange(len(frame)) * float(dt), False
    if time is not None:
        is_index = time == frame.index.name and time not in frame.columns
        return _seconds(frame.index.to_series() if is_index else _column(frame, time))
    candidates = [frame.index.to_series(), *(column for _, column in frame.items())]
    for is_time in (_holds_times, _is_headed_time):
        if found := [column for column in candidates if is_time(column)]:
            return _seconds(found[0])
    raise InputError(
        "the frame has no times; give it a DatetimeIndex, or time= a column of timestamps or "
        "seconds, or dt= the seconds from row to row"
    )


def _holds_times(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind in "mM"


def _is_headed_time(column: "pd.Series[Any]") -> bool:
    return bool(_TIME.fullmatch(tag_key(str(column.name))))


def _seconds(column: "pd.Series[Any]") -> tuple[Floats, bool]:
    if column.dtype.kind == "m":
        return _floats(column.dt.total_seconds()), False
    if types.is_numeric_dtype(column):
        seconds = _floats(column)
        latest = np.nanmax(seconds, initial=0.0)
        if latest >= _EPOCH_SECONDS[1]:
            raise InputError(f"{column.name!r} is not in seconds; convert it with pd.to_datetime")
        return seconds, bool(latest >= _EPOCH_SECONDS[0])
    try:
        moments = pd.to_datetime(column, utc=True, format="ISO8601")
    except (ValueError, TypeError):  # 03/04 could be March or April, so nothing is guessed
        raise InputError(
            f"{column.name!r} holds times that are not ISO 8601; convert them with pd.to_datetime"
        ) from None
    return _floats((moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds()), True


def _floats(column: "pd.Series[Any]") -> Floats:
    return np.array(column.to_numpy(np.float64, na_value=np.nan))


def _samples(column: "pd.Series[Any]", seconds: Floats, role: Role) -> tuple[Samples, int]:
    """The samples, and how many were left out for sharing a time.

    Text is a mode word in the mode's column, and a bad sample in any other.
    """
    if _holds_times(column):
        raise InputError(f"{column.name!r} holds times, so it cannot be the {role}")
    stored = column.notna().to_numpy() & np.isfinite(seconds)
    cells, text = column[stored], None
    if types.is_numeric_dtype(cells):
        value = _floats(cells)
    else:
        value = _floats(pd.to_numeric(cells.astype(object), errors="coerce"))
        words = np.array([str(cell).strip() for cell in cells], object)
        text = np.where(np.isnan(value), words, None)  # type: ignore[call-overload]
    is_good = np.isfinite(value)
    if role == "mode" and text is not None:
        is_good |= text.astype(bool)
    elif text is not None and len(text) and not is_good.any():
        raise InputError(f"{column.name!r} holds no numbers, only text such as {text[0]!r}")
    value[~np.isfinite(value)] = np.nan
    quality = np.where(is_good, Quality.GOOD, Quality.BAD).astype(np.uint8)
    samples = Samples(seconds[stored], value, quality, text)
    return one_per_time(samples if text is None else samples.take(text != ""))
