"""The lead over its rivals that each kind of tuning needs before it is believed.

Leads are differences in log-likelihood, chosen on the fleets of benchmarks/routine.py and
benchmarks/restless.py, and on the days of benchmarks/plant.py.
"""

import math

import numpy as np

from loopmon.assessors.routine.explanations import Explainer, Explanation

_RINGS, _RINGS_ABOVE_CYCLE, _RINGS_WHEN_MOVED = 2.5, 3.5, 8.0
_ROLLS, _ROLLS_BRIEFLY = 2.0, 8.0  # the period of a rolling level says by itself how damped it is
_DOES_NOT_RING, _DOES_NOT_RING_BESIDE_SWINGS, _DOES_NOT_RING_AMONG_LOOPS = 2.5, 5.0, 12.0
_NOT_SLOW, _NOT_SLOW_ABOVE_CYCLE, _SPEED_BESIDE_CYCLE = 1.25, 2.0, 4.0
_SLOW, _SLOW_IN_UPSETS, _SLOW_UNDER_A_MASTER = 3.0, 2.0, 8.0

NOT_CALM = 2.0  # to bear out a test, which has made the case already
FAR_SLOWER = 3.0  # than the loop rings: such a cycle leaves the loop's own peak in view
_DELAY_DOUBT = 3.0  # times the price of an unusual dead time
_FEWEST_PERIODS, _FEWEST_ROLLS, _MANY_ROLLS = 6.0, 2.0, 8.0
_LINE_LIKE_MS = 10.0  # so narrow a peak could be a weak line
_SOUND_LEVEL = 1.8  # its least integral time, in radians of its natural swing
_FEWEST_SWINGS = 4.0  # fewer are a slow load's
_ALL_NOISE = 0.9  # of the error's variance
_USUAL_SWING = 1.5  # times the usual gain, at the period at which a loop rings


def needed_to_ring(
    explainer: Explainer, fit: Explanation, period: float, is_rolling: bool
) -> float:
    """The lead that a fragile loop needs. It grows with each sign of a cycle from outside."""
    spectrum, usual_gain = explainer.spectrum, explainer.expected.gain
    periods = spectrum.duration / period
    swing = _fastest_swing(explainer, fit)
    is_near = swing * FAR_SLOWER > 2 * math.pi / period
    if (is_near and spectrum.lines) or periods < _FEWEST_ROLLS:
        return math.inf  # a line's skirt passes for a peak
    if period < explainer.expected.slave_lag and explainer.expected.kind != "flow":
        return math.inf  # its slave passes on next to nothing of so quick a swing
    if is_rolling:  # few swings can be those of a slow load
        needed = _ROLLS if periods >= _MANY_ROLLS else _ROLLS_BRIEFLY
    else:
        # Only upsets or setpoint moves show which of two peaks, or what line, is the loop's own.
        is_unclear = (is_near or fit.ms > _LINE_LIKE_MS) and not (
            spectrum.upsets or spectrum.setpoint
        )
        if is_unclear or periods < _FEWEST_PERIODS:
            return math.inf
        needed = _RINGS_WHEN_MOVED if spectrum.setpoint else _RINGS_ABOVE_CYCLE if swing else _RINGS
        # A long enough dead time can put the loop's peak on any cycle.
        needed += _DELAY_DOUBT * explainer.delay_price(fit)
    if not usual_gain:
        return needed
    # An output that hardly moves is unlikely to be what swings the PV.
    gain = 1 / abs(explainer.pid.frequency_response(np.array([2 * math.pi / period]))[0])
    return needed + 2 * math.log(max(gain / usual_gain / _USUAL_SWING, 1.0)) ** 2


def needed_to_be_damped(explainer: Explainer, has_cycle: bool) -> float:
    """Other loops can bend a slow process into shapes that no fit has. A flow answers its valve
    before they can."""
    spectrum, expected = explainer.spectrum, explainer.expected
    if expected.kind != "flow" and (explainer.pid.ti or math.inf) < expected.slave_lag:
        return math.inf  # its integral action outruns its slave
    if expected.has_neighbours and expected.kind != "flow":
        return _DOES_NOT_RING_AMONG_LOOPS
    if has_cycle or expected.has_neighbours or spectrum.setpoint or spectrum.has_few_swings:
        return _DOES_NOT_RING_BESIDE_SWINGS
    return _DOES_NOT_RING


def needed_to_be_brisk(
    explainer: Explainer, fit: Explanation, period: float, has_cycle: bool
) -> float:
    needed = _NOT_SLOW
    if has_cycle:
        is_far = 0 < _fastest_swing(explainer, fit) * FAR_SLOWER < 2 * math.pi / period
        needed = _NOT_SLOW_ABOVE_CYCLE if is_far else _SPEED_BESIDE_CYCLE
    return needed + _DELAY_DOUBT * explainer.delay_price(fit)  # which would excuse any slowness


def needed_to_be_slow(
    explainer: Explainer, fit: Explanation, period: float, has_cycle: bool
) -> float:
    spectrum, expected = explainer.spectrum, explainer.expected
    repeats = spectrum.upsets or spectrum.duration > _FEWEST_SWINGS * spectrum.main_period
    is_peaked = (fit.outside_peak or spectrum.has_hump) and spectrum.noise_share < _ALL_NOISE
    is_swinging = spectrum.lines or (repeats and is_peaked)
    may_roll = (
        expected.is_level and 2 * math.pi * (explainer.pid.ti or math.inf) < _SOUND_LEVEL * period
    )
    if (is_swinging or may_roll) and expected.is_coupled:
        return math.inf  # however slow on its own, it may have a part in its neighbours' swing
    if expected.has_master and expected.kind != "flow":
        return _SLOW_UNDER_A_MASTER  # whose answers to the same upsets look like a slow process
    if has_cycle:
        return _SPEED_BESIDE_CYCLE
    return _SLOW_IN_UPSETS if spectrum.upsets else _SLOW


def _fastest_swing(explainer: Explainer, fit: Explanation) -> float:
    """The highest frequency of what may be a cycle from outside, in rad/s; 0 if there is none."""
    spectrum = explainer.spectrum
    slow = 2 * math.pi / spectrum.main_period if spectrum.has_few_swings else 0.0
    return max(spectrum.lines_end, fit.outside_peak / spectrum.dt, slow)
