"""Tools for plugins that work on plain arrays: types, masks, noise and smoothing."""

from loopmon.control.arrays import Complexes, Flags, Floats, Indices, compiled
from loopmon.estimation.reaction.smoothing import (
    Smoothed,
    Turn,
    block_means,
    bridged,
    noise_at_scale,
    smoothed,
    swings,
    trend_line,
    turn_near,
)
from loopmon.trends.filters import lagged
from loopmon.trends.quality import noise_level, resolution
from loopmon.trends.quantiles import median, quantile, quantiles
from loopmon.trends.spans import level_starts, moving_mean, runs

__all__ = [
    "Complexes",
    "Flags",
    "Floats",
    "Indices",
    "Smoothed",
    "Turn",
    "block_means",
    "bridged",
    "compiled",
    "lagged",
    "level_starts",
    "median",
    "moving_mean",
    "noise_at_scale",
    "noise_level",
    "quantile",
    "quantiles",
    "resolution",
    "runs",
    "smoothed",
    "swings",
    "trend_line",
    "turn_near",
]
