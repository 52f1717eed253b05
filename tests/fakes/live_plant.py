"""A small plant that runs on from day to day, with its own historian and clock, driven through the
command line. Its loops are simulated here, apart from loopmon's own simulator."""

import csv
import json
import math
import time
from bisect import bisect_left
from collections import defaultdict, deque

import numpy as np
from click.testing import CliRunner

from loopmon.api import Batch, Historian, LoopmonError, Pid, Samples, TagFailure, hookimpl
from loopmon.cli import main
from loopmon.historians.remote.paging import UnansweredError
from tests.fakes.small_plant import MAILBOX, digests, status

HOUR, DAY, DT = 3600.0, 86_400.0, 60.0
START = 1_772_416_800.0  # 2026-03-02 02:00 UTC
GAIN, LAG, DELAY = 2.0, 1200.0, 300.0
# With PI and no overshoot the IAE is Ti / (Kc K): 4,000 s for SLOW. SOUND is SIMC's tuning.
SLOW, SOUND, WILD = Pid(0.15, 1200.0), Pid(1.0, 1200.0), Pid(2.3, 900.0)

_CONFIGURATION = """
[sources.plant]
historian = "live"
[plugins]
files = ["live.py", "mailbox.py"]
[notify.mailbox]
path = "mail.jsonl"
[audit]
workers = 1
"""
_CURRENT = []


class LiveLoop:
    """A lag with dead time under a PI controller that runs three times a sample."""

    def __init__(self, tag, pid, seed):
        self.tag, self.pid, self.installed = tag, pid, [pid]
        self.sp, self.is_manual, self.is_logged = 50.0, False, True
        self.valve = lambda op: op - 50
        self.random, self.noise = np.random.default_rng(seed), 0.03
        self._op, self._state, self._error, self._load = 50.0, 0.0, 0.0, 0.0
        self._sp = self.sp
        self._pipe = deque([0.0] * round(3 * DELAY / DT))

    def sample(self):
        for noise, push in self.random.standard_normal((3, 2)).tolist():
            pv = 50 + self._state + self.noise * noise
            error = self.sp - pv
            if not self.is_manual:
                move = error - self._error + (error + self._error) * DT / 6 / self.pid.ti
                move -= (1 - self.pid.setpoint_weight) * (self.sp - self._sp)
                self._op = min(max(self._op + self.pid.kc * move, 0.0), 100.0)
            self._sp = self.sp
            self._error, self._load = error, 0.995 * self._load + 0.005 * push
            self._pipe.append(self.valve(self._op) + self._load)
            self._state += (GAIN * self._pipe.popleft() - self._state) * -math.expm1(-DT / 3 / LAG)
        return {"PV": pv, "OP": self._op}

    def held(self):
        mode = "MAN" if self.is_manual else "AUTO"
        return {"SP": self.sp, "MODE": mode, "KC": self.pid.kc, "TI": self.pid.ti}


class Live(Historian):
    name = "live"

    def read(self, tags, start, end):
        plant = _CURRENT[-1]
        plant.requests.append((list(tags), start, end))
        if plant.breakdown:
            raise LoopmonError(plant.breakdown)
        for tag in tags:
            if tag in plant.unanswered:
                raise UnansweredError("no answer in time")
            if tag not in plant.rows:
                yield TagFailure(tag, "there is no such tag")
            elif any(start <= moment < end for moment in plant.damaged.get(tag, ())):
                yield TagFailure(tag, "HTTP 502: Bad Gateway")
            else:
                yield Batch(tag, plant.samples(tag, start, end), end)

    def list_tags(self):
        return iter(_CURRENT[-1].rows)


@hookimpl
def loopmon_historians():
    return [Live]


