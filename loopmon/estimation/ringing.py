"""Ringing as it was recorded: swings that something set off, and that die away slowly."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from loopmon.control.arrays import Floats, Indices, compiled
from loopmon.estimation.control_error import regulated_error, usual_size
from loopmon.trends.episodes import Episode
from loopmon.trends.quantiles import median, quantile
from loopmon.trends.spans import moving_mean, runs
from loopmon.trends.trend import Trend

_FEWEST_TURNS = 5  # two whole cycles
_MANY_TURNS = 9  # upsets do not keep time for so long by chance
_MOST_TURNS = 12
_NOISE_BAND = 5.0  # standard deviations that a swing must exceed
_CLEAR = 3.0  # times the swings that upsets cause anyway
_SMALLEST_SWING = 0.02  # of the move that set it off
_UNEVEN = 1.45  # how much longer or shorter than usual one half cycle may last
_LONGEST_PERIOD = 9  # times the PV took to arrive; a loop rings at about its own pace
_SCATTER = 0.22  # of the swings about a steady decay, in logarithms
_DROWNED = 0.35  # of a move: where the error is usually this large, any swing may be an upset
_FADING = 0.75  # the decay ratio below which a few swings are more than upsets
_DIED_AWAY = 0.5  # of the first swing, which a cycle from outside does not do
_SET_OFF = 1.8  # times the swings before the move
_LONG_SPELL = 20  # samples at a limit that show a start-up, where the loop has just been closed
_MOST_MOVES = 12


@dataclass(frozen=True)
class Ringing:
    """Each swing is `decay_ratio` of the one a `period` before, for `cycles` cycles."""

    period: float
    decay_ratio: float
    cycles: float

    @property
    def pole(self) -> complex:
        """The closed-loop pole that swings like this."""
        return complex(math.log(self.decay_ratio), 2 * math.pi) / self.period


@lru_cache(maxsize=1)
def recorded_ringing(trend: Trend, episodes: tuple[Episode, ...]) -> Ringing | None:
    """The ringing that followed most of the loop's setpoint steps and start-ups, or half if it was
    long.

    Swings are measured from turn to turn, so an offset or a slow approach does not hide them.
    """
    if trend.sp is None:
        return None
    moves = _moves(trend, episodes)
    spans = list(pairwise([*moves, len(trend)]))[:_MOST_MOVES]
    if not spans:
        return None
    regulated = regulated_error(trend)
    usual = usual_size(regulated)
    found = [_after(trend, start, stop, regulated, usual) for start, stop in spans]
    rung = [ringing for ringing in found if ringing]
    if not rung or 2 * len(rung) < len(found):
        return None
    if 2 * len(rung) == len(found) and 2 * rung[0].cycles + 1 < _MANY_TURNS:
        return None
    periods = [ringing.period for ringing in rung]
    if max(periods) > _UNEVEN * min(periods):
        return None
    return sorted(rung, key=lambda ringing: ringing.decay_ratio)[(len(rung) - 1) // 2]


def _moves(trend: Trend, episodes: tuple[Episode, ...]) -> list[int]:
    """Setpoint steps, and start-ups that begin at an output limit."""
    moves = [episode.at for episode in episodes if episode.kind == "setpoint_step"]
    for start, stop in runs(trend.saturated):
        if start == 0 or (stop - start >= _LONG_SPELL and not trend.closed[start - 1]):
            moves.append(start)
    return sorted(set(moves))


def _after(trend: Trend, start: int, stop: int, regulated: Floats, usual: float) -> Ringing | None:
    """`regulated` is the whole record's control error, and `usual` its size."""
    assert trend.sp is not None
    known = trend.usable[start:stop] & trend.closed[start:stop] & np.isfinite(trend.sp[start:stop])
    stop = start + int(np.argmin(np.append(known, False)))
    error = trend.sp[start:stop] - trend.pv[start:stop]
    if len(error) < 4 * _FEWEST_TURNS or not error[0]:
        return None
    error = error * np.sign(error[0])
    if usual > _DROWNED * error[0]:
        return None
    arrival = int(np.argmax(error < 0.37 * error[0]))
    pinned = int(np.argmin(trend.saturated[start:stop]))
    width = max(arrival - pinned, 0) // 5
    smooth = moving_mean(error, width)
    band = max(_NOISE_BAND * trend.noise / math.sqrt(2 * width + 1), _SMALLEST_SWING * error[0])
    turns = _even_turns(_turns(smooth[arrival:], band) + arrival)
    if not arrival or len(turns) < _FEWEST_TURNS:
        return None
    first_period = int(turns[2] - turns[0])
    if first_period > _LONGEST_PERIOD * arrival:
        return None
    if len(turns) < _MANY_TURNS:
        background = _background(regulated, first_period, width)
        is_clear = np.abs(np.diff(smooth[turns])) > _CLEAR * background
        turns = turns[: 1 + int(np.argmin(np.append(is_clear, False)))]
    if len(turns) < _FEWEST_TURNS or turns[0] > 4 * arrival + 2 * first_period:
        return None
    # A whole swing, less the drift across it, is the middle turn's distance from its neighbours.
    swings = np.log(np.abs(np.diff(smooth[turns], 2)) / 2)
    slope, level = np.polyfit(np.arange(len(swings)), swings, 1)
    scatter = float(np.std(swings - slope * np.arange(len(swings)) - level))
    period = 2 * float(turns[-1] - turns[0]) / (len(turns) - 1)
    dies_away = len(turns) >= _MANY_TURNS and slope * len(swings) < math.log(_DIED_AWAY)
    if scatter > _SCATTER or (len(turns) < _MANY_TURNS and 2 * slope > math.log(_FADING)):
        return None
    if not (dies_away or _was_set_off(trend, start, period, math.exp(level), 2 * slope)):
        return None
    return Ringing(period * trend.dt, min(math.exp(2 * slope), 1.0), (len(turns) - 1) / 2)


