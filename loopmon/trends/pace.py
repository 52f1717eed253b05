"""How quickly a loop answers, read off the data without a model."""

import numpy as np

from loopmon.control.arrays import Floats
from loopmon.trends.episodes import Episode
from loopmon.trends.filters import lagged
from loopmon.trends.once import once_per_trend
from loopmon.trends.quantiles import median, quantile
from loopmon.trends.spans import level_starts
from loopmon.trends.trend import Trend

_ONE_LAG = 0.63
_ENOUGH_EPISODES = 12


@once_per_trend
def response_samples(trend: Trend, episode: Episode) -> int:
    """Roughly how many samples the PV takes to cover 63% of its way; at least 1."""
    pv = _filled(trend.pv[episode.at : episode.stop])
    if episode.kind == "relay":
        return max(int(median(np.diff(level_starts(trend.op[episode.at : episode.stop])))), 1)
    if episode.kind == "setpoint_move":
        assert trend.sp is not None
        return _lag_behind(_filled(trend.sp[episode.at : episode.stop]), pv)
    before = trend.pv[max(episode.start, episode.at - 10) : episode.at]
    before = before[np.isfinite(before)]
    change = pv - (median(before) if len(before) else pv[0])
    # A bump's final value is unknown, and drift may carry the PV further much later.
    way = episode.size if episode.is_closed_loop else _plateau(change)
    covered = change * np.sign(way) / (abs(way) or 1.0)
    if covered.max() < _ONE_LAG:
        covered = covered / (covered.max() or 1.0)
    return int(np.argmax(covered >= _ONE_LAG)) + 1


@once_per_trend
def is_logged_too_slowly(trend: Trend, episodes: tuple[Episode, ...]) -> bool:
    """Whether the PV's answer is mostly over by the second sample, which hides its dynamics."""
    paces = [response_samples(trend, episode) for episode in episodes[:_ENOUGH_EPISODES]]
    return bool(paces) and median(paces) <= 2


def _filled(values: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(values))
    if len(known) == len(values):
        return values
    return np.interp(np.arange(len(values)), known, values[known])


def _plateau(change: Floats) -> float:
    return float(change[np.argmax(np.abs(change) >= quantile(np.abs(change), 0.8))])


def _lag_behind(sp: Floats, pv: Floats) -> int:
    """The shift or the lag that best lays the setpoint over the PV. Only a lag can where the
    setpoint is noisy."""
    times = np.unique(np.geomspace(1, max(len(sp) / 4, 2), 24).astype(int))
    stride = max(len(sp) // 5000, 1)
    shifted = [np.var(pv[time::stride] - sp[:-time:stride]) for time in times]
    filtered = [np.var(pv[::stride] - lagged(sp - pv[0], float(time))[::stride]) for time in times]
    return int(times[np.argmin(np.minimum(shifted, filtered))])
