"""Figures of merit of a step response."""

import math
from dataclasses import dataclass

import numpy as np

from loopmon.control import kernels
from loopmon.control.arrays import Floats, compiled

SETTLING_BAND = 0.05


@dataclass(frozen=True)
class StepFigures:
    """Figures of a response to a unit step; times run from the step, dead time included.

    The integrals are None where an offset makes them endless. `rise_time` ends at the first
    crossing of the new setpoint, and `time_to_90` places a response that never crosses.
    `overshoot` is a share of the step, `decay_ratio` is the second overshoot over the first,
    and `settling_time` ends when the PV stays within 5% of its final value.
    """

    iae: float | None
    ise: float | None
    itae: float | None
    rise_time: float | None
    time_to_90: float | None
    overshoot: float
    decay_ratio: float | None
    settling_time: float | None
    offset: float = 0.0


def step_figures(
    pv: Floats, dt: float, final: float = 1.0, net_area: float = math.nan, floor: float = 1e-3
) -> StepFigures:
    """Measure a response that starts at 0 with the step, aims at 1 and ends at `final`.

    `net_area` is the signed area of the error to infinite time, where theory gives it: a slow
    tail beyond the record is then counted. Swings smaller than `floor` are taken as noise.
    """
    iae = ise = itae = None
    if abs(1 - final) < 1e-9:
        iae, ise, itae = kernels.error_integrals(pv, 1.0, dt, net_area)
    peaks, highest = overshoot_peaks(pv - final, floor), float(pv.max())
    if len(peaks) > 1 and peaks[0] < peaks[1] / 2 and peaks[1] == max(peaks):
        del peaks[0]  # a graze on the way up, as after a derivative kick, is not the first swing
    outside = (np.abs(pv - final) > SETTLING_BAND * abs(final)).nonzero()[0]
    settled_at = outside[-1] + 1 if len(outside) else 0
    return StepFigures(
        iae,
        ise,
        itae,
        rise_time=first_crossing(pv, 1.0, dt) if highest > 1 + floor else None,
        time_to_90=first_crossing(pv, 0.9, dt),
        overshoot=max(highest - 1, 0.0),
        decay_ratio=peaks[1] / peaks[0] if len(peaks) > 1 else 0.0 if peaks else None,
        settling_time=float(settled_at * dt) if settled_at < len(pv) else None,
        offset=1 - final,
    )


def first_crossing(values: Floats, level: float, dt: float) -> float | None:
    """When `values` first reach `level` from below, interpolated between samples."""
    k = int((values >= level).argmax())
    if not values[k] >= level:
        return None
    if k == 0:
        return 0.0
    return float((k - (values[k] - level) / (values[k] - values[k - 1])) * dt)


def overshoot_peaks(deviation: Floats, floor: float) -> list[float]:
    """The height of each swing above zero. A swing ends when the signal falls below -`floor`."""
    peaks: list[float] = _overshoots(np.array(deviation, float), float(floor)).tolist()
    return peaks


@compiled
def _overshoots(deviation: Floats, floor: float) -> Floats:
    peaks, count, is_over = np.empty(len(deviation)), 0, False
    for value in deviation:
        if value > floor:
            count += not is_over
            peaks[count - 1] = max(peaks[count - 1], value) if is_over else value
            is_over = True
        elif value < -floor:
            is_over = False
    return peaks[:count]
