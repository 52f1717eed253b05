"""Samples as a historian stored them, before any resampling."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopmon.control.arrays import Flags, Floats, Indices

_ABSURD = 1e30  # some interfaces write the largest float for "no value"


class Quality(IntEnum):
    """Only GOOD samples are analysed."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2


@dataclass(frozen=True, eq=False)
class Samples:
    """One tag's samples in time order. A moment at which nothing was stored has no entry.

    `time` is seconds since 1970 UTC, or elapsed seconds. `value` is NaN where the sample is no
    number; `text` then holds what it was (a mode word, "I/O Timeout"), and None elsewhere. A mode
    word is of GOOD quality; status text is BAD.
    """

    time: Floats
    value: Floats
    quality: NDArray[np.uint8]
    text: NDArray[np.object_] | None = None

    @classmethod
    def of(
        cls,
        time: ArrayLike,
        value: ArrayLike,
        quality: ArrayLike | None = None,
        text: ArrayLike | None = None,
    ) -> Self:
        """Sort by time and keep the last of samples that share one.

        Without `quality`, a sample is BAD when it has neither a finite number nor text.
        """
        times, values = np.asarray(time, np.float64), np.asarray(value, np.float64)
        texts = None if text is None else np.asarray(text, object)
        if quality is None:
            known = np.isfinite(values)
            if texts is not None:
                known |= texts.astype(bool)
            quality = np.where(known, Quality.GOOD.value, Quality.BAD.value)
        samples = cls(times, values, np.asarray(quality, np.uint8), texts)
        if (times[1:] > times[:-1]).all():
            return samples
        order = np.argsort(times, kind="stable")
        return samples.take(order[np.diff(times[order], append=np.inf) > 0])

    @classmethod
    def join(cls, parts: "list[Samples]") -> Self:
        """All of `parts` as one; a later part wins where times coincide."""
        text = None
        if any(part.text is not None for part in parts):
            text = np.concatenate(
                [np.full(len(p), None, object) if p.text is None else p.text for p in parts]
            )
        return cls.of(
            np.concatenate([np.empty(0), *(part.time for part in parts)]),
            np.concatenate([np.empty(0), *(part.value for part in parts)]),
            np.concatenate([np.empty(0, np.uint8), *(part.quality for part in parts)]),
            text,
        )

    def __len__(self) -> int:
        return len(self.time)

    @property
    def is_good_number(self) -> Flags:
        good: Flags = (self.quality == Quality.GOOD.value) & np.isfinite(self.value)
        return good

    @property
    def is_reading(self) -> Flags:
        """A good number that an instrument could have given."""
        good: Flags = (self.quality == Quality.GOOD.value) & (np.abs(self.value) < _ABSURD)
        return good

    def take(self, which: Flags | Indices | slice) -> Self:
        text = None if self.text is None else self.text[which]
        return type(self)(self.time[which], self.value[which], self.quality[which], text)


@dataclass(frozen=True, eq=False)
class Signals:
    """One loop's samples.

    `is_dated` is false for elapsed times. `window` is the period to audit, where samples reach
    beyond it to give a quiet tag its value; by default it is all that they cover. `notes` say
    what the reader assumed or set aside, and reach the user as `bad_data` findings. `running`
    is zero while the unit is down. `settings` holds the kc, ti and td tags, in the units of the
    loop's system.
    """

    pv: Samples
    op: Samples
    sp: Samples | None = None
    mode: Samples | None = None
    dv: Samples | None = None
    is_dated: bool = True
    window: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()
    running: Samples | None = None
    settings: Mapping[str, Samples] = field(default_factory=dict)
