"""The compiled inner loops of the frequency domain. Callers use `Process` and `margins`."""

import cmath
import math

import numpy as np

from loopmon.control.arrays import Complexes, Flags, Floats, Indices, compiled

Feedback = tuple[float, ...]
"""The first four of the `Gains`: kp, ki, kd and the filter's time."""


@compiled
def frequency_response(num: Floats, den: Floats, delay: float, frequency: Floats) -> Complexes:
    response = np.empty(len(frequency), np.complex128)
    for k in range(len(frequency)):
        w, above, below = frequency[k], 0j, 0j
        for coefficient in num:
            above = complex(coefficient - above.imag * w, above.real * w)
        for coefficient in den:
            below = complex(coefficient - below.imag * w, below.real * w)
        undelayed = above * below.conjugate() * (1 / (below.real**2 + below.imag**2))
        response[k] = undelayed * complex(math.cos(w * delay), -math.sin(w * delay))
    return response


@compiled
def _feedback(w: float, kp: float, ki: float, kd: float, filter_time: float) -> complex:
    rate = kd * w / (1 + (filter_time * w) ** 2)
    return complex(kp + rate * filter_time * w, rate - ki / w)


@compiled
def _fill_controller(frequency: Floats, gains: Feedback, controller: Complexes) -> None:
    kp, ki, kd, filter_time = gains[0], gains[1], gains[2], gains[3]
    for k in range(len(frequency)):
        controller[k] = _feedback(frequency[k], kp, ki, kd, filter_time)


@compiled
def _peak(response: Complexes, controller: Complexes, runs_away: bool, most: float) -> float:
    """Ms; infinite for a loop that the Nyquist criterion finds unstable, or once above `most`."""
    before = 1 + response[0] * controller[0]
    if runs_away and before.real > 0:  # too little gain to hold the process at all
        return math.inf
    turns = -1 if before.imag > 0 and before.real < 0 else 0
    nearest, least = 1.0, 1 / most**2
    for k in range(1, len(response)):
        after = 1 + response[k] * controller[k]
        turns += _turn(before, after)
        nearest = min(nearest, after.real**2 + after.imag**2)
        if nearest < least:
            return math.inf
        before = after
    return math.inf if turns != 0 or abs(before - 1) >= 1 else 1 / math.sqrt(nearest)


@compiled
def peak_sensitivities(
    frequency: Floats, responses: Complexes, runs_away: Flags, gains: Feedback
) -> Floats:
    """Ms for each of the processes whose responses are the rows."""
    controller, peaks = np.empty(len(frequency), np.complex128), np.empty(len(responses))
    _fill_controller(frequency, gains, controller)
    for row in range(len(responses)):
        peaks[row] = _peak(responses[row], controller, runs_away[row], math.inf)
    return peaks


@compiled
def first_robust(
    frequency: Floats,
    responses: Complexes,
    runs_away: Flags,
    allowed: Floats,
    ceiling: tuple[float, float],
    candidates: Floats,
    places: Indices,
) -> int:
    """The first of the `places` whose column of gains has an `allowed` Ms on every process, and
    a size within the `ceiling`: a frequency and the most at it. -1 if there is none."""
    controller = np.empty(len(frequency), np.complex128)
    for candidate, place in enumerate(places):
        kp, ki, kd, filter_time = candidates[:, place]
        control = _feedback(ceiling[0], kp, ki, kd, filter_time)
        if control.real**2 + control.imag**2 > ceiling[1] ** 2:
            continue
        _fill_controller(frequency, (kp, ki, kd, filter_time), controller)
        for row in range(len(responses)):
            if _peak(responses[row], controller, runs_away[row], allowed[row]) == math.inf:
                break
        else:
            return candidate
    return -1


@compiled
def loop_response(frequency: Floats, response: Complexes, gains: Feedback) -> Complexes:
    loop = np.empty(len(frequency), np.complex128)
    _fill_controller(frequency, gains, loop)
    for k in range(len(loop)):
        loop[k] *= response[k]
    return loop


@compiled
def margins(
    frequency: Floats, response: Complexes, runs_away: bool, gains: Feedback
) -> tuple[float, float, tuple[float, float], tuple[float, float]]:
    """Ms, the frequency at which it peaks, the gain crossing and the crossing of -180°."""
    loop = np.empty(len(frequency), np.complex128)
    _fill_controller(frequency, gains, loop)
    ms, nearest, peak = _peak(response, loop, runs_away, math.inf), math.inf, frequency[0]
    for k in range(len(loop)):
        loop[k] *= response[k]
        distance = (1 + loop[k].real) ** 2 + loop[k].imag ** 2
        if distance < nearest:
            nearest, peak = distance, frequency[k]
    return ms, peak, _gain_crossing(frequency, loop), phase_crossing(frequency, loop, -math.pi)


@compiled
def _gain_crossing(frequency: Floats, loop: Complexes) -> tuple[float, float]:
    """Where the size first falls through 1, and the phase there; zeros if it never does."""
    turns = _first_turns(loop[0])
    for k in range(len(loop) - 1):
        before, after = loop[k], loop[k + 1]
        if before.real**2 + before.imag**2 > 1 >= after.real**2 + after.imag**2:
            share = math.log(abs(before)) / math.log(abs(before) / abs(after))
            phase = cmath.phase(before) + share * cmath.phase(after / before) + math.tau * turns
            return frequency[k] + share * (frequency[k + 1] - frequency[k]), phase
        turns += _turn(before, after)
    return 0.0, 0.0


@compiled
def phase_crossing(frequency: Floats, loop: Complexes, phase: float) -> tuple[float, float]:
    """Where the phase first falls through `phase`, and the size there; zeros if it never does."""
    # Turned so that the phase sought lies on the negative real axis.
    turning = cmath.exp(-1j * (phase + math.pi))
    first = cmath.phase(loop[0]) + math.tau * _first_turns(loop[0])
    turns = round((first - phase - math.pi - cmath.phase(loop[0] * turning)) / math.tau)
    for k in range(len(loop) - 1):
        before, after = loop[k] * turning, loop[k + 1] * turning
        turn = _turn(before, after)
        turns += turn
        if turn < 0 and turns == -1:
            share = cmath.phase(-before) / cmath.phase(before / after)
            size = abs(before) * (abs(after) / abs(before)) ** share
            return frequency[k] + share * (frequency[k + 1] - frequency[k]), size
    return 0.0, 0.0


@compiled
def _first_turns(response: complex) -> int:
    """The phase starts between -270° and 90°, as for at most two integrators, or one and a
    runaway pole."""
    return -1 if cmath.phase(response) > math.pi / 2 else 0


@compiled
def _turn(before: complex, after: complex) -> int:
    """-1 where a curve crosses the negative real axis clockwise, 1 the other way, and else 0."""
    if (before.imag > 0) == (after.imag > 0):
        return 0
    step = after - before
    if before.real - step.real * before.imag / step.imag >= 0:
        return 0
    return -1 if after.imag > 0 else 1
