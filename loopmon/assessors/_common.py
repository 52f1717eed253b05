"""What the condition assessors share: times and sizes in words, and the signs of a shutdown."""

import numpy as np

from loopmon.api import Case, Trend, number_text
from loopmon.api.signals import Flags, runs

BRIEFEST_RUN = 0.1  # of the window

_MOST_SPANS = 20
_IDLE = 0.01  # of the PV's span, or of its running value


def spans_of(trend: Trend, mask: Flags) -> tuple[tuple[float, float], ...]:
    """The times of the longest stretches of `mask`, in order."""
    longest = sorted(runs(mask), key=lambda run: run[0] - run[1])[:_MOST_SPANS]
    return tuple((trend.time_at(start), trend.time_at(stop)) for start, stop in sorted(longest))


def duration_text(seconds: float) -> str:
    if seconds < 600:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.3g} min" if seconds < 7200 else f"{seconds / 3600:.3g} h"


def pv_text(case: Case, value: float, digits: int = 3) -> str:
    """An amount of the PV, with its unit where the loop list gives one."""
    return f"{number_text(value, digits)} {case.loop.units}".rstrip()


def op_text(case: Case, value: float) -> str:
    """A value of the output, which is in percent unless the loop list gives another range."""
    return number_text(value) + ("%" if case.loop.op_span == (0, 100) else "")


def share_text(trend: Trend, share: float) -> str:
    return f"{share:.0%} of the {'window' if trend.running.all() else 'running time'}"


def is_lasting(trend: Trend, mask: Flags, share: float) -> bool:
    """Whether `mask` fills this share of the running time, and the unit ran long enough to say."""
    return trend.share(mask) >= share and bool(trend.running.mean() >= BRIEFEST_RUN)


def reads_nothing(case: Case) -> Flags:
    """Where the PV is at zero, as a flow, level or gauge pressure is in a shutdown."""
    trend, span = case.trend, case.loop.pv_span
    size = np.abs(trend.pv)
    if span:
        scale = span[1] - span[0]
    else:
        wanted = size if trend.sp is None else np.fmax(size, np.abs(trend.sp))
        scale = float(np.fmax.reduce(wanted))
    idle: Flags = size <= _IDLE * scale
    return idle


def in_relay_test(case: Case) -> Flags:
    """Where a relay drives the output, whatever the mode tag says."""
    testing = np.zeros(len(case.trend), bool)
    for episode in case.episodes:
        if episode.kind == "relay":
            testing[episode.start : episode.stop] = True
    return testing


def was_found(case: Case, code: str) -> bool:
    return any(finding.code == code for finding in case.findings)
