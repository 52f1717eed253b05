"""From a bump in manual to a reaction curve: baseline, drift, final value and noise."""

import math
from dataclasses import dataclass, replace

import numpy as np

from loopmon.control.arrays import Floats
from loopmon.errors import Declined
from loopmon.estimation.reaction.curve import ReactionCurve
from loopmon.estimation.reaction.once import once_per_case
from loopmon.estimation.reaction.smoothing import (
    block_means,
    bridged,
    noise_at_scale,
    smoothed,
    trend_line,
)
from loopmon.trends.episodes import Episode
from loopmon.trends.pace import response_samples
from loopmon.trends.quality import noise_level
from loopmon.trends.spans import runs
from loopmon.trends.trend import Trend

_MOST_BUMPS = 4
_POINTS_PER_RISE = 100  # finer data is averaged down to this
_RISES_TO_SETTLE, _RISES_TO_RING_OUT = 8, 40
_FINAL_PART = 0.35  # of the curve: where the final value is read
# These are shares of the response.
_SETTLED, _NEARLY_SETTLED = 0.02, 0.07  # movement across the final part
_AT_REST = 0.1  # movement of the baseline in one response time
_WORST_NOISE = 0.08  # after smoothing, or of the baseline's mean


@dataclass(frozen=True, eq=False)
class _StepRecord:
    """The PV `before` and `after` the step, less its baseline. `rise` is the number of points
    from 25 to 75% of the response, and `pace` the number from the step to 63%."""

    before: Floats
    after: Floats
    rise: int
    pace: int

    @property
    def final_part(self) -> Floats:
        return self.after[-max(int(_FINAL_PART * len(self.after)), 3) :]

    @property
    def height(self) -> float:
        return float(self.final_part.mean())

    @property
    def noise(self) -> float:
        return noise_at_scale(trend_line(self.final_part)[1], self.rise // 4)

    @property
    def unrest(self) -> float:
        """The movement across the final part that noise does not explain."""
        final = self.final_part
        thirds = block_means(final, len(final) // 3)
        moved = 1.5 * float(np.ptp(thirds)) - 3 * self.noise * math.sqrt(12 / len(final))
        swung = float(np.ptp(block_means(final, min(self.rise, len(final)))))
        swung -= 6 * self.noise / math.sqrt(min(self.rise, len(final)))
        return max(moved, swung / 2) / abs(self.height) if self.height else math.inf


@once_per_case
def reaction_curve(trend: Trend, episodes: tuple[Episode, ...]) -> ReactionCurve:
    """The curve of the largest bump that gives one."""
    bumps = sorted(
        (e for e in episodes if e.kind == "bump"), key=lambda e: (-round(abs(e.size), 6), e.at)
    )
    reasons = []
    for bump in bumps[:_MOST_BUMPS]:
        try:
            return _curve_of(trend, bump)
        except Declined as reason:
            reasons.append(str(reason))
    raise Declined(reasons[0] if reasons else "there is no step of the output in manual")


def _curve_of(trend: Trend, bump: Episode) -> ReactionCurve:
    record = _until_settled(_record_of(trend, bump))
    _require_rest(record)
    _require_samples(trend, bump, record)
    block = max(record.rise // _POINTS_PER_RISE, 1)
    points = block_means(record.after, block)
    time = np.arange(len(points)) * block + (block - 1) / 2 - _step_at(trend, bump, record)
    time *= trend.dt
    height, unseen_area = _final_value(record)
    noise = record.noise / abs(height) / math.sqrt(block)
    smooth = smoothed(points / height, noise, 0.6 * record.rise / block)
    if max(smooth.noise, noise * math.sqrt(block / len(record.before))) > _WORST_NOISE:
        raise Declined("the response to the step is lost in the noise; make a larger step")
    area = float(time[0] + np.trapezoid(1 - points / height, time)) + unseen_area * trend.dt
    return ReactionCurve(time, points / height, smooth, height / bump.size, noise, area)


def _record_of(trend: Trend, bump: Episode) -> _StepRecord:
    usable = trend.usable[bump.at : bump.stop]
    after = bridged(trend.pv[bump.at : bump.stop], usable)[: np.flatnonzero(usable)[-1] + 1]
    pace = response_samples(trend, bump)
    # The earlier part of a rest may still hold the end of the previous response.
    rested = (bump.at - bump.start) // (2 if bump.start else 1)
    window = slice(bump.at - max(min(rested, max(3 * pace, 30)), 1), bump.at)
    if not trend.usable[window].any():
        raise Declined("there is no good sample just before the step to serve as a baseline")
    before = bridged(trend.pv[window], trend.usable[window])
    before, after = before - before.mean(), after - before.mean()
    early = after[: 10 * pace + 10]
    height = float(np.median(early[len(early) // 2 :]))
    if abs(height) <= 2 * noise_level(early):
        raise Declined("the PV shows no lasting response to the step beyond its noise")
    share = early / height
    share = share[: 2 * int(np.argmax(share >= 1)) + 1]
    low, lagged, high = (int((np.sort(share) < level).sum()) for level in (0.25, 0.63, 0.75))
    return _StepRecord(before, after, max(high - low, 1), max(lagged, 1))


def _until_settled(whole: _StepRecord) -> _StepRecord:
    """The curve ends soon after it has settled: later movement is drift or a far slower effect."""
    length = whole.pace + _RISES_TO_SETTLE * whole.rise + 10
    first = replace(whole, after=whole.after[:length])
    peak = np.max(block_means(first.after * np.sign(first.height), max(whole.rise // 2, 1)))
    if peak > 1.03 * abs(first.height) + 4 * first.noise / math.sqrt(max(whole.rise // 2, 1)):
        length = whole.pace + _RISES_TO_RING_OUT * whole.rise
    while True:
        record = _without_drift(replace(whole, after=whole.after[:length]))
        is_all = length >= len(whole.after)
        if record.unrest <= (_NEARLY_SETTLED if is_all else _SETTLED):
            break
        if is_all:
            raise Declined(
                "the PV had not settled when the step ended: the test was cut short, a load "
                "moved it, or the process integrates"
            )
        length *= 2
    if len(record.after) < record.pace + 2 * record.rise:
        raise Declined("the step ended too soon to show the final value")
    return record


def _without_drift(record: _StepRecord) -> _StepRecord:
    """A slope is drift only if the PV has it both before the step and after it has settled."""
    count = len(record.before)
    (early, scatter), (late, _) = trend_line(record.before), trend_line(record.final_part)
    noise = max(noise_at_scale(scatter, record.rise // 4), record.noise)
    if count < 10 or abs(early) <= 3 * noise * math.sqrt(12 / count**3):
        return record
    if not 0.5 < late / early < 2:
        return record
    weight = count**3 / (count**3 + len(record.final_part) ** 3)
    ramp = np.arange(count + len(record.after)) - (count - 1) / 2
    ramp *= weight * early + (1 - weight) * late
    return replace(record, before=record.before - ramp[:count], after=record.after - ramp[count:])


def _require_rest(record: _StepRecord) -> None:
    count = len(record.before)
    slope = abs(trend_line(record.before)[0]) - 3 * record.noise * math.sqrt(12 / count**3)
    if slope * min(record.pace, 3 * count) > _AT_REST * abs(record.height):
        raise Declined("the PV was still moving when the step was made")


def _require_samples(trend: Trend, bump: Episode, record: _StepRecord) -> None:
    if record.rise < 3:
        raise Declined("the PV rises within a sample or two: it is logged too slowly")
    missing = ~trend.usable[bump.at : bump.at + len(record.after)]
    during_rise = missing[: record.pace + 2 * record.rise]
    if missing.mean() > 0.3 or runs(during_rise, max(record.rise // 3, 2)):
        raise Declined("too many samples of the response are bad or missing")


def _step_at(trend: Trend, bump: Episode, record: _StepRecord) -> float:
    """The middle of the output's move, in samples after `bump.at`."""
    op = trend.op[bump.at : bump.at + len(record.after)]
    to_go = np.nan_to_num(op[np.isfinite(op)][-1] - op) / bump.size
    if np.count_nonzero(np.abs(to_go) > 0.05) > max(record.rise / 4, 2):
        raise Declined("the output was ramped, not stepped")
    # A mode tag shows a historian, which sees a step made at any moment of the interval. A test rig
    # or a printed table steps on a sample.
    return float(to_go.sum()) - (0.5 if trend.mode_is_known else 0.0)


def _final_value(record: _StepRecord) -> tuple[float, float]:
    """The final value, and the area in points that lies beyond the record.

    A response that is still creeping up is continued by the exponential that it follows from 70
    to 90%, but no further than its last slope would carry it.
    """
    height, area, count = record.height, 0.0, len(record.after)
    ordered = np.sort(record.after / height)
    ages = np.arange(count - len(record.final_part), count)
    creep = max(trend_line(record.final_part)[0] / record.height, 0.0)
    for _ in range(4):
        at_70, at_90 = np.searchsorted(ordered, np.array([0.7, 0.9]) * height / record.height)
        lag = max(min(at_90 - at_70, 1.2 * record.rise), 1) / math.log(3)
        left = 0.1 * np.exp(np.minimum(at_90 - ages, 0) / lag)
        to_go = min(float(left.mean()), creep * lag)
        height = record.height / (1 - to_go)
        area = float(left[-1] * lag * to_go / left.mean()) if to_go else 0.0
    return height, area
