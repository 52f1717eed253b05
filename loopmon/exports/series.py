"""One tag's samples from one file or several, with an account of what was assumed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from loopmon.errors import InputError
from loopmon.exports.times.repeated_hour import EitherPass
from loopmon.exports.times.row_order import disagree
from loopmon.exports.times.types import Doubt
from loopmon.trends.samples import Samples

_SETTLED = (
    "the setpoint's rows in the hour that the clock change repeats were put in the pass in which "
    "the PV followed them; export the times in UTC to be sure"
)


@dataclass(frozen=True, eq=False)
class Series:
    """`covers` is the period for which the file would have held a sample, had there been one,
    and `step` the usual time between its rows.

    `doubt` is set where the spacing of the times is certain but their place in UTC is not.
    `is_local` marks wall-clock times that stand in for UTC because no zone was given.
    `open_hours` are the samples that were masked for a clock change, by the note that says so.
    """

    samples: Samples
    covers: tuple[float, float]
    step: float
    is_dated: bool
    is_local: bool = False
    doubt: Doubt | None = None
    notes: tuple[str, ...] = ()
    open_hours: Mapping[str, EitherPass] = field(default_factory=dict)


def joined(parts: list[Series]) -> Series:
    """A tag that is spread over several files, as one series."""
    if len(parts) == 1:
        return parts[0]
    parts = sorted(parts, key=lambda part: part.covers)
    check_comparable(parts)
    times = np.concatenate([part.samples.time for part in parts])
    values = np.concatenate([part.samples.value for part in parts])
    owners = np.repeat(np.arange(len(parts)), [len(part.samples) for part in parts])
    if disagree(times, values, owners):
        raise InputError("its files cover the same time with different values; read them apart")
    return Series(
        Samples.join([part.samples for part in parts]),
        (parts[0].covers[0], max(part.covers[1] for part in parts)),
        parts[0].step,
        parts[0].is_dated,
        parts[0].is_local,
        parts[0].doubt,
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        {note: hour for part in parts for note, hour in part.open_hours.items()},
    )


def settled_by(pv: Series, setpoint: Series) -> Series:
    """The setpoint with its moves in a repeated hour put in the pass where the PV followed."""
    for note, hour in setpoint.open_hours.items():
        if (samples := hour.settled(setpoint.samples, pv.samples)) is not None:
            notes = tuple(_SETTLED if other == note else other for other in setpoint.notes)
            setpoint = replace(setpoint, samples=samples, notes=notes)
    return setpoint


def check_comparable(parts: list[Series]) -> None:
    """Times from different files, or columns, must count from the same origin."""
    if len({part.is_dated for part in parts}) > 1:
        raise InputError("some of its times are dates and some elapsed; export them alike")
    if len({part.is_local for part in parts}) > 1:
        raise InputError("only some of its times state a zone; give the others' with --timezone")
    doubts = [part.doubt for part in parts if part.doubt]
    first, last = max(part.covers[0] for part in parts), min(part.covers[1] for part in parts)
    if doubts and (len(doubts) < len(parts) or first > last):
        raise InputError(f"its parts cannot be lined up: {doubts[0].question}")
