"""The few samples of a quiet tag that may belong to either pass of the hour that is repeated."""

from dataclasses import dataclass, replace

import numpy as np

from loopmon.trends.samples import Quality, Samples

_MOST_TRIED = 500
_CLEARLY = 0.25  # of the error that one misplaced sample would cause


@dataclass(frozen=True, eq=False)
class EitherPass:
    """`samples` have the times of the first pass, and the second is `shift` seconds later."""

    samples: Samples
    shift: float

    def masked(self, tag: Samples) -> Samples:
        """The tag as unknown from the earliest that they can be, until the latest."""
        opening = Samples.of(self.samples.time[:1], [np.nan], [Quality.BAD])
        closing = self._placed(0).take(slice(-1, None))
        return Samples.join([self._outside(tag), opening, closing])

    def settled(self, setpoint: Samples, pv: Samples) -> Samples | None:
        """The setpoint with these samples where the PV followed them. None if it does not show."""
        rest, count = self._outside(setpoint), len(self.samples)
        pv = pv.take(pv.is_good_number & (pv.time >= self._start) & (pv.time <= self._end))
        if not len(pv) or count > _MOST_TRIED or not (rest.time < self._start).any():
            return None
        tried = [Samples.join([rest, self._placed(early)]) for early in range(count + 1)]
        held = [one.value[np.searchsorted(one.time, pv.time, "right") - 1] for one in tried]
        errors = np.array([np.abs(pv.value - values).sum() for values in held])
        best = int(np.argmin(errors))
        apart = np.array([np.abs(held[best] - values).sum() for values in held])
        is_clear = (errors - errors[best] >= _CLEARLY * apart).all()
        return tried[best] if is_clear else None

    @property
    def _start(self) -> float:
        return float(self.samples.time[0])

    @property
    def _end(self) -> float:
        return float(self.samples.time[-1]) + self.shift

    def _placed(self, early: int) -> Samples:
        """With that many in the first pass, and the rest in the second."""
        is_late = np.arange(len(self.samples)) >= early
        return replace(self.samples, time=self.samples.time + self.shift * is_late)

    def _outside(self, tag: Samples) -> Samples:
        return tag.take((tag.time < self._start) | (tag.time > self._end))