class Plant:
    """`listed` holds the loop list's rows by name, and `clock_error` is added to the true time."""

    def __init__(self, folder, monkeypatch, settings="", seed=0, **pids):
        self.folder, self.now, self.clock_error = folder, START, 0.0
        self.loops = {n: LiveLoop(n, pid, [seed, k]) for k, (n, pid) in enumerate(pids.items())}
        self.listed = {name: {"kc": pid.kc, "ti": pid.ti} for name, pid in pids.items()}
        self.rows, self.requests, self.events = defaultdict(list), [], []
        self.breakdown, self.unanswered, self.damaged = None, set(), {}
        (folder / "live.py").write_text("from tests.fakes.live_plant import loopmon_historians")
        (folder / "mailbox.py").write_text(MAILBOX)
        (folder / "loopmon.toml").write_text(_CONFIGURATION + settings)
        monkeypatch.setattr(time, "time", lambda: self.now + self.clock_error)
        _CURRENT[:] = [self]

    def at(self, hours, name, **changes):
        """Change a loop that many hours from now."""
        self.events.append((self.now + hours * HOUR, self.loops[name], changes))

    def step(self, name, hours=3.0, size=4.0, hold=4.0):
        """Up and back again."""
        sp = self.loops[name].sp
        self.at(hours, name, sp=sp + size)
        self.at(hours + hold, name, sp=sp)

    def tag_settings(self, name):
        tag = self.loops[name].tag
        self.listed[name] |= {"kc_tag": f"{tag}.KC", "ti_tag": f"{tag}.TI"}

    def rename(self, old, new, with_tags=False):
        loop = self.loops[new] = self.loops.pop(old)
        row = self.listed[new] = self.listed.pop(old)
        if with_tags:
            loop.tag, row["formerly"] = new, old
            row |= {key: tag.replace(old, new) for key, tag in row.items() if "_tag" in key}
        else:
            self.write_out_tags(new)

    def write_out_tags(self, name):
        tag = self.loops[name].tag
        self.listed[name] |= {f"{r}_tag": f"{tag}.{r.upper()}" for r in ("pv", "sp", "op", "mode")}

    def advance(self, hours):
        for _ in range(round(hours * HOUR / DT)):
            for event in [event for event in self.events if event[0] <= self.now]:
                self.events.remove(event)
                vars(event[1]).update(event[2])
                event[1].installed += [event[2]["pid"]] if "pid" in event[2] else []
            for loop in self.loops.values():
                self._log(loop, loop.sample())
            self.now += DT

    def _log(self, loop, values):
        for role, value in (values | loop.held()).items() if loop.is_logged else ():
            rows = self.rows[f"{loop.tag}.{role}"]
            if role in values or not rows or rows[-1][1] != value:
                rows.append((self.now, value))

    def samples(self, tag, start, end):
        rows = self.rows[tag]
        first, stop = (bisect_left(rows, (moment,)) for moment in (start, end))
        times, values = zip(*rows[max(first - 1, 0) : stop], strict=True) if stop else ((), ())
        if tag.endswith("MODE"):
            return Samples.of(times, [np.nan] * len(times), text=values)
        return Samples.of(times, values)

    def write_list(self):
        columns = ["loop", *sorted({column for row in self.listed.values() for column in row})]
        with (self.folder / "loops.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, columns)
            writer.writeheader()
            writer.writerows({"loop": name} | row for name, row in self.listed.items())

    def command(self, *arguments, code=0):
        self.write_list()
        result = CliRunner().invoke(main, [*arguments, "-c", str(self.folder / "loopmon.toml")])
        assert code in (None, result.exit_code), (result.output, result.exception)
        return result

    def run(self, code=0):
        """The loops of a run's JSON, by name. All of it is in `document`."""
        self.document = json.loads(self.command("run", "--json", code=code).stdout)
        return {row["loop"]: row for row in self.document["loops"]}

    def reported(self):
        """The loops of the latest report, by name."""
        latest = max((self.folder / "reports").glob("*/results.json"))
        return {row["loop"]: row for row in json.loads(latest.read_text())["loops"]}

    def night(self, code=0):
        self.advance(24)
        return self.run(code)

    @property
    def digests(self):
        return digests(self.folder)

    @property
    def status(self):
        return status(self.folder)

    @property
    def signpost(self):
        return (self.folder / "reports" / "index.html").read_text()


def codes(row):
    return {finding["code"] for finding in row["findings"]}
