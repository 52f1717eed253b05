"""From stored samples to a trend. Bad quality and gaps are masked, never bridged."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from loopmon.control.arrays import Flags, Floats
from loopmon.errors import Declined, InputError
from loopmon.trends.downtime import plainly_off, with_start_ups
from loopmon.trends.grid import JITTER, Grid, regular_step
from loopmon.trends.modes import closed_by_behaviour, read_modes
from loopmon.trends.quantiles import median, quantile, quantiles
from loopmon.trends.samples import Quality, Samples, Signals
from loopmon.trends.trend import Trend

MOST_POINTS = 5_000_000
FEWEST_POINTS = 10

_TAGS = ("pv", "op", "sp", "mode", "dv", "running")
_RUNNING_WORDS = {
    **dict.fromkeys(("ON", "RUN", "RUNNING", "STARTED", "TRUE", "YES", "ACTIVE"), 1.0),
    **dict.fromkeys(("OFF", "STOP", "STOPPED", "DOWN", "FALSE", "NO", "INACTIVE"), 0.0),
}
_TIME_DIGITS = 6  # seconds since 1970 are good to a microsecond, and no finer
_GAP_IN_REGULAR = 4.5  # missed samples in a row that make a gap
_GAP_IN_COMPRESSED = 100.0  # usual intervals for which PV and output must both be silent
_FREE_POINTS, _POINTS_A_SAMPLE = 200_000, 50  # what the grid may cost before gaps are cut out
_LONG_GAP = 10_000  # grid points
_SPIKE, _FEWEST_FOR_SPIKES = 4.0, 100  # times the range of the PV's other samples
_STRAY_DISTANCE = 10.0  # spans of the record beyond which a few samples are taken as misdated


def build_trend(
    signals: Signals,
    op_limits: tuple[float, float] = (0.0, 100.0),
    mode_codes: Mapping[str, bool] | None = None,
) -> Trend:
    """Put a loop's signals on one grid: setpoint and mode hold, analogue signals interpolate.

    Raises Declined when there are too few samples, and InputError beyond MOST_POINTS.
    """
    notes = list(signals.notes)
    for name, samples in (("PV", signals.pv), ("output", signals.op)):
        if not samples.is_reading.any():
            raise Declined(f"the {name} has no good samples")
    origin = float(signals.pv.time[len(signals.pv) // 2])
    signals = _counted_from(origin, signals)
    grid, signals = _with_first_step(_grid_for(signals, notes), signals)
    silent = _all_silent(grid, signals)
    pv = _analogue(grid, _without_spikes(signals.pv, notes), silent)
    op = _analogue(grid, signals.op, silent)
    held_op = grid.place(signals.op.time).held(_numbers(signals.op))
    sp = _setpoint(grid, signals.sp)
    state = _mode_state(grid, signals.mode, mode_codes or {}, notes)
    mode_is_known = bool(np.isfinite(state).mean() > 0.5)
    op_stored = grid.place(signals.op.time).stored
    closed = state == 1
    if np.isnan(state).any():
        # An output that is stored only when an operator moves it must not become a ramp.
        # Nor must a step between unevenly spaced samples.
        is_sparse = len(signals.op) < min(20, max(len(signals.pv) / 20, 2))
        moves = held_op if is_sparse or (np.diff(signals.op.value) == 0).mean() > 0.9 else op
        guess = closed_by_behaviour(moves, pv, sp, op_limits)
        closed = np.where(np.isnan(state), guess, closed)
    op = np.where(closed | np.isnan(op), op, held_op)
    running = _running_state(grid, signals.running)
    down = running == 0
    if np.isnan(running).any():
        down |= np.isnan(running) & plainly_off(pv, op, sp, closed, state == 0, op_limits, grid.dt)
    if down.any():
        down = with_start_ups(down, pv, sp)
    return Trend(
        start=round(origin + float(grid.time[0]), _TIME_DIGITS),
        dt=grid.dt,
        pv=pv,
        op=op,
        sp=sp,
        dv=_analogue(grid, signals.dv, silent) if signals.dv else None,
        closed=closed & ~down,
        pv_stored=grid.place(signals.pv.time).stored,
        op_stored=op_stored,
        op_limits=op_limits,
        mode_is_known=mode_is_known,
        is_dated=signals.is_dated,
        notes=tuple(notes),
        down=down,
    )


def _each_tag(signals: Signals, change: Callable[[Samples], Samples]) -> Signals:
    tags = {role: getattr(signals, role) for role in _TAGS}
    changed: dict[str, Any] = {role: change(tag) for role, tag in tags.items() if tag}
    return replace(signals, **changed)


def _counted_from(origin: float, signals: Signals) -> Signals:
    """Times as whole microseconds from `origin`, so that no result depends on the clock's zero."""
    pv_time = np.round(signals.pv.time - origin, _TIME_DIGITS)

    def shifted(tag: Samples) -> Samples:
        is_shared = tag.time is signals.pv.time  # as the columns of one table are
        time = pv_time if is_shared else np.round(tag.time - origin, _TIME_DIGITS)
        return Samples.of(time, tag.value, tag.quality, tag.text)

    if signals.window:
        start, end = (round(edge - origin, _TIME_DIGITS) for edge in signals.window)
        signals = replace(signals, window=(start, end))
    return _each_tag(signals, shifted)


