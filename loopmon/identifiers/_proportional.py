"""Where a loop is under proportional control alone, judged by its signals."""

import numpy as np

from loopmon.api import Trend
from loopmon.api.signals import Floats, compiled, runs

_BLOCKS = (48, 384, 3072)  # samples; a slow cycle stands clear of the noise only in long blocks
_UNEXPLAINED = 0.02  # of the output's variance: in a cycle, a phase error of 8°
_SAME_GAIN = 0.03
_LEAST_MOVEMENT = 8.0  # times the variance of the noise


def proportional_gain(pv: Floats, op: Floats) -> float | None:
    """The size of the gain, if the output is that multiple of the PV and nothing else."""
    pv, op = pv - pv.mean(), op - op.mean()
    overlap, pv_size, op_size = float(pv @ op), float(pv @ pv), float(op @ op)
    if overlap**2 > (1 - _UNEXPLAINED) * pv_size * op_size > 0:
        return abs(overlap) / pv_size
    return None


def proportional_spans(trend: Trend) -> list[tuple[int, int]]:
    """(start, stop) of stretches in closed loop with one gain and one setpoint, in which the PV
    does more than its noise. The latest comes first."""
    spans: list[tuple[int, int]] = []
    for block in (block for block in _BLOCKS if len(trend) >= 2 * block):
        gains, variances = _block_gains(trend, block)
        same = np.abs(np.diff(gains)) <= _SAME_GAIN * np.abs(gains[1:])
        lively = (variances > _LEAST_MOVEMENT * trend.noise**2).tolist()
        for first, last in runs(same) if same.any() else ():
            span = slice(first * block, (last + 1) * block)
            if sum(lively[first : last + 1]) > 1 and _is_proportional(trend, span):
                spans.append((span.start, span.stop))
    # A span that a longer one covers would show the same cycle.
    spans.sort(key=lambda span: span[0] - span[1])
    kept: list[tuple[int, int]] = []
    for start, stop in spans:
        if all(stop <= begin or start >= end for begin, end in kept):
            kept.append((start, stop))
    return sorted(kept, reverse=True)


def _is_proportional(trend: Trend, span: slice) -> bool:
    if not trend.closed[span].all() or (trend.sp is not None and np.ptp(trend.sp[span]) > 0):
        return False
    return proportional_gain(trend.pv[span], trend.op[span]) is not None


def _block_gains(trend: Trend, block: int) -> tuple[Floats, Floats]:
    """For each block the signed gain, NaN unless the output is proportional to the PV, and the
    PV's variance."""
    count = len(trend) // block
    overlap, pv_size, op_size = _block_products(trend.pv, trend.op, block)
    fits = overlap**2 > (1 - _UNEXPLAINED) * pv_size * op_size
    gains = np.divide(overlap, pv_size, out=np.full(count, np.nan), where=fits)
    if trend.sp is not None:
        gains[np.abs(trend.sp[: count * block : block] - trend.sp[block - 1 :: block]) > 0] = np.nan
    return gains, pv_size / block


@compiled
def _block_products(pv: Floats, op: Floats, block: int) -> Floats:
    """Rows of each block's sums of PV times output, PV squared and output squared, about their
    means."""
    products = np.empty((3, len(pv) // block))
    for i in range(len(pv) // block):
        x, y = pv[i * block : (i + 1) * block], op[i * block : (i + 1) * block]
        x_sum = y_sum = xy = xx = yy = 0.0
        for k in range(block):
            dx, dy = x[k] - x[0], y[k] - y[0]
            x_sum, y_sum = x_sum + dx, y_sum + dy
            xy, xx, yy = xy + dx * dy, xx + dx * dx, yy + dy * dy
        products[0, i] = xy - x_sum * y_sum / block
        products[1, i], products[2, i] = xx - x_sum**2 / block, yy - y_sum**2 / block
    return products
