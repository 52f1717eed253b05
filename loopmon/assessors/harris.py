"""The Harris index: the least variance that any controller could reach, over the actual one.

No feedback can remove the part of the error that was unpredictable one dead time earlier. The
index is that part's share of the mean square error, so 1 is ideal (Harris, 1989).
"""

import numpy as np
from pydantic import Field

from loopmon.api import Assessment, Assessor, Case, Declined, Finding
from loopmon.api.behaviour import at_rest
from loopmon.api.signals import Floats
from loopmon.assessors._common import duration_text, was_found

_TERMS = 20  # past errors in the predictor
_FEWEST = 200  # samples
_ASSUMED_DELAY = {"flow": 5, "pressure": 10, "level": 20, "temperature": 60, "analysis": 120}  # s
_DELAY_OF_UNKNOWN_KIND = 20.0


class HarrisIndex(Assessor):
    """Compares the control error with the least that the dead time allows."""

    name = "harris"
    order = 48

    poor_below: float = Field(0.2, gt=0, description="The index below which the loop is reported")

    def assess(self, case: Case) -> Assessment:
        trend = case.trend
        if was_found(case, "compression"):
            raise Declined("compression has removed the noise that the index is measured against")
        steady = at_rest(trend, case.episodes)
        delay = _dead_time(case)
        horizon = int(delay / trend.dt) + 1
        if steady.sum() < max(_FEWEST, 10 * horizon):
            raise Declined("the loop regulates at a steady setpoint for too short a time")
        target = trend.pv[steady].mean() if trend.sp is None else trend.sp
        index = harris_index(np.where(steady, trend.pv - target, np.nan), horizon)
        figures = {
            "harris_index": index,
            "harris_delay": delay,
            "harris_delay_assumed": float(case.model is None),
        }
        # A cycle already explains a low index; a surge level or a cascade is meant to move.
        is_explained = was_found(case, "oscillation") or was_found(case, "stiction")
        is_meant = case.loop.objective == "averaging" or trend.sp is None
        is_meant |= any(episode.kind == "setpoint_move" for episode in case.episodes)
        if index >= self.poor_below or is_explained or is_meant:
            return Assessment(figures=figures)
        basis = "the model's" if case.model else "an assumed"
        finding = Finding(
            "high_variability",
            f"The Harris index is {index:.2f} (1 is ideal) for {basis} dead time of "
            f"{duration_text(delay)}: {1 - index:.0%} of the error's variance was predictable.",
            "If this variation costs money, look for the disturbance and check the tuning."
            + ("" if case.model else " Step the setpoint first, to measure the dead time."),
            evidence=figures,
        )
        return Assessment((finding,), figures)


def harris_index(error: Floats, horizon: int) -> float:
    """The share of the mean square `error` that its past does not predict `horizon` samples
    ahead. NaN marks the samples to leave out; an offset counts as predictable."""
    known = np.isfinite(error)
    offset = float(error[known].mean())
    centred = np.where(known, error - offset, 0.0)
    padded = np.append(centred, np.zeros(horizon + _TERMS))
    covariance, ahead = (
        np.correlate(padded[lag : lag + len(error) + _TERMS - 1], centred) / known.sum()
        for lag in (0, horizon)
    )
    if not covariance[0] > 0:
        raise Declined("the control error does not vary")
    lags = np.arange(_TERMS)
    past = covariance[np.abs(lags[:, None] - lags)] + 1e-9 * covariance[0] * np.eye(_TERMS)
    least = covariance[0] - ahead @ np.linalg.solve(past, ahead)
    return float(np.clip(least / (covariance[0] + offset**2), 0.0, 1.0))


def _dead_time(case: Case) -> float:
    if case.model:
        return case.model.cautious_process.delay
    return float(_ASSUMED_DELAY.get(case.loop.kind or "", _DELAY_OF_UNKNOWN_KIND))