def _with_first_step(grid: Grid, signals: Signals) -> tuple[Grid, Signals]:
    """A step within the first grid point gets a point before it, which holds the first values."""
    start, reach = grid.time[0], grid.time[0] + JITTER * grid.dt
    if not any(
        tag and len(tag) > 1 and start <= tag.time[0] < tag.time[1] <= reach
        for tag in (signals.op, signals.sp)
    ):
        return grid, signals

    def led_in(tag: Samples) -> Samples:
        if not start <= tag.time[0] <= reach:
            return tag
        return Samples.join([replace(tag.take(slice(1)), time=grid.time[:1] - grid.dt), tag])

    return Grid(np.append(start - grid.dt, grid.time), grid.dt), _each_tag(signals, led_in)


def _numbers(samples: Samples) -> Floats:
    return np.where(samples.is_reading, samples.value, np.nan)


def _without_spikes(pv: Samples, notes: list[str]) -> Samples:
    """A dropout or an error code may be stored as a good number, far from both its neighbours."""
    values = _numbers(pv)
    at = np.flatnonzero(np.isfinite(values))
    if len(at) < _FEWEST_FOR_SPIKES:
        return pv
    jumps = np.diff(values[at])
    low, high = quantiles(values[at], (0.01, 0.99))
    far = _SPIKE * (high - low)
    is_far = np.abs(jumps) > far
    spikes = at[1:-1][(jumps[:-1] * jumps[1:] < 0) & is_far[:-1] & is_far[1:]]
    if not (far and len(spikes)):
        return pv
    notes.append(f"{len(spikes)} lone PV value(s), such as {values[spikes[0]]:g}, were set aside")
    values[spikes] = np.nan
    return replace(pv, value=values)


def _times_of(signals: Signals) -> Floats:
    """When the PV or the output has a sample."""
    pv, op = signals.pv.time, signals.op.time
    return pv if pv is op or np.array_equal(pv, op) else np.union1d(pv, op)


def _grid_for(signals: Signals, notes: list[str]) -> Grid:
    times = _times_of(signals)
    if signals.window:
        times = times[(times >= signals.window[0]) & (times < signals.window[1])]
    if len(times) < FEWEST_POINTS:
        few = f"there are only {len(times)} samples"
        raise Declined(few if len(times) else "the window holds no samples")
    outliers = max(round(0.02 * (len(times) - 1)), 1)
    low, high = times[outliers], times[-1 - outliers]
    reach = _STRAY_DISTANCE * (high - low)
    sane = times[(times >= low - reach) & (times <= high + reach)]
    if len(sane) < len(times):
        notes.append(f"{len(times) - len(sane)} sample(s) dated far from the rest were set aside")
    dt = _interval(signals.pv.time, sane[0], sane[-1])
    if signals.op.time is not signals.pv.time:
        dt = min(dt, _interval(signals.op.time, sane[0], sane[-1]))
    kept = _without_long_gaps(sane, dt)
    if len(kept) < len(sane):
        notes.append(
            "the samples lie in stretches far apart, so only the fullest was audited and "
            f"{len(sane) - len(kept):,} samples were set aside; audit the other periods apart"
        )
        sane = kept
    count = int((sane[-1] - sane[0]) / dt + 1e-3) + 1
    if count > MOST_POINTS:
        raise InputError(
            f"the samples span {(sane[-1] - sane[0]) / 86400:.0f} days at {dt:g} s, which is over "
            f"the limit of {MOST_POINTS:,} points a loop; audit a shorter period"
        )
    return Grid(np.round(sane[0] + np.arange(count) * dt, _TIME_DIGITS), dt)


