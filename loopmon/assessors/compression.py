"""A historian that keeps too few samples for the loop's behaviour to show."""

import numpy as np
from pydantic import Field

from loopmon.api import Assessment, Assessor, Case, Declined, Finding, Trend
from loopmon.api.signals import Floats, median

_FEWEST = 50  # samples
_DUST = 1e-7  # of the largest move: floating-point error
_SHARP = 9.5  # counts of the last digit by which a drawn line typically bends at a corner


class Compression(Assessor):
    """Finds a PV of which the historian kept only a small part."""

    name = "compression"
    order = 25

    factor: float = Field(
        3.0, gt=0, description="Samples per kept sample above which compression is reported"
    )

    def assess(self, case: Case) -> Assessment:
        factor = compression_factor(case.trend)
        figures = {"compression_factor": factor}
        if changes := np.count_nonzero(np.diff(case.trend.pv[case.trend.usable])):
            figures["samples_per_change"] = int(case.trend.usable.sum()) / int(changes)
        if factor <= self.factor:
            return Assessment(figures=figures)
        finding = Finding(
            "compression",
            f"The historian kept about 1 in {factor:.0f} of the PV's samples, so noise, fast "
            "cycles and short dead times do not show.",
            "Lower this tag's compression and exception deviations to below the PV's noise, and "
            "export recorded rather than interpolated values.",
            evidence={"factor": factor},
        )
        return Assessment((finding,), figures)


def compression_factor(trend: Trend) -> float:
    """Samples per sample that was kept, whether the export left the others out or drew them."""
    count = int(trend.usable.sum())
    if count < _FEWEST:
        raise Declined(f"the PV has fewer than {_FEWEST} good samples")
    pv = trend.pv[trend.usable & trend.pv_stored]
    return count / max(len(pv) * (1 - _filled_share(pv, is_analyser=trend.pv_hold > 1)), 1.0)


def _filled_share(pv: Floats, is_analyser: bool) -> float:
    """The share of samples that an export filled in, by repeating a value or drawing a line.

    A coarse sensor and an analyser repeat values too, but the one moves on by a single count and
    the other on a beat. A smooth signal that was merely rounded has no sharp corners.
    """
    moves = np.diff(pv)
    bends = np.abs(np.diff(moves))
    if len(bends) < _FEWEST or is_analyser or not moves.any():
        return 0.0
    changes = np.abs(moves[moves != 0])
    if len(changes) < len(moves) / 2 and median(changes) < 1.5 * changes.min():
        return 0.0
    count = min(changes.min(), bends[bends > _DUST * changes.max()].min(initial=np.inf))
    straight = bends <= 2.01 * count
    corners = bends[~straight]
    if len(corners) < 10 or median(corners) < _SHARP * count:
        return 0.0
    is_repeated = len(changes) < len(moves) / 2
    return float(np.mean(moves == 0) if is_repeated else straight.mean())