def _background(error: Floats, period: int, width: int) -> float:
    """How far the error swings in one period while the loop is fairly calm."""
    count = len(error) // period
    if count < 4:
        return 0.0
    periods = moving_mean(error, width)[: count * period].reshape(count, period)
    return quantile(np.ptp(periods, axis=1), 0.25)


@compiled
def _turns(values: Floats, band: float) -> Indices:
    """The first troughs and crests, in turn, that differ by more than `band`."""
    turns, count, direction = np.zeros(_MOST_TURNS + 1, np.intp), 0, -1.0
    for k in range(1, len(values) - 1):
        if np.sign(values[k + 1] - values[k]) == np.sign(values[k] - values[k - 1]):
            continue
        move = (values[k] - values[turns[count]]) * direction
        if move < -band:
            count, direction = count + 1, -direction
        if move > 0 or move < -band:
            turns[count] = k
        if count == _MOST_TURNS:
            break
    return turns[: count + 1]


def _even_turns(turns: Indices) -> Indices:
    """The turns up to the first that breaks the rhythm."""
    cycles = turns[2:] - turns[:-2]
    if not len(cycles):
        return turns
    usual = median(cycles[:3])
    is_even = (cycles < _UNEVEN * usual) & (cycles > usual / _UNEVEN)
    return turns[: 2 + int(np.argmin(np.append(is_even, False)))]


def _was_set_off(trend: Trend, start: int, period: float, swing: float, growth: float) -> bool:
    """A cycle from outside is as large before the move as after it, and does not die away."""
    assert trend.sp is not None
    before = slice(max(start - int(2 * period), 0), start)
    error = (trend.sp[before] - trend.pv[before])[trend.regulating[before]]
    if len(error) < period:
        return growth < math.log(0.9)
    return swing > _SET_OFF * float(np.ptp(moving_mean(error, int(period / 8))))
