"""Simulated loops that sit at one setpoint, under many kinds of disturbance, with known answers.

The simulation shares nothing with the fit that it tests. Its processes have more lags than the
fit allows, and many of its disturbances are chosen to pass for a bad tuning.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from loopmon.api import Loop, Pid, Process, Samples, margins, predict
from loopmon.control.arrays import Flags, Floats, compiled
from loopmon.control.optimum import optimum
from loopmon.trends.samples import Signals

SHAPES = (
    "one lag",
    "two lags",
    "four lags",
    "underdamped",
    "inverse",
    "level",
    "dead time",
    "runaway",
)
TUNINGS = ("sound", "high gain", "short reset", "long derivative", "unstable", "slow")
DISTURBANCES = (
    "upsets",
    "wander",
    "lagged upsets",
    "slow drift",
    "sine",
    "overwhelming sine",
    "square",
    "ringing neighbour",
    "calm",
)
_SCANS = 5  # of the controller, for each logged sample
_START = 1_772_409_600.0
INTERVALS = {"flow": (1, 2), "pressure": (1, 2, 5), "level": (5, 10), "temperature": (5, 10, 15)}


@dataclass(frozen=True)
class Recipe:
    shape: str = "two lags"
    tuning: str = "sound"
    disturbance: str = "upsets"
    seed: int = 0
    samples: int = 4320


@dataclass(frozen=True)
class QuietLoop:
    """`slowness` is J over J* as a share of the limit for sluggish, so 1 is at that limit."""

    recipe: Recipe
    loop: Loop
    signals: Signals
    process: Process
    ms: float
    slowness: float
    upstream: str | None = None

    @property
    def expected(self) -> str | None:
        """The right verdict, or None so near a limit that either is fair."""
        if self.ms > 2.9:
            return "aggressive"
        if self.ms > 1.9 or 0.8 < self.slowness < 1.25:
            return None
        return "sluggish" if self.slowness > 1 else "ok"


def recipes(count: int, seed: int) -> list[Recipe]:
    random = np.random.default_rng(seed)
    return [
        Recipe(
            str(random.choice(SHAPES)),
            str(random.choice(TUNINGS, p=(0.46, 0.12, 0.12, 0.04, 0.04, 0.22))),
            str(
                random.choice(DISTURBANCES, p=(0.27, 0.25, 0.1, 0.08, 0.08, 0.03, 0.07, 0.07, 0.05))
            ),
            int(random.integers(2**31)),
            int(random.choice((2880, 4320, 4320, 8640))),
        )
        for _ in range(count)
    ]


def make_fleet(count: int, seed: int) -> Iterator[QuietLoop]:
    """Loops in areas of 25. Each fragile one under plain loads also feeds a sound loop."""
    for number, recipe in enumerate(recipes(count, seed)):
        made = [make_loop(recipe)]
        if recipe.tuning in ("high gain", "short reset") and recipe.disturbance in DISTURBANCES[:2]:
            shape = SHAPES[number % len(SHAPES)]
            fed = Recipe(shape, "sound", "calm", recipe.seed + 1, recipe.samples)
            made.append(make_loop(fed, made[0]))
        yield from (replace(q, loop=replace(q.loop, area=f"Unit {number // 25}")) for q in made)


def make_loop(recipe: Recipe, upstream: QuietLoop | None = None) -> QuietLoop:
    """The output of an `upstream` loop with as many samples is a further load on this one."""
    random = np.random.default_rng(recipe.seed)
    kinds = ("level",) if recipe.shape == "level" else ("flow", "pressure", "temperature")
    kind = "temperature" if recipe.shape == "runaway" else str(random.choice(kinds))
    dt = float(random.choice(INTERVALS[kind]))
    feed = np.zeros(recipe.samples)
    if upstream:
        op = upstream.signals.op
        dt, feed = op.time[1] - op.time[0], between(random, 0.3, 2) * (op.value - op.value.mean())
    process = random_process(recipe.shape, dt, random)
    pid = random_tuning(recipe.tuning, process, kind, random)
    pv, op = _record(recipe, process, pid, dt, feed, random)
    time = _START + dt * np.arange(recipe.samples)
    if random.random() < 0.15:
        gap = int(random.integers(recipe.samples))
        pv[gap : gap + recipe.samples // 20] = np.nan
    stored = np.ones(len(pv), bool)
    if (keeping := random.random()) < 0.2:
        deadband = between(random, 0.5, 3) * float(np.nanmedian(np.abs(np.diff(pv))))
        if keeping < 0.1:
            pv = np.round(pv / deadband) * deadband
        else:
            stored = _exceptions(pv, deadband)
    signals = Signals(
        pv=Samples.of(time[stored], pv[stored]),
        op=Samples.of(time, op),
        sp=Samples.of(time, np.full(len(time), 50.0)),
        mode=Samples.of(time, np.full(len(time), np.nan), text=np.full(len(time), "AUTO")),
    )
    loop = Loop(
        f"{kind[0].upper()}IC{recipe.seed}",
        kind=kind,  # type: ignore[arg-type]
        pv_span=(0.0, 100.0),
        settings=pid,
        structure=pid.structure,
        op_span_is_listed=True,
    )
    prediction, slowness = predict(process, pid), 0.0
    if prediction.margins.ms < 1.9 and prediction.setpoint and prediction.setpoint.iae:
        limit = 3.5 if process.is_integrating else 2.5
        slowness = prediction.setpoint.iae / optimum(replace(process, runaway=0.0), pid).iae / limit
    source = upstream.loop.name if upstream else None
    return QuietLoop(recipe, loop, signals, process, prediction.margins.ms, slowness, source)


def _exceptions(values: Floats, deadband: float) -> Flags:
    """What a historian keeps: each value that has left the deadband, and the one before it."""
    kept, last = np.zeros(len(values), bool), math.nan
    for k, value in enumerate(values.tolist()):
        if not abs(value - last) <= deadband:
            kept[max(k - 1, 0) : k + 1], last = True, value
    return kept


def between(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def random_process(shape: str, dt: float, random: np.random.Generator) -> Process:
    gain = math.exp(random.normal(0.1, 0.65))
    delay = dt * round(between(random, 1.5, 9) * _SCANS) / _SCANS
    lag = delay * between(random, 0.7, 10)
    if shape == "level":
        return Process.integrating(between(random, 0.02, 0.08) / delay, delay, 0.4 * delay)
    if shape == "runaway":
        level = Process.integrating(between(random, 0.03, 0.1) / delay, delay, 0.8 * delay)
        return replace(level, runaway=random.uniform(0.02, 0.15) / level.effective_delay)
    if shape == "underdamped":
        return Process.sopdt(gain, delay * between(random, 1, 3), random.uniform(0.6, 0.9), delay)
    lags = {
        "one lag": [lag],
        "dead time": [delay * random.uniform(0.1, 0.5)],
        "two lags": [lag, lag * random.uniform(0.15, 0.6)],
        "four lags": [lag * share for share in (0.6, 0.3, 0.15, 0.08)],
        "inverse": [lag, 0.3 * lag],
    }[shape]
    lead = -lag * random.uniform(0.05, 0.4) if shape == "inverse" else 0.0
    return Process.from_lags(gain, lags, delay, lead)


def random_tuning(tuning: str, process: Process, kind: str, random: np.random.Generator) -> Pid:
    if process.runaway:  # tuned as the level that it resembles, which can leave too little gain
        level = replace(process, runaway=0.0)
        pid = random_tuning("sound" if tuning == "slow" else tuning, level, kind, random)
        pid = replace(pid, kc=pid.kc * random.uniform(0.3, 0.6)) if tuning == "slow" else pid
        is_held = tuning == "unstable" or margins(process, pid).ms < 8
        return pid if is_held else random_tuning("sound", level, kind, random)
    delay = process.effective_delay
    ti = delay * random.uniform(8, 12)
    if not process.is_integrating:
        ti = min(process.total_lag * random.uniform(0.75, 1) + process.delay / 4, 1.2 * ti)
    has_derivative = tuning == "long derivative" or (
        kind == "temperature" and random.random() < 0.5
    )
    rate = process.gain / (1 if process.is_integrating else ti)
    sound = Pid(0.25 / rate / delay, ti, 0.3 * delay * has_derivative, structure="pi-d")
    sound = _pushed(process, sound, "kc", 1.02, random.uniform(1.4, 1.75))
    goal = random.uniform(3, 6)
    if tuning == "high gain":
        return _pushed(process, sound, "kc", 1.02, goal)
    if tuning == "short reset":
        share = between(random, 0.1, 0.5) if process.is_integrating else random.uniform(0.6, 1)
        return _pushed(process, replace(sound, kc=sound.kc * share), "ti", 0.98, goal)
    if tuning == "long derivative":
        return _pushed(process, sound, "td", 1.02, goal)
    if tuning == "unstable":
        edge = _pushed(process, sound, "kc", 1.02, 50)
        return replace(edge, kc=edge.kc * random.uniform(1.05, 1.6))
    if tuning == "slow":
        factor = between(random, 3, 8)
        if process.is_integrating:
            return replace(sound, kc=sound.kc / factor, ti=ti * factor)
        share = float(random.choice((0.0, 0.5, 1.0, 1.0)))
        return replace(sound, kc=sound.kc / factor**share, ti=ti * factor ** (1 - share))
    return sound


def _pushed(process: Process, pid: Pid, term: str, factor: float, ms: float) -> Pid:
    while margins(process, pid).ms < ms:
        pid = replace(pid, **{term: getattr(pid, term) * factor})
    return pid


def _record(
    recipe: Recipe, process: Process, pid: Pid, dt: float, feed: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    scan, count = dt / _SCANS, recipe.samples * _SCANS
    load, at_pv = _disturbances(recipe.disturbance, count, process.effective_delay / scan, random)
    load += np.interp(np.arange(count) / _SCANS, np.arange(len(feed)), feed)
    noise = random.standard_normal(count)
    if random.random() < 0.4:  # a transmitter's damping
        noise = _drift(random, count, between(random, 1, 8))
    at_pv += between(random, 0.03, 0.25) * noise
    a, b, c, _, _ = signal.cont2discrete(signal.tf2ss(process.num, process.characteristic), scan)
    pv, op = _run(
        (np.ascontiguousarray(a), b[:, 0].copy(), c[0].copy()),
        round(process.delay / scan),
        (pid.kc, pid.ki * scan, pid.kd / scan, pid.td / pid.filter_n / scan),
        random.uniform(25, 75),
        load,
        at_pv,
    )
    return 50 + pv[::_SCANS], op[::_SCANS].copy()


def _disturbances(
    kind: str, count: int, delay: float, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """What is added to the output, and what to the PV. `delay` is in scans."""
    load = between(random, 0.03, 0.3) * _drift(random, count, delay * between(random, 10, 100))
    at_pv, size = np.zeros(count), between(random, 1, 4)
    steps = np.zeros(count)
    for at in random.uniform(0.03, 0.95, random.integers(3, 8)):
        steps[int(at * count) :] += size * random.uniform(0.6, 1.4) * random.choice((-1, 1))
    period = min(delay * between(random, 4, 40), count / 8)
    turns = np.cumsum(1 + random.choice((0, 0.02)) * _drift(random, count, 5 * period)) / period
    if kind == "upsets":
        load += steps
    elif kind == "wander":
        load += size * _drift(random, count, delay * between(random, 3, 60))
    elif kind == "lagged upsets":
        at_pv += _lagged(steps, delay * between(random, 0.5, 15))
    elif kind == "slow drift":
        lag = delay * between(random, 5, 40)
        load += 2 * size * _unit(_lagged(_drift(random, count, lag), lag))
    elif kind == "sine":
        load += size * np.sin(2 * np.pi * turns)
    elif kind == "overwhelming sine":  # enough to drive the output to its limits
        load += random.uniform(35, 70) * np.sin(2 * np.pi * turns)
    elif kind == "square":
        load += size * np.sign(np.sin(np.pi * turns))
    elif kind == "ringing neighbour":
        pole = np.exp(2 * np.pi / period * complex(-random.uniform(0.04, 0.15), 1))
        ringing = signal.lfilter([1], np.poly([pole, pole.conjugate()]), random.normal(size=count))
        load += size * _unit(ringing)
    return load, at_pv


def _lagged(values: Floats, lag: float) -> Floats:
    memory = math.exp(-1 / lag)
    return np.asarray(signal.lfilter([1 - memory], [1, -memory], values))


def _unit(values: Floats) -> Floats:
    return np.asarray(values / values.std())


def _drift(random: np.random.Generator, count: int, lag: float) -> Floats:
    return _unit(_lagged(random.standard_normal(count), lag))


@compiled
def _run(
    system: tuple[Floats, Floats, Floats],
    delay: int,
    gains: tuple[float, float, float, float],
    rest: float,
    load: Floats,
    at_pv: Floats,
) -> tuple[Floats, Floats]:
    (a, b, c), (kp, ki, kd, smoothing) = system, gains
    pv, op, state = np.zeros(len(load)), np.zeros(len(load)), np.zeros(len(b))
    integral, filtered = rest, 0.0
    for k in range(len(load)):
        pv[k] = (c * state).sum() + at_pv[k]
        rate = (pv[k] - filtered) / (smoothing + 1)
        filtered += rate
        wanted = integral - kp * pv[k] - kd * rate
        op[k] = min(max(wanted, 0.0), 100.0)
        if (wanted - op[k]) * pv[k] >= 0:
            integral -= ki * pv[k]
        drive = op[k - delay] - rest + load[k - delay] if k >= delay else 0.0
        state = (a * state).sum(axis=1) + b * drive
    return pv, op
