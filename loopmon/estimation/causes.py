"""What moved a loop from outside, and which way its controller answered."""

import numpy as np

from loopmon.control.arrays import Floats
from loopmon.estimation.windows import Windows
from loopmon.trends.episodes import Episode
from loopmon.trends.trend import Trend

_PLAIN = 10  # standard deviations of the PV's noise
_FEWEST_SAMPLES = 15


def outside_causes(trend: Trend, episodes: tuple[Episode, ...]) -> list[Floats]:
    """Sample by sample: closing the loop on an error, and changes to setpoint and output."""
    causes = []
    if trend.sp is not None:
        error = trend.sp - trend.pv
        closings = trend.closed & ~np.append(True, trend.closed[:-1])
        causes.append(np.where(closings & (np.abs(error) > _PLAIN * trend.noise), error, 0.0))
    for signal, is_closed_loop in ((trend.sp, True), (trend.op, False)):
        changes = np.zeros(len(trend))
        for episode in episodes:
            if signal is not None and episode.is_closed_loop == is_closed_loop:
                first = max(episode.at, 1)
                changes[first : episode.stop] = _changes(signal, episode, first)
        causes.append(np.where(np.isnan(changes), 0.0, changes))
    return causes


def _changes(signal: Floats, episode: Episode, first: int) -> Floats:
    changes = np.diff(signal[first - 1 : episode.stop])
    if not episode.causes:
        return changes
    steps = np.zeros(len(changes))
    for at in episode.causes:  # the move shows through the noise within a few samples
        push = signal[at : at + _FEWEST_SAMPLES], signal[max(at - _FEWEST_SAMPLES, 0) : at + 1]
        steps[max(at - first, 0)] = np.mean(push[0]) - np.mean(push[1])
    return steps


def is_cold_start(trend: Trend, start: int, windows: Windows) -> bool:
    """Whether the PV moves by a good part of its swing under a constant manual output."""
    early = slice(start, start + windows.pace + 1)
    pv = trend.pv[early][trend.usable[early]]
    if trend.closed[early].any() or np.ptp(trend.op[early]) or not len(pv):
        return False
    return bool(abs(pv[-1] - pv[0]) > max(windows.swing / 4, _PLAIN * trend.noise))


def output_push(trend: Trend, steps: list[Episode], samples: int) -> float:
    """How far the output moved with the setpoint in the `samples` after the steps, signed, in
    standard deviations of its noise."""

    def jump(at: int) -> float:
        return float(
            trend.op[at : at + samples].mean() - trend.op[max(at - samples, 0) : at].mean()
        )

    push = float(np.nansum([jump(step.at) * step.size for step in steps]))
    return push / (trend.op_noise * float(np.linalg.norm([step.size for step in steps])) or 1e-300)


def action_in_episodes(trend: Trend, windows: Windows) -> int:
    """Whether the output rises (1) or falls (-1) while the PV is below its setpoint; 0 if the
    data does not show it."""
    if trend.sp is None:
        return 0
    for relay in (episode for episode in windows.episodes if episode.kind == "relay"):
        part = slice(relay.at, relay.stop)
        op, pv = (x[part] - np.nanmean(x[part]) for x in (trend.op, trend.pv))
        return -int(np.sign(np.nansum(op * pv)))  # a relay opposes the PV
    steps = [episode for episode in windows.episodes if episode.kind == "setpoint_step"]
    if abs(push := output_push(trend, steps, windows.pace // 2 + 1)) > 3:
        return int(np.sign(push))
    error = trend.sp - trend.pv
    known = trend.regulating & np.isfinite(error)
    at = np.flatnonzero(windows.excited[1:] & known[1:] & known[:-1]) + 1
    if len(at) < _FEWEST_SAMPLES:
        return 0
    # The integral term answers the error, and the other terms answer movement.
    sp_change, pv_change, op_change = (x[at] - x[at - 1] for x in (trend.sp, trend.pv, trend.op))
    terms = np.array([error[at] + error[at - 1], -pv_change, sp_change])
    shares = np.linalg.lstsq(terms.T, op_change, rcond=None)[0] * terms.std(axis=1)
    return int(np.sign(shares[np.argmax(np.abs(shares))]))
