"""Time and memory of a command, its child processes included."""

import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

import psutil

LOOPMON = (sys.executable, "-m", "loopmon")


@dataclass(frozen=True)
class Cost:
    """Seconds on the clock and of CPU, and the peak of the bytes resident, in all the processes
    together."""

    wall: float
    cpu: float
    memory: int


def cost_of(*command: object) -> Cost:
    started, cpu, peak = time.perf_counter(), _cpu_of_children(), 0
    with psutil.Popen([*map(str, command)], stdout=subprocess.DEVNULL) as process:
        for look in count():
            with suppress(psutil.NoSuchProcess):
                if look % 5 == 0:  # finding them takes time from a command that uses every core
                    family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(map(_resident, family)))
            with suppress(psutil.TimeoutExpired):
                status = process.wait(0.2)
                break
    if status:
        raise SystemExit(f"{' '.join(map(str, command))} ended with exit code {status}")
    return Cost(time.perf_counter() - started, _cpu_of_children() - cpu, peak)


def cpu_of(*command: object) -> float:
    before = _cpu_of_children()
    subprocess.run([*map(str, command)], stdout=subprocess.DEVNULL, check=True)
    return _cpu_of_children() - before


def wall_of(*command: object) -> float:
    started = time.perf_counter()
    subprocess.run([*map(str, command)], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def _resident(process: psutil.Process) -> int:
    try:
        return process.memory_info().rss
    except psutil.NoSuchProcess:
        return 0


def _cpu_of_children() -> float:
    times = psutil.Process().cpu_times()
    return times.children_user + times.children_system
