"""Loops that never rest and are never well tested: python -m benchmarks.restless."""

from collections import Counter, defaultdict
from dataclasses import replace

import click
import numpy as np

from benchmarks.routine_fleet import INTERVALS, between, random_process, random_tuning
from loopmon.api import Loop, Neighbours, Policy, margins
from loopmon.audit.loop import audit_loop
from loopmon.audit.plugins.registry import Registry
from loopmon.testing.simulator import Scenario, simulate

_CONDITIONS = ("daily swing", "noisy setpoint", "wandering setpoint", "small steps")
_EXPECTED = {"sound": "ok", "slow": "sluggish", "high gain": "aggressive"}
_SHAPES = ("one lag", "two lags", "four lags", "dead time")


def restless_loop(condition: str, tuning: str, seed: int) -> tuple[Loop, Scenario]:
    random = np.random.default_rng(seed)
    kind = str(random.choice(list(INTERVALS)))
    dt, noise = float(random.choice(INTERVALS[kind])), between(random, 0.03, 0.3)
    process = random_process(
        "level" if kind == "level" else str(random.choice(_SHAPES)), dt, random
    )
    pid, duration = random_tuning(tuning, process, kind, random), dt * random.choice((1440, 4320))
    delay, step = process.effective_delay, noise * random.uniform(2, 5)
    wander = between(random, 0.02, 0.5), delay * between(random, 5, 100)
    plain = Scenario(process, pid, duration, dt, seed=seed, noise=noise, load_wander=wander)
    swing = between(random, 1, 15), duration / between(random, 0.7, 7)
    drift = noise * between(random, 0.3, 3), delay * between(random, 2, 50)
    scenario = {
        "daily swing": replace(plain, load_cycles=(swing,)),
        "noisy setpoint": replace(plain, setpoint_wander=(noise * between(random, 0.5, 30), 0.0)),
        "wandering setpoint": replace(plain, setpoint_wander=drift),
        "small steps": replace(
            plain,
            setpoint_steps=((0.3 * duration, step), (0.65 * duration, -step)),
            load_wander=(between(random, 0.5, 3), wander[1]),
        ),
    }[condition]
    loop = Loop(
        f"L{seed}",
        kind=kind,  # type: ignore[arg-type]
        pv_span=(0.0, 100.0),
        settings=pid,
        structure=pid.structure,
        op_span_is_listed=True,
        neighbours=Neighbours("M" if scenario.setpoint_wander and random.random() < 0.5 else None),
    )
    return loop, scenario


@click.command()
@click.option("--loops", default=1000, show_default=True)
@click.option("--seed", default=1, show_default=True)
def main(loops: int, seed: int) -> None:
    """Count the verdicts on sound, slow and overtuned loops, and the retunes that do harm."""
    random, registry = np.random.default_rng(seed), Registry()
    tally: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    for _ in range(loops):
        condition = str(random.choice(_CONDITIONS))
        tuning = str(random.choice(list(_EXPECTED), p=(0.5, 0.25, 0.25)))
        loop, scenario = restless_loop(condition, tuning, int(random.integers(2**31)))
        result = audit_loop(loop, simulate(scenario), registry, Policy())
        marks = ["loops", result.verdict]
        if result.retune:
            was, now = (margins(scenario.process, p).ms for p in (scenario.pid, result.retune.pid))
            marks += ["retunes", *["harmful"] * (now > max(2.2, 0.8 * was))]
        for group in (condition, "all"):
            tally[group, _EXPECTED[tuning]].update(marks)
    for (group, expected), counts in sorted(tally.items()):
        figures = ", ".join(f"{count} {mark}" for mark, count in counts.most_common())
        click.echo(f"{group:20} should be {expected:11} {figures}")


if __name__ == "__main__":
    main()
