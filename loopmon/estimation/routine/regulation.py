"""The error of a loop while it only regulates, and whether the known controller was at work."""

import numpy as np

from loopmon.control.arrays import Flags, Floats
from loopmon.control.pid import Pid
from loopmon.errors import Declined
from loopmon.estimation.routine.seen_error import seen_error
from loopmon.estimation.routine.spectrum import Spectrum, error_spectrum, spectrum_of
from loopmon.estimation.routine.upsets import find_upsets
from loopmon.trends.episodes import Episode
from loopmon.trends.pace import response_samples
from loopmon.trends.spans import runs
from loopmon.trends.trend import Trend

_SETTLING = 8  # response times after a setpoint step that are left out
_SHORTEST_REST = 50  # samples after any change of the setpoint
_SLIGHT = 0.1  # of the error's deviation: a setpoint that varies less is as good as constant
# Between the output and what the controller should have made of the error: their correlation, the
# tangent of the phase between them, and the ratio of their sizes.
_LEAST_LIKENESS, _WORST_TURN, _WORST_FACTOR = 0.4, 0.45, 1.5


def at_rest(trend: Trend, episodes: tuple[Episode, ...]) -> Flags:
    """Where the loop regulates, and its answer to the last setpoint move is over."""
    steady = trend.regulating.copy()
    if trend.sp is not None:
        steady &= np.isfinite(trend.sp)
    for episode in episodes:
        if episode.kind == "setpoint_step":
            steady[episode.at : episode.at + _SETTLING * response_samples(trend, episode)] = False
        elif episode.kind == "relay":
            steady[episode.start : episode.stop] = False
    return steady


def regulation_error(trend: Trend, episodes: tuple[Episode, ...]) -> tuple[Floats, float]:
    """The error at a constant setpoint, NaN elsewhere, and its sample time. Where the PV is held
    or compressed, it is thinned to about the rate at which it carries news."""
    if trend.sp is None:
        raise Declined("the setpoint is not recorded")
    steady, error = at_rest(trend, episodes), trend.pv - trend.sp
    if steady.any() and trend.sp[steady].std() > _SLIGHT * error[steady].std():
        moved = np.cumsum(np.abs(np.diff(trend.sp, prepend=np.nan)) > 0)
        steady &= moved == np.pad(moved, (_SHORTEST_REST, 0))[: len(moved)]
    stored = np.flatnonzero(trend.pv_stored & steady)
    gap = float(np.median(np.diff(stored))) if len(stored) > 1 else 1.0
    stride = round(max(trend.pv_hold, gap))
    return np.where(steady, error, np.nan)[::stride], trend.dt * stride


def loop_spectrum(
    trend: Trend, episodes: tuple[Episode, ...], pid: Pid | None, with_moves: bool = True
) -> Spectrum:
    """The error's spectrum, as clean as the record allows. With the controller known, in output
    units per PV unit, the time in which the setpoint moved counts too, unless `with_moves` is
    false."""
    error, dt = regulation_error(trend, episodes)
    assert trend.sp is not None
    used = trend.regulating & np.isfinite(trend.sp)
    for relay in (episode for episode in episodes if episode.kind == "relay"):
        used[relay.start : relay.stop] = False
    if pid is None or dt > trend.dt or not used.any():
        return error_spectrum(error, dt)
    whole = np.where(used, trend.pv - trend.sp, np.nan)
    is_moved = with_moves and trend.sp[used].std() > _SLIGHT * whole[used].std()
    is_mostly_at_rest = np.isfinite(error).sum() > used.sum() / 2
    if is_moved and is_mostly_at_rest and find_upsets(error - np.nanmedian(error)):
        return error_spectrum(error, dt)
    seen = seen_error(trend, pid, used)
    return (
        spectrum_of(whole, dt, seen, trend.sp) if is_moved else spectrum_of(error, dt, seen, None)
    )


def process_sign(trend: Trend, pid: Pid) -> int:
    """The sign of the process gain, from the action of `pid`, whose gain is in output units per
    PV unit. Raises Declined if the output does not follow it."""
    assert trend.sp is not None
    error = trend.sp - trend.pv
    start, stop = max(runs(trend.regulating & np.isfinite(error)), key=lambda run: run[1] - run[0])
    taper = np.hanning(stop - start - 1)
    # Slow enough that the scan and the historian's timing add little phase.
    band = slice(3, max(len(taper) // 20, 8))
    error_rate, op_rate = (np.fft.rfft(np.diff(x[start:stop]) * taper) for x in (error, trend.op))
    frequency = 2 * np.pi * np.fft.rfftfreq(len(taper), trend.dt)[band]
    # Weighted so that the noise does not outvote the slower movement.
    weight = 1 / np.sqrt(frequency)
    expected, seen = (
        weight * pid.frequency_response(frequency) * error_rate[band],
        weight * op_rate[band],
    )
    agreement = np.vdot(expected, seen)
    sizes = float(np.linalg.norm(expected)), float(np.linalg.norm(seen))
    # Noise that the historian missed weakens the likeness, but neither turns nor scales it much.
    is_alike = abs(agreement.real) > _LEAST_LIKENESS * sizes[0] * sizes[1]
    is_in_phase = abs(agreement.imag) < _WORST_TURN * abs(agreement.real)
    if not (is_alike and is_in_phase and abs(agreement) < _WORST_FACTOR * min(sizes) ** 2):
        raise Declined("the output does not follow the controller's settings closely enough")
    return 1 if agreement.real > 0 else -1
