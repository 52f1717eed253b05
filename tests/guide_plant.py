"""The two days of exports of the guide. `python -m tests.guide_plant` rewrites them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from loopmon.api import Pid, Process
from loopmon.testing.simulator import Scenario, simulate

FOLDER = Path(__file__).parents[1] / "docs" / "guide"
HOUR, DAY = 3600.0, 86400.0

# Gains are in output units per PV unit, which is % per % on the spans of 0 to 100.
SLOW = Scenario(
    Process.from_lags(0.8, (600, 120), 90),
    Pid(0.6, 900),
    duration=DAY + 8 * HOUR,
    dt=30,
    seed=1,
    pv0=70,
    op0=45,
    setpoint_steps=((3 * HOUR, 4), (10 * HOUR, -6), (17 * HOUR, 3)),
    load_wander=(0.15, 2 * HOUR),
    noise=0.05,
)
# On Tuesday its engineer enters the first step at 08:00, and the proposal at 10:00.
RETUNES = (
    (Pid(1.18, 726), 2 * HOUR, ((HOUR / 4, 1),)),
    (Pid(2.31, 585), 14 * HOUR, ((HOUR, 3), (6 * HOUR, -5), (10 * HOUR, 3))),
)
SOUND = Scenario(
    Process.from_lags(1.2, (900, 150), 120),
    Pid(1.4, 950),
    duration=2 * DAY,
    dt=30,
    seed=2,
    pv0=82,
    op0=55,
    setpoint_steps=((6 * HOUR, -2), (13 * HOUR, 3), (20 * HOUR, -2)),
    load_wander=(0.15, 2 * HOUR),
    noise=0.04,
)
STICKY = Scenario(
    Process.from_lags(1.0, (90,), 30),
    Pid(0.4, 200),
    duration=2 * DAY,
    dt=30,
    seed=3,
    pv0=40,
    op0=35,
    stiction=(3, 2),
    load_wander=(0.8, HOUR),
    noise=0.08,
)


def _trend(scenario):
    signals = simulate(scenario)
    columns = {role.upper(): getattr(signals, role).value for role in ("sp", "pv", "op")}
    return pd.DataFrame(columns, pd.to_datetime(signals.pv.time, unit="s", utc=True))


def _retuned(scenario):
    parts = [_trend(scenario)]
    for pid, duration, steps in RETUNES:
        last = parts[-1].iloc[-1]
        scenario = replace(
            scenario,
            pid=pid,
            start=scenario.start + scenario.duration,
            duration=duration,
            seed=scenario.seed + 10,
            pv0=last.SP,
            op0=last.OP,
            setpoint_steps=steps,
        )
        parts.append(_trend(scenario))
    return pd.concat(parts)


def exports():
    """Each file's name and its table."""
    loops = {"TIC405": _retuned(SLOW), "TIC301": _trend(SOUND), "PIC210": _trend(STICKY)}
    table = pd.concat([its.add_prefix(f"{name}.") for name, its in loops.items()], axis=1)
    is_monday = np.asarray(table.index.day_name() == "Monday")
    table = table.round(2).set_axis(table.index.strftime("%Y-%m-%dT%H:%M:%SZ").rename("time"))
    return {"monday.csv": table[is_monday], "tuesday.csv": table[~is_monday]}


if __name__ == "__main__":
    for name, table in exports().items():
        table.to_csv(FOLDER / name, lineterminator="\n")
