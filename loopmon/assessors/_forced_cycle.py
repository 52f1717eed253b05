"""Whether swings keep time with a clock, which friction cannot.

A timer or a batch sequence can give a loop the very trends of a sticking valve. But a valve that
breaks away late delays every later swing, so its phase strays like a random walk, whereas a forced
cycle stays on time: noise disturbs its phase no more than its size.
"""

import numpy as np

from loopmon.api.signals import noise_level, trend_line
from loopmon.assessors._swings import Swings

_FEWEST_CYCLES, _MANY_CYCLES = 4, 10  # friction seldom stays on time for many
_LEAST_NOISE = 0.005  # of the error's movement; with nothing to jog it, friction keeps time too
_MOST_TURNS = 10  # in a cycle of a wave that has no noise
_ON_TIME = 0.13  # radians, which is 2% of a cycle
_BY_NOISE = 1.5  # the scatter of the phase over that of the logarithm of the size
_UNSPOILT = 0.93  # of the cycles
_PADDING = 16


def keeps_time(swings: Swings) -> bool:
    moves = np.diff(swings.error)
    jitters = np.mean(moves[1:] * moves[:-1] < 0) * swings.period > _MOST_TURNS
    if not jitters and noise_level(swings.error) < _LEAST_NOISE * swings.error.std():
        return False
    error, count = trend_line(swings.error)[1], len(swings.error)
    size = 1 << (_PADDING * count // 2).bit_length()
    frequencies = np.fft.rfftfreq(size)
    is_near = np.abs(frequencies * swings.period - 1) < 0.3
    frequency = frequencies[np.argmax(np.abs(np.fft.rfft(error, size)) * is_near)]
    width = round(1 / frequency) if frequency else count
    if count // width < _FEWEST_CYCLES:
        return False
    turned = error * np.exp(-2j * np.pi * frequency * np.arange(count))
    cycles = turned[count % width :].reshape(-1, width).sum(axis=1)
    phases, sizes = np.unwrap(np.angle(cycles)), np.abs(cycles)
    # An upset or a setpoint step spoils a cycle or two.
    kept = np.sort(np.argsort(np.abs(trend_line(phases)[1]))[: round(_UNSPOILT * len(phases))])
    lateness = (phases[kept] - np.polyval(np.polyfit(kept, phases[kept], 1), kept)).std(ddof=2)
    by_noise = _BY_NOISE * sizes[kept].std(ddof=1) / sizes[kept].mean()
    return bool(lateness < _ON_TIME and (len(cycles) >= _MANY_CYCLES or lateness < by_noise))
