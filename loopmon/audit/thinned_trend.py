"""The thinned trend kept with a result, from which its report can be rebuilt at any time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from loopmon.api import Case, Episode
from loopmon.control.arrays import Flags, Floats, Indices, compiled
from loopmon.estimation.prediction import model_over_data
from loopmon.trends.spans import level_starts, runs

_BUCKETS = 700  # each keeps its lowest and its highest sample
_EPISODE_SHARE = 0.5  # of the buckets, spent on the episodes beyond their fair share
_CYCLES_SHOWN = 8
_CYCLE_POINTS = 600
_MOST_SPELLS = 200


@dataclass(frozen=True, eq=False)
class Trace:
    """Chosen samples of a signal: their places on the trend's grid, and NaN for a gap."""

    index: NDArray[np.uint32]
    value: NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Cycles:
    """A few periods of an oscillation at even spacing, for the PV-output plot."""

    pv: Trace
    op: Trace
    sp: Trace | None = None


@dataclass(frozen=True, eq=False)
class ThinnedTrend:
    """`count` samples, every `dt` seconds from `start`, thinned so that every peak remains.

    `modelled` is the model's PV for the recorded output, within the episodes. The spells are
    the (start, stop) places at which the controller did and did not drive the output.
    """

    start: float
    dt: float
    count: int
    pv: Trace
    op: Trace
    sp: Trace | None = None
    dv: Trace | None = None
    modelled: Trace | None = None
    closed_spells: tuple[tuple[int, int], ...] = ()
    open_spells: tuple[tuple[int, int], ...] = ()
    mode_is_known: bool = False
    cycles: Cycles | None = None


def thin_trend(case: Case) -> ThinnedTrend:
    """Call this last: it shows the model and the oscillation that the case has by then."""
    trend = case.trend
    buckets = _bucket_starts(len(trend), case.episodes)
    modelled = None
    if case.model and case.episodes:
        modelled = model_over_data(case.model.process, trend, case.episodes, case.loop.settings)
    return ThinnedTrend(
        trend.start,
        trend.dt,
        len(trend),
        pv=thin(trend.pv, buckets),
        op=thin(trend.op, buckets),
        sp=None if trend.sp is None else thin(trend.sp, buckets),
        dv=None if trend.dv is None else thin(trend.dv, buckets),
        modelled=None if modelled is None else thin(modelled, buckets[::2]),
        closed_spells=_longest_spells(trend.closed & trend.recorded),
        open_spells=_longest_spells(~trend.closed & trend.recorded),
        mode_is_known=trend.mode_is_known,
        cycles=_cycles(case),
    )


def _longest_spells(mask: Flags) -> tuple[tuple[int, int], ...]:
    return tuple(sorted(sorted(runs(mask), key=lambda run: run[0] - run[1])[:_MOST_SPELLS]))


def _bucket_starts(count: int, episodes: tuple[Episode, ...]) -> Indices:
    """Buckets are narrowest just after each excitation begins, where the response is."""
    attention = np.zeros(count)
    for episode in episodes:
        age = np.arange(episode.stop - episode.at)
        attention[episode.at : episode.stop] = 1 / (age + 60 + len(age) / 200)
    density = np.full(count, (1 - _EPISODE_SHARE) / count)
    if episodes:
        density += _EPISODE_SHARE * attention / attention.sum()
    reach = np.cumsum(density)
    starts: Indices = reach.searchsorted(np.arange(_BUCKETS) * (reach[-1] / _BUCKETS))
    return starts[level_starts(starts)[:-1]]


def thin(values: Floats, buckets: Indices) -> Trace:
    """Every corner where those are few, and else each bucket's extremes and first gap."""
    is_gap = np.isnan(values)
    changes = (values[1:] != values[:-1]) & ~(is_gap[1:] & is_gap[:-1])
    kept = np.ones(len(values), bool)
    kept[1:-1] = changes[1:] | changes[:-1]
    if np.count_nonzero(kept) > 2 * len(buckets):
        kept[1:-1] = False
        _keep_extremes(np.array(values, float), np.append(buckets, len(values)), kept)
    return _trace(values, kept.nonzero()[0])


@compiled
def _keep_extremes(values: Floats, edges: Indices, kept: Flags) -> None:
    for bucket in range(len(edges) - 1):
        low, high, lowest, highest, gap = np.inf, -np.inf, -1, -1, -1
        for k in range(edges[bucket], edges[bucket + 1]):
            value = values[k]
            lowest, low = (k, value) if value < low else (lowest, low)
            highest, high = (k, value) if value > high else (highest, high)
            gap = k if gap < 0 and np.isnan(value) else gap
        kept[lowest] = kept[highest] = kept[gap] = True  # the last sample is kept in any case


def _trace(values: Floats, places: Indices) -> Trace:
    limit = np.finfo(np.float32).max
    return Trace(places.astype(np.uint32), values[places].clip(-limit, limit).astype(np.float32))


def _cycles(case: Case) -> Cycles | None:
    trend = case.trend
    cycling = [f for f in case.findings if f.topic == "stiction" or "period" in f.evidence]
    if not cycling:
        return None
    clean = trend.usable.copy()
    spans = next((finding.spans for finding in cycling if finding.spans), ())
    if spans:
        begin, end = max(spans, key=lambda span: span[1] - span[0])
        time = trend.start + trend.elapsed
        clean &= (time >= begin) & (time < end)
    for episode in case.episodes:
        if episode.kind == "setpoint_step":
            clean[episode.at] = False
    start, stop = max(runs(clean), key=lambda run: run[1] - run[0], default=(0, 0))
    periods = (f.evidence.get("period") or f.evidence.get("swing_period") for f in cycling)
    period = next(filter(None, periods), np.nan)
    wanted = _CYCLES_SHOWN * period / trend.dt if period > 0 else _CYCLE_POINTS
    start = int(max(start, stop - wanted))
    places = np.arange(start, stop, (stop - start) // _CYCLE_POINTS + 1)
    if len(places) < 8:
        return None
    sp = None if trend.sp is None else _trace(trend.sp, places)
    return Cycles(_trace(trend.pv, places), _trace(trend.op, places), sp)
