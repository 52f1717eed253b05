"""Which loops have no fresh data, so that a dead feed never passes for a quiet night."""

import numpy as np

from loopmon.config.durations import iso_utc
from loopmon.config.tables import Config
from loopmon.trends.resampling import FEWEST_POINTS
from loopmon.trends.samples import Samples, Signals


def why_stale(config: Config, signals: Signals, window: tuple[float, float]) -> str | None:
    """A signal that is stored on change may rest, so PV and output must both be silent."""
    pv, op = signals.pv, signals.op
    limit = window[1] - config.audit.longest_silence
    for name, samples in (("PV", pv), ("output", op)):
        if not len(samples):
            return f"its {name} has no samples"
        bad_from = _bad_from(samples)
        if bad_from is not None and bad_from < limit:
            return f"its {name} has been bad since {iso_utc(bad_from)} or earlier"
    if _is_stopped(signals):
        return None
    if (last := max(pv.time[-1], op.time[-1])) < limit:
        return f"nothing has arrived since {iso_utc(last)}"
    times = [its.time[np.searchsorted(its.time, window[0]) :] for its in (pv, op)]
    if max(map(len, times)) >= FEWEST_POINTS:
        return None
    count = len(np.union1d(*times))
    return f"the window holds only {count} sample(s) of it" if count < FEWEST_POINTS else None


def is_overdue(config: Config, first_started: float, now: float) -> bool:
    """Whether a window that was first audited then should have moved on by now."""
    return now - first_started > config.audit.stale_after


def _bad_from(samples: Samples) -> float | None:
    """The time of the first sample after the last good one."""
    if samples.take(slice(-1, None)).is_good_number.all():
        return None
    good = np.flatnonzero(samples.is_good_number)
    return float(samples.time[good[-1] + 1 if len(good) else 0])


def _is_stopped(signals: Signals) -> bool:
    running = signals.running
    return running is not None and bool(running.is_good_number[-1] and running.value[-1] == 0)
