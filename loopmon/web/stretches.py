"""Any stretch of a loop's stored samples: to look at, and to identify."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from loopmon.api import InputError, Loop, Samples
from loopmon.audit.model_comparison import compare_models
from loopmon.audit.plugins.registry import Registry
from loopmon.audit.thinned_trend import thin
from loopmon.control.arrays import Floats
from loopmon.estimation.prediction import model_over_data
from loopmon.report import words
from loopmon.report.json_report import Json, plain
from loopmon.report.terminal.identify import comparison_json, conclusion, trust_in
from loopmon.trends.modes import read_modes
from loopmon.trends.samples import Signals
from loopmon.trends.spans import runs

ROLES = ("pv", "sp", "op", "dv", "mode", "running")
LONGEST_DAYS = 62

_FAR_FUTURE = 1e10  # s since 1970
_MOST_SAMPLES = 10_000
_SLICES = 2_000
_MOST_SPELLS = 500
_GAP_IN_INTERVALS, _SHORTEST_GAP = 100, 3600.0
_NO_SAMPLES = Samples.of([], [])


@dataclass(frozen=True)
class TrendSpan:
    """Seconds since 1970 UTC."""

    start: float
    end: float

    def __post_init__(self) -> None:
        if not self.start < self.end:
            raise InputError("the stretch ends before it starts; give an earlier start")
        if self.end > _FAR_FUTURE:
            raise InputError("the stretch ends centuries from now; check the year")
        if self.end - self.start > LONGEST_DAYS * 86400:
            raise InputError(f"the stretch is longer than {LONGEST_DAYS} days; take it in parts")


def trend_json(loop: Loop, tags: Mapping[str, Samples], stretch: TrendSpan) -> Json:
    gaps = _gaps([tags[role].time for role in ("pv", "op") if role in tags])
    return {
        "loop": loop.name,
        "start": stretch.start,
        "end": stretch.end,
        "units": {"pv": words.pv_unit(loop), "op": words.output_unit(loop)},
        "signals": {
            role: _signal(tags[role], None if role == "sp" else gaps)
            for role in ("pv", "sp", "op", "dv")
            if role in tags
        },
        "manual": _manual_spells(loop, tags["mode"], stretch) if "mode" in tags else [],
    }


def identification_json(
    loop: Loop, tags: Mapping[str, Samples], stretch: TrendSpan, registry: Registry
) -> Json:
    """What `loopmon identify --json` prints, with its words and the model's PV."""
    signals = Signals(
        tags.get("pv", _NO_SAMPLES),
        tags.get("op", _NO_SAMPLES),
        tags.get("sp"),
        tags.get("mode"),
        tags.get("dv"),
        window=(stretch.start, stretch.end),
        running=tags.get("running"),
    )
    found = compare_models(loop, signals, registry)
    model, trend, modelled = found.model, found.case.trend, None
    if model:
        pv = model_over_data(model.process, trend, found.case.episodes, loop.settings)
        modelled = _signal(Samples.of(trend.start + trend.elapsed, pv))
    return comparison_json(found) | {
        "conclusion": conclusion(found),
        "trust": model and f"The gain is in {words.gain_unit(loop)}. {trust_in(model)}",
        "tune_command": model and words.tune_command(model),
        "modelled": modelled,
    }


def _gaps(times: list[Floats]) -> Floats:
    """A moment within each long silence of both PV and output, which no line should bridge."""
    time = np.unique(np.concatenate([np.empty(0), *times]))
    steps = np.diff(time)
    if not len(steps):
        return steps
    is_gap = steps > max(_GAP_IN_INTERVALS * float(np.median(steps)), _SHORTEST_GAP)
    middles: Floats = (time[:-1] + steps / 2)[is_gap]
    return middles


def _signal(samples: Samples, gaps: Floats | None = None) -> Json:
    """Every sample or, of very many, each slice's extremes. A bad one, or a gap, is null."""
    time, value = samples.time, np.where(samples.is_good_number, samples.value, np.nan)
    is_whole = len(time) <= _MOST_SAMPLES
    if not is_whole:
        # The first sample only gives the value at the start, and may be far older.
        edges = np.linspace(time[1], time[-1], _SLICES, endpoint=False)
        kept = thin(value, np.unique(np.append(0, np.searchsorted(time, edges)))).index
        time, value = time[kept], value[kept]
    if gaps is not None:
        places = np.searchsorted(time, gaps)
        time, value = np.insert(time, places, gaps), np.insert(value, places, np.nan)
    return {
        "time": time.tolist(),
        "value": plain(value),
        "stored": len(samples),
        "is_whole": is_whole,
    }


def _manual_spells(loop: Loop, mode: Samples, stretch: TrendSpan) -> list[list[float]]:
    state, _ = read_modes(mode, loop.mode_codes)
    edges = np.append(mode.time, stretch.end).clip(stretch.start).tolist()
    spells = [[edges[start], edges[stop]] for start, stop in runs(state == 0)]
    return sorted(sorted(spells, key=lambda spell: spell[0] - spell[1])[:_MOST_SPELLS])
