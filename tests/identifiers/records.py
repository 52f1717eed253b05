"""Test records made with scipy alone, so that they owe nothing to the code under test."""

import numpy as np
from scipy import signal

from loopmon.api import Case, Loop, Samples
from loopmon.exports import read_exports
from loopmon.trends.episodes import find_episodes
from loopmon.trends.resampling import build_trend
from loopmon.trends.samples import Signals


def lags(*times):
    den = np.ones(1)
    for time in times:
        den = np.convolve(den, [time, 1.0])
    return den


def second_order(tau, zeta):
    return np.array([tau * tau, 2 * zeta * tau, 1.0])


def step_response(num, den, delay, time):
    """By partial fractions, so that any times will do."""
    age = np.maximum(np.asarray(time, float) - delay, 0.0)
    slowest = np.abs(np.roots(np.trim_zeros(den, "b"))).min()
    residues, poles, _ = signal.residue(num, np.append(den, 0.0), tol=0.02 * slowest)
    total, power = np.zeros(len(age), complex), 0
    for index, (residue, pole) in enumerate(zip(residues, poles, strict=True)):
        power = power + 1 if index and pole == poles[index - 1] else 0
        total += residue * age**power / np.prod(np.arange(1, power + 1)) * np.exp(pole * age)
    return total.real


def case_of(time, pv, op, sp=None, mode=None):
    signals = Signals(
        pv=Samples.of(time, pv),
        op=Samples.of(time, op),
        sp=None if sp is None else Samples.of(time, np.broadcast_to(sp, len(time))),
        mode=None if mode is None else Samples.of(time, np.full(len(time), np.nan), text=mode),
        is_dated=False,
    )
    return case_of_signals(signals)


def case_of_signals(signals):
    trend = build_trend(signals)
    return Case(Loop("test"), trend, find_episodes(trend))


def case_of_file(path):
    return case_of_signals(next(iter(read_exports([path]))).signals)


def step_test(num, den, delay, duration, dt, size=10.0, noise=0.0, seed=0):
    """Time, PV and output of a bump at time zero. `noise` is a share of the response."""
    time = np.arange(-round(duration / dt / 6), round(duration / dt)) * dt
    height = size * num[-1] / (den[-1] or 1.0)
    pv = 40 + size * step_response(num, den, delay, time)
    pv += noise * height * np.random.default_rng(seed).standard_normal(len(time))
    return time, pv, 50 + size * (time >= 0)


def step_case(*args, **options):
    return case_of(*step_test(*args, **options))


def feedback_test(num, den, delay, duration, dt, control, noise=0.0, seed=0, load=None):
    """Time, PV and output under `control(time, pv)`, which works in changes from rest."""
    a, b, c, *_ = signal.cont2discrete(signal.tf2ss(num, den), dt)
    time, shift = np.arange(round(duration / dt)) * dt, round(delay / dt)
    pv = noise * np.random.default_rng(seed).standard_normal(len(time))
    op, state = np.zeros(len(time)), np.zeros(len(a))
    loads = load(time) if load else np.zeros(len(time))
    for k, now in enumerate(time):
        pv[k] += c[0] @ state
        op[k] = control(now, pv[k])
        state = a @ state + b[:, 0] * ((op[k - shift] if k >= shift else 0.0) + loads[k])
    return time, 40 + pv, 50 + op


def relay(start, up, down, hysteresis=0.0, action=1):
    """A relay that begins with a push upward, and holds it until the PV has answered."""
    high, begun = True, False

    def control(time, pv):
        nonlocal high, begun
        if time < start:
            return 0.0
        if begun and abs(pv) > hysteresis:
            high = action * pv < 0
        begun = True
        return up if high else -down

    return control
