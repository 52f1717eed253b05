"""The data that models are fitted to and judged on: the episodes, at the loop's own pace."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from loopmon.control.arrays import Flags, Floats, Indices
from loopmon.control.pid import Pid
from loopmon.errors import Declined
from loopmon.estimation.causes import action_in_episodes, is_cold_start, outside_causes
from loopmon.estimation.control_error import regulated_error, usual_size
from loopmon.estimation.instruments import Span, response_shapes
from loopmon.estimation.output_repair import restored, without_kicks
from loopmon.estimation.windows import Windows, excitation_windows
from loopmon.trends.episodes import Episode
from loopmon.trends.spans import moving_mean, runs
from loopmon.trends.trend import Trend

_FEWEST_POINTS = 15
_REACH = 5  # response times over which the instruments follow a response
_FINEST_DETAIL = 0.01  # of the PV's movement; no low-order model is right beyond it
_LEAST_BLUR = 0.001  # of the same; keeps noise-free data from promising endless precision


@dataclass(frozen=True, eq=False)
class Stretches:
    """Stretches of a trend laid end to end, `block` samples to a point.

    Stretch i holds the points `slices[i]` and begins at sample `origins[i]`; `settling[i]` says
    that it need not begin at rest, and `pv` is measured from `pv_levels[i]`. The output, less its
    starting value, is `op` at each point and moves by `op_change` up to the next.

    `unknown_moves` are moves of the output whose size the log does not show: derivative kicks,
    and the steps before `cold_starts`, the first points of stretches that begin with the PV still
    answering a manual move. `floor` is the size of PV detail that a fit should not chase, and
    `blur` that which the log cannot vouch for. `action` is the sign that the controller takes the
    process gain to have, or 0 if the data does not show it. `kinds` are those of the episodes.

    `op_levels` are the output's starting values, `steps` the points at which the loop was stepped,
    and `upsets` those at which other loops' steps arrive. With `is_reaction` the excitation is a
    master's output, which may answer this loop. `wander` is the usual size of the control error,
    against that of the setpoint steps. A setpoint that `is_wandering` counts with all its moves.
    """

    dt: float
    block: int
    response_time: float
    origins: Indices
    bounds: Indices
    slices: tuple[slice, ...]
    settling: tuple[bool, ...]
    cold_starts: tuple[int, ...]
    pv_levels: Floats
    pv: Floats
    op: Floats
    op_change: Floats
    valid: Flags
    excited: Flags
    instruments: Floats
    unknown_moves: tuple[Floats, ...]
    floor: float
    blur: float
    action: int
    kinds: frozenset[str]
    op_levels: Floats
    upsets: tuple[int, ...]
    is_reaction: bool
    steps: tuple[int, ...]
    wander: float
    is_wandering: bool

    @cached_property
    def span(self) -> Span:
        """That of the instruments: `span.basis_without(rows)` is an orthonormal basis for them."""
        return Span(self.instruments)


@lru_cache(maxsize=1)
def stretches_of(trend: Trend, episodes: tuple[Episode, ...], listed: Pid | None) -> Stretches:
    """Raises Declined where there is nothing to fit."""
    if not episodes:
        raise Declined("nothing outside the loop moved it: no setpoint change, bump or relay test")
    windows = excitation_windows(trend, episodes)
    pace, block = windows.pace, windows.block
    repaired_op, kicks = without_kicks(trend, restored(trend, listed), windows.episodes, listed)
    spans = _spans(trend, repaired_op, windows)
    samples = np.concatenate([np.empty(0, np.intp), *(np.arange(*span) for span in spans)])
    bounds = np.cumsum([0, *((stop - start) // block for start, stop in spans)])
    slices = tuple(slice(*pair) for pair in pairwise(bounds.tolist()))

    def averaged(values: Floats | Flags) -> Floats:
        taken: Floats = values[samples].astype(float)
        return taken.reshape(-1, block) @ np.ones(block) / block if block > 1 else taken

    valid = averaged(np.isfinite(trend.pv) & ~trend.frozen) == 1
    causes = [cause for cause in map(averaged, outside_causes(trend, episodes)) if cause.any()]
    is_reaction = any(episode.is_from_master and not episode.causes for episode in episodes)
    if is_reaction:  # nothing is from outside, but the output's past cannot foresee the noise
        moves = np.diff(averaged(repaired_op), prepend=np.nan)
        moves[bounds[:-1]] = 0.0
        causes = [np.append(0.0, moves[:-1])]
    cold_starts: tuple[int, ...] = ()
    for part, (start, _) in zip(slices, spans, strict=True):
        if any(episode.at + 1 < start < episode.stop for episode in episodes):
            valid[part][: pace // block + 1] = False  # it still answers moves from before
        elif start != episodes[0].at and is_cold_start(trend, start, windows):
            cold_starts += (part.start,)
    if valid.sum() < _FEWEST_POINTS or not causes:
        raise Declined("too few good samples follow the excitation")
    if cold_starts:
        causes.append(np.isin(np.arange(len(valid)), cold_starts).astype(float))
    unknown_moves = [
        (np.repeat(bounds[:-1], np.diff(bounds)) == start) * 1.0 for start in cold_starts
    ]
    if kicks[samples].any():
        unknown_moves.append(averaged(kicks))
    pv, op = averaged(trend.pv), averaged(repaired_op)
    op_change = np.diff(op, append=op[-1])
    op_change[bounds[1:] - 1] = 0.0
    lead_ins = [_lead_in(episodes, *span) for span in spans]
    pv_levels = np.nan_to_num([pv[part][np.argmax(valid[part])] for part in slices])
    op_levels = np.array(
        [
            repaired_op[first.start : first.stop].mean() if first else op[part][0]
            for part, first in zip(slices, lead_ins, strict=True)
        ]
    )
    interpolated = 1 - float(trend.pv_stored[samples].mean())
    blur = max(_LEAST_BLUR * windows.swing, 0.5 * trend.noise * (interpolated / block) ** 0.5)
    reach = _REACH * pace // block + 10
    return Stretches(
        dt=trend.dt * block,
        block=block,
        response_time=pace * trend.dt,
        origins=np.array([start for start, _ in spans]),
        bounds=bounds,
        slices=slices,
        settling=tuple(not 0 < len(lead_in) < pace for lead_in in lead_ins),
        cold_starts=cold_starts,
        pv_levels=pv_levels,
        pv=np.where(valid, pv - np.repeat(pv_levels, np.diff(bounds)), 0.0),
        op=op - np.repeat(op_levels, np.diff(bounds)),
        op_change=op_change,
        valid=valid,
        excited=valid & (averaged(windows.excited) > 0),
        instruments=np.vstack([response_shapes(changes, reach, valid) for changes in causes]),
        unknown_moves=tuple(unknown_moves),
        floor=max(_FINEST_DETAIL * windows.swing, blur),
        blur=blur,
        action=action_in_episodes(trend, windows),
        kinds=frozenset(episode.kind for episode in windows.episodes),
        op_levels=op_levels,
        upsets=_points([at for episode in episodes for at in episode.upsets], samples, block),
        is_reaction=is_reaction,
        is_wandering=any(e.kind == "setpoint_move" and not e.causes for e in episodes),
        wander=_wander(trend, windows),
        steps=_points([e.at for e in episodes if e.is_step], samples, block),
    )


def _wander(trend: Trend, windows: Windows) -> float:
    if trend.sp is None or any(episode.kind != "setpoint_step" for episode in windows.episodes):
        return 0.0
    usual = usual_size(moving_mean(regulated_error(trend), windows.pace // 8))
    return float(usual / np.linalg.norm([step.size for step in windows.episodes]))


def _points(wanted: list[int], samples: Indices, block: int) -> tuple[int, ...]:
    places = samples.searchsorted(wanted).tolist()
    found = (
        k for k, at in zip(places, wanted, strict=True) if k < len(samples) and samples[k] == at
    )
    return tuple(sorted({k // block for k in found}))


def _spans(trend: Trend, op: Floats, windows: Windows) -> list[tuple[int, int]]:
    """Whole blocks of samples in which the output is known. What is left of a step's response
    after a gap in the output is dropped, since the process's state there is unknown."""
    spans = []
    for start, stop in runs(windows.wanted & np.isfinite(op), _FEWEST_POINTS * windows.block):
        is_caused = any(
            e.at < stop and (_sees_step(op, start, e) if e.is_step else start < e.stop)
            for e in windows.episodes
        )
        if (
            is_caused
            and (windows.excited & np.isfinite(trend.pv))[start:stop].sum() >= 5 * windows.block
        ):
            spans.append((start, start + (stop - start) // windows.block * windows.block))
    return spans


def _sees_step(op: Floats, start: int, step: Episode) -> bool:
    return start < step.at or (start == step.at and bool(np.isfinite(op[step.start : start]).all()))


def _lead_in(episodes: tuple[Episode, ...], start: int, stop: int) -> range:
    """The samples in which a stretch waits for its first step; none if it begins in mid-movement.
    Those of a test that began almost at once are too few for a point, and lie before the
    stretch."""
    for episode in episodes:
        if episode.is_step and episode.start <= start <= episode.at < stop:
            if episode.at == start:
                return range(episode.start, start) if episode is episodes[0] else range(0)
            is_at_rest = episode is episodes[0] or episode.start < start
            return range(start, episode.at) if is_at_rest else range(0)
    return range(0)


def from_rest(values: Floats, bounds: Indices) -> Floats:
    """Each stretch measured from its first point."""
    return values - np.repeat(values[bounds[:-1]], np.diff(bounds))