def _without_long_gaps(times: Floats, dt: float) -> Floats:
    """Memory must follow the samples, so a record that is mostly gaps is cut at the longest."""
    while (times[-1] - times[0]) / dt > max(_FREE_POINTS, _POINTS_A_SAMPLE * len(times)):
        steps = np.diff(times)
        cut = int(steps.argmax()) + 1
        if steps.max() < max(_LONG_GAP * dt, _GAP_IN_COMPRESSED * quantile(steps, 0.75)):
            break
        times = times[:cut] if cut > len(times) - cut else times[cut:]
    return times


def _interval(times: Floats, first: float, last: float) -> float:
    """A tag's sampling interval: of the scan behind it, where the tag is compressed."""
    steps = np.diff(times[(times >= first) & (times <= last)])
    if len(steps) < FEWEST_POINTS / 2:
        return float(last - first) / FEWEST_POINTS
    usual = regular_step(steps) or max(quantile(steps, 0.05), median(steps) / 20)
    # Averaging removes the jitter of single timestamps, so the grid does not drift off them.
    return float(
        f"{steps[np.abs(steps / usual - 1) < 0.3].mean() if usual in steps else usual:.6g}"
    )


def _all_silent(grid: Grid, signals: Signals) -> Flags:
    """Where nothing was stored for long and the PV came back changed. A PV that comes back the
    same, or not at all while the output does, may have stood still."""
    times, pv, placed = _times_of(signals), signals.pv, grid.place(signals.pv.time)
    longest = _GAP_IN_COMPRESSED * quantile(np.diff(times), 0.75)
    silent: Flags = grid.place(times).silence > longest
    if silent.any() and not placed.regular_step:
        silent &= np.interp(grid.time, pv.time, pv.value) != placed.held(pv.value)
    return silent


def _analogue(grid: Grid, samples: Samples, silent: Flags) -> Floats:
    placed = grid.place(samples.time)
    values = placed.interpolated(_numbers(samples))
    if placed.regular_step:
        gaps = placed.silence > _GAP_IN_REGULAR * placed.regular_step
        # A tag that is stored on change falls silent while it stands still; that is no gap.
        if gaps.any() and not (np.diff(samples.value) == 0).any():
            gaps &= values != placed.held(samples.value)
        values[gaps] = np.nan
    values[silent] = np.nan
    return values


def _setpoint(grid: Grid, samples: Samples | None) -> Floats | None:
    if not samples or not samples.is_good_number.any():
        return None
    return grid.place(samples.time).held(_numbers(samples))


def _running_state(grid: Grid, running: Samples | None) -> Floats:
    """Zero where the tag says that the unit is down, and NaN where it says nothing."""
    if not running:
        return np.full(len(grid.time), np.nan)
    state = _numbers(running)
    if running.text is not None:
        for word in set(running.text[running.text.astype(bool)].tolist()):
            is_word = (running.text == word) & (running.quality != Quality.UNCERTAIN)
            state[is_word] = _RUNNING_WORDS.get(word.strip().upper(), np.nan)
    return grid.place(running.time).held(state)


def _mode_state(
    grid: Grid, mode: Samples | None, codes: Mapping[str, bool], notes: list[str]
) -> Floats:
    if not mode:
        return np.full(len(grid.time), np.nan)
    state, unknown = read_modes(mode, codes)
    if unknown:
        notes.append(
            f"mode {', '.join(unknown[:5])} is not known, so the output's behaviour tells closed "
            "from open loop; name the loop's system or list its modes to settle it"
        )
    return grid.place(mode.time).held(state)
