"""The setpoint response as it was recorded, with the noise floor and drift taken out."""

from dataclasses import dataclass, replace

import numpy as np

from loopmon.control.arrays import Flags, Floats
from loopmon.control.criteria import StepFigures, overshoot_peaks, step_figures
from loopmon.trends.episodes import Episode
from loopmon.trends.pace import response_samples
from loopmon.trends.quantiles import median
from loopmon.trends.spans import moving_mean
from loopmon.trends.trend import Trend

_AT_REST = 0.15  # of the step: how far from its old setpoint the PV may start
_LONGEST = 40  # response times
_NOISE_BAND = 2.5  # standard deviations
_WORST_PRECISION = 0.15


@dataclass(frozen=True)
class RecordedSteps:
    """Figures of the mean response to `count` clean steps. `precision` is the IAE's relative
    standard error, and swings within `noise_band`, a share of the step, may be noise.
    `repeated_overshoot` is what most of the steps, and at least two, overshot beyond their noise.
    """

    figures: StepFigures
    count: int
    precision: float
    noise_band: float
    repeated_overshoot: float = 0.0

    @property
    def is_precise(self) -> bool:
        return self.figures.iae is not None and self.precision <= _WORST_PRECISION


def recorded_steps(
    trend: Trend, episodes: tuple[Episode, ...], expected_duration: float = 0.0
) -> RecordedSteps | None:
    """None without a clean step. The error is counted until it has sunk into the noise, and for
    at least `expected_duration`, so that a low tail which a model foresees is not lost."""
    steps = [e for e in episodes if e.kind == "setpoint_step" and _starts_at_rest(trend, e)]
    if not steps:
        return None
    pace = int(median([response_samples(trend, step) for step in steps]))
    expected = int(expected_duration / trend.dt)
    steps = [step for step in steps if step.stop - step.at >= 2.5 * pace]
    free = [step for step in steps if trend.saturated[step.at : step.at + 3 * pace].mean() < 0.05]
    steps = free or steps
    error = _mean_error(trend, steps, max(_LONGEST * pace, 2 * expected))
    if len(error) < max(2.5 * pace, 8):
        return None
    width = pace // 8
    smooth = moving_mean(error, width)
    wander = _background(trend, steps, smooth, width, pace)
    band = max(_NOISE_BAND * wander, 0.002)
    settled = _sinks_into(np.abs(smooth) > band, pace)
    end = min(max(int(1.3 * settled), expected, 2 * pace), len(error) - 1)
    # A historian sees a step, on average, half a sample after it was made.
    lead = trend.dt / 2
    figures = step_figures(1 - smooth[: end + 1], trend.dt, floor=band)
    iae = _lobe_areas(error[: end + 1], smooth[: end + 1], band) * trend.dt + lead
    has_ended = abs(smooth[end]) < max(2 * band, 0.05)
    figures = replace(
        figures,
        iae=iae if has_ended else None,
        decay_ratio=figures.decay_ratio if _dies_away(smooth[: end + 1], band) else None,
        rise_time=figures.rise_time and figures.rise_time + lead,
        time_to_90=figures.time_to_90 and figures.time_to_90 + lead,
    )
    drift = _background(trend, steps, moving_mean(error, end // 4), end // 4, pace)
    repeated = _repeated_overshoot(trend, steps, min(end, 6 * pace), width)
    repeated -= band * len(steps) ** 0.5
    return RecordedSteps(figures, len(steps), drift * end * trend.dt / iae, band, repeated)


def _repeated_overshoot(trend: Trend, steps: list[Episode], length: int, width: int) -> float:
    errors = (_mean_error(trend, [step], length) for step in steps)
    sizes = sorted(-float(moving_mean(error, width).min(initial=0.0)) for error in errors)
    return sizes[(len(sizes) - 1) // 2] if len(sizes) > 1 else 0.0


def _dies_away(error: Floats, band: float) -> bool:
    """In ringing the dip between two overshoots is at least as deep as the second is high."""
    peaks, dips = overshoot_peaks(-error, band), overshoot_peaks(error, band)[1:]
    return len(peaks) < 2 or (bool(dips) and dips[0] > 0.8 * peaks[1])


def _starts_at_rest(trend: Trend, step: Episode) -> bool:
    assert trend.sp is not None
    before = slice(max(step.start, step.at - 20), step.at)
    error = (trend.sp[before] - trend.pv[before])[trend.regulating[before]]
    return bool(len(error) and abs(error.mean()) < _AT_REST * abs(step.size))


def _mean_error(trend: Trend, steps: list[Episode], length: int) -> Floats:
    """The error per unit of step, larger steps weighing more, up to the first moment none shows."""
    assert trend.sp is not None
    total, weight = np.zeros(length), np.zeros(length)
    for step in steps:
        span = slice(step.at, min(step.stop, step.at + length))
        error = trend.sp[span] - trend.pv[span]
        known = trend.usable[span] & np.isfinite(error)
        total[: len(error)] += np.where(known, error * step.size, 0.0)
        weight[: len(error)] += known * step.size**2
    count = int(np.argmin(np.append(weight, 0.0) > 0))
    return total[:count] / weight[:count]


def _background(trend: Trend, steps: list[Episode], smooth: Floats, width: int, pace: int) -> float:
    """How much the smoothed mean error wanders without a step: judged late in the response and
    before the steps, whichever is calmer."""
    assert trend.sp is not None
    late = smooth[len(smooth) // 2 : len(smooth) - width]
    sizes = [float(np.sqrt(np.mean(part**2))) for part in np.array_split(late, 2) if len(part)]
    before = []
    for step in steps:
        span = slice(max((step.start + step.at) // 2, step.at - _LONGEST * pace), step.at)
        error = (trend.sp[span] - trend.pv[span])[trend.regulating[span]]
        if len(error) > 6 * width + 10:
            before.append(moving_mean(error, width)[width : len(error) - width])
    if before:
        energy = sum(step.size**2 for step in steps)
        sizes.append(float(np.sqrt(np.mean(np.concatenate(before) ** 2) / energy)))
    return min(sizes, default=0.0)


def _sinks_into(outside: Flags, pace: int) -> int:
    """The last sample outside the noise band before a long calm."""
    beyond = np.flatnonzero(outside)
    if not len(beyond):
        return 0
    calm = np.diff(beyond, append=10 * len(outside)) > 2 * pace
    return int(beyond[np.argmax(calm)])


def _lobe_areas(error: Floats, smooth: Floats, band: float) -> float:
    """The IAE as the sum of each swing's signed area, within which noise cancels."""
    clear = np.flatnonzero(np.abs(smooth) > band / 2)
    turns = np.flatnonzero(np.diff(smooth[clear] > 0))
    area = np.append(0.0, np.cumsum((error[1:] + error[:-1]) / 2))
    edges = [0]
    for before, after in zip(clear[turns], clear[turns + 1], strict=True):
        between = area[before : after + 1] * np.sign(smooth[before])
        edges.append(before + int(np.argmax(between)))
    return float(np.abs(np.diff(area[[*edges, len(area) - 1]])).sum())
