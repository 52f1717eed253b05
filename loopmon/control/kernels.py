"""The compiled inner loops of simulation. Callers use `simulation`."""

import math

import numpy as np

from loopmon.control.arrays import Floats, Indices, compiled, compiled_in_order


@compiled
def _multiply(left: Floats, right: Floats, product: Floats) -> None:
    size = len(left)
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += left[i, k] * right[k, j]
            product[i, j] = total


@compiled
def _transition(den: Floats, dt: float, share: float) -> Floats:
    """exp(M share) for the states of 1 / den(s), then the input, then its change per sample.

    Time is counted in samples, which keeps the matrix well scaled.
    """
    order = len(den) - 1
    size = order + 2
    matrix, norm = np.zeros((size, size)), 1.0
    for i in range(size - 1):
        matrix[i, i + 1] = 1.0
    for i in range(order):
        matrix[order - 1, i] = -den[order - i] * dt ** (order - i) / den[0]
        norm += abs(matrix[order - 1, i])
    halvings = max(0, int(math.log2(norm)) + 3)
    result, term, scratch = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        result[i, i] = term[i, i] = 1.0
    for power in range(1, 11):
        _multiply(term, matrix, scratch)
        factor = share / (power * 2.0**halvings)
        for i in range(size):
            for j in range(size):
                term[i, j] = scratch[i, j] * factor
                result[i, j] += term[i, j]
    for _ in range(halvings):
        _multiply(result, result, scratch)
        result, scratch = scratch, result
    return result


@compiled
def _output_row(num: Floats, den: Floats, dt: float) -> Floats:
    order = len(den) - 1
    row = np.zeros(order)
    for i in range(len(num)):
        row[i] = num[len(num) - 1 - i] * dt ** (order - i) / den[0]
    return row


@compiled
def open_loop(
    num: Floats,
    den: Floats,
    delay: float,
    dt: float,
    level: Floats,
    change: Floats,
    bounds: Indices,
) -> Floats:
    """The exact response to an input that starts each sample interval at `level` and moves
    linearly by `change` across it. Each stretch between two `bounds` begins at rest."""
    order, shift = len(den) - 1, int(delay / dt) + 1
    whole, part = _transition(den, dt, 1.0), _transition(den, dt, shift - delay / dt)
    row, readout = _output_row(num, den, dt), np.zeros(order + 2)
    for i in range(order):
        for j in range(order + 2):
            readout[j] += row[i] * part[i, j]
    response = np.zeros(len(level))
    for stretch in range(len(bounds) - 1):
        first, stop = bounds[stretch], bounds[stretch + 1]
        signals = level[first:stop], change[first:stop], response[first:stop][shift:]
        if order <= 2:
            _run_two_states(whole, readout, *signals)
        else:
            _run_states(whole, readout, *signals)
    return response


@compiled
def _run_states(whole: Floats, readout: Floats, level: Floats, change: Floats, out: Floats) -> None:
    order = len(whole) - 2
    state, following = np.zeros(order + 2), np.zeros(order)
    for k in range(len(out)):
        state[order], state[order + 1] = level[k], change[k]
        value = 0.0
        for j in range(order + 2):
            value += readout[j] * state[j]
        out[k] = value
        for i in range(order):
            total = 0.0
            for j in range(order + 2):
                total += whole[i, j] * state[j]
            following[i] = total
        for i in range(order):
            state[i] = following[i]


@compiled_in_order
def _run_two_states(
    whole: Floats, readout: Floats, level: Floats, change: Floats, out: Floats
) -> None:
    """The same for the usual one or two states, as a difference equation, which runs sooner."""
    order = len(whole) - 2
    a, b = _two_state_row(whole[0], order), _two_state_row(whole[1], order)
    c = _two_state_row(readout, order)
    trace, determinant = a[0] + b[1], a[0] * b[1] - a[1] * b[0]
    # The numerators of c (z I - A)^-1 B + D, for the input and for its change.
    x, y = c[1] * b[0] - c[0] * b[1], c[0] * a[1] - c[1] * a[0]
    p = c[2], c[0] * a[2] + c[1] * b[2] - trace * c[2], x * a[2] + y * b[2] + determinant * c[2]
    q = c[3], c[0] * a[3] + c[1] * b[3] - trace * c[3], x * a[3] + y * b[3] + determinant * c[3]
    value = earlier = due_next = due_later = 0.0
    for k in range(len(out)):
        u, du = level[k], change[k]
        drive = due_next + p[0] * u + q[0] * du
        due_next, due_later = due_later + p[1] * u + q[1] * du, p[2] * u + q[2] * du
        earlier, value = value, drive - determinant * earlier + trace * value
        out[k] = value


