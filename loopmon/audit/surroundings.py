"""What the loop list and the other loops add to a loop's own trend."""

from dataclasses import replace

import numpy as np

from loopmon.control.arrays import Floats, compiled
from loopmon.plant.neighbours import Neighbours
from loopmon.trends.episodes import Episode
from loopmon.trends.trend import Trend


def with_setpoint_ramp(trend: Trend, rate: float) -> Trend:
    """With the setpoint that the controller works to, where the log may hold its target."""
    if trend.sp is None or not (np.abs(np.diff(trend.sp)) > 1.5 * rate * trend.dt).any():
        return trend
    return replace(trend, sp=_rate_limited(trend.sp, rate * trend.dt))


def with_upsets_and_master(
    episodes: tuple[Episode, ...], trend: Trend, neighbours: Neighbours
) -> tuple[Episode, ...]:
    """Each episode with the other loops' steps that fell in it, and marked if a master made it."""

    def within(episode: Episode, times: tuple[float, ...]) -> tuple[int, ...]:
        samples = (round((time - trend.start) / trend.dt) for time in times)
        return tuple(sample for sample in samples if episode.start <= sample < episode.stop)

    return tuple(
        replace(
            episode,
            upsets=within(episode, neighbours.upsets),
            is_from_master=neighbours.master is not None and episode.kind == "setpoint_move",
        )
        for episode in episodes
    )


def by_master_steps(
    episodes: tuple[Episode, ...], trend: Trend, neighbours: Neighbours
) -> tuple[Episode, ...]:
    """The episodes in which the master's own setpoint was stepped, with only that as the cause."""
    samples = [round((time - trend.start) / trend.dt) for time in neighbours.master_steps]
    narrowed = (
        replace(episode, causes=tuple(k for k in samples if episode.at <= k < episode.stop))
        for episode in episodes
        if episode.is_from_master
    )
    return tuple(episode for episode in narrowed if episode.causes)


@compiled
def _rate_limited(target: Floats, most: float) -> Floats:
    working, value = target.copy(), np.nan
    for k in range(len(target)):
        if np.isfinite(target[k]):
            value = min(max(target[k], value - most), value + most) if value == value else target[k]
            working[k] = value
    return working