@compiled
def _two_state_row(row: Floats, order: int) -> tuple[float, float, float, float]:
    """The weights of two states, the input and its change. A missing state has none."""
    return row[0], row[1] if order > 1 else 0.0, row[order], row[-1]


@compiled
def discretise(num: Floats, den: Floats, dt: float) -> Floats:
    """The held-input state equations of num / den: each row gives a next state from the
    states and then the input, and the last row gives the output."""
    order = len(den) - 1
    whole, row = _transition(den, dt, 1.0), _output_row(num, den, dt)
    system = np.zeros((order + 1, order + 1))
    for i in range(order):
        system[order, i] = row[i]
        for j in range(order + 1):
            system[i, j] = whole[i, j]
    return system


@compiled_in_order
def closed_loop(
    system: Floats,
    delay: float,
    dt: float,
    gains: tuple[float, float, float, float, float, float],
    setpoint: float,
    load: float,
    pv: Floats,
    op: Floats,
) -> tuple[float, float]:
    """Fill `pv` and `op` with the response of a continuous PID loop to steps at time zero, and
    return the PV's highest value and the output's furthest move.

    `op[k]` is the output's mean over interval k, which keeps the area of a derivative kick
    however short it is. The PV is taken as linear across each interval.
    """
    kp, ki, kd, filter_time, kp_setpoint, kd_setpoint = gains
    order = len(system) - 1
    shift = int(delay / dt + 1e-9)
    older = max(delay / dt - shift, 0.0)
    decay = math.exp(-dt / filter_time) if filter_time > 0 else 0.0
    follow = 1.0 - filter_time * (1.0 - decay) / dt
    per_rise = kp / 2 + ki * dt / 6 + kd * follow / dt
    reach = 0.0  # of an interval's output on the PV at its end, where the dead time is shorter
    for i in range(order):
        reach += system[order, i] * system[i, order] * (1 - older)
    state, following = np.zeros(order), np.zeros(order)
    # The usual one or two states are kept as x and y, in registers: that is much quicker.
    a, b = _two_state_row(system[0], order), _two_state_row(system[1], order)
    c, fading = _two_state_row(system[order], order), (1 - decay) / dt
    per_value = kp + ki * dt / 2 + kd * fading - per_rise
    integral, filtered = (kp_setpoint + ki * dt / 2) * setpoint, -kd_setpoint * setpoint
    value = arrived = x = y = 0.0
    highest = furthest = 0.0
    for k in range(len(pv)):
        arriving = op[np.uintp(k - shift)] + load if 0 < shift <= k else 0.0
        drive = older * arrived + (1 - older) * arriving
        output = integral - fading * filtered - per_value * value
        x, y = a[2] * drive + a[0] * x + a[1] * y, b[2] * drive + b[0] * x + b[1] * y
        after = c[0] * x + c[1] * y
        if order > 2 or shift == 0:
            if order > 2:
                after = 0.0
                for i in range(order):
                    total = system[i, order] * drive
                    for j in range(order):
                        total += system[i, j] * state[j]
                    following[i] = total
                    after += system[order, i] * total
            instant = 0.0
            if shift == 0:  # the output reaches the PV within the interval: solve for both
                after = (after + reach * (output + load)) / (1 + reach * per_rise)
                arriving = output - per_rise * after + load
                instant = (1 - older) * arriving
            x, y = x + a[2] * instant, y + b[2] * instant
            for i in range(order):
                state[i] = following[i] + system[i, order] * instant
        output -= per_rise * after
        pv[k], op[k] = value, output
        highest, furthest = max(highest, value), max(furthest, abs(output))
        integral += ki * dt * setpoint - ki * dt / 2 * (value + after)
        filtered = kd * (decay + follow - 1) * value - kd * follow * after + decay * filtered
        value, arrived = after, arriving
    return highest, furthest


@compiled
def error_integrals(
    pv: Floats, target: float, dt: float, net_area: float
) -> tuple[float, float, float]:
    """IAE, ISE and ITAE of target - pv. Where the signed area `net_area` is known (not NaN),
    what the record lacks of it is added as an exponential tail."""
    area = iae = ise = itae = 0.0
    for k in range(1, len(pv)):
        before, after = target - pv[k - 1], target - pv[k]
        size = (abs(before) + abs(after)) / 2
        area += (before + after) / 2
        iae += size
        ise += (before * before + before * after + after * after) / 3
        itae += size * (k - 0.5)
    iae, ise, itae = iae * dt, ise * dt, itae * dt * dt
    if math.isnan(net_area):
        return iae, ise, itae
    tail, last, end = net_area - area * dt, target - pv[-1], (len(pv) - 1) * dt
    lasts = min(tail / last, 100 * end) if tail * last > 0 and abs(tail) > 1e-4 * iae else 0.0
    return iae + abs(tail), ise + abs(tail * last) / 2, itae + abs(tail) * (end + lasts)
