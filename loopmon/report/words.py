"""Numbers, durations and names as a reader sees them."""

import math
import re
from collections import Counter
from collections.abc import Iterable

from loopmon.api import Finding, Loop, Model
from loopmon.audit.result import LoopResult
from loopmon.audit.retuning.feedforward import feedforward_findings
from loopmon.control.digits import significant
from loopmon.report.ranking import VERDICTS
from loopmon.wording import counted

ABSENT = "–"

_LINE = 110  # characters
_HIGHEST_ROUTINE_MS = 8  # routine data cannot tell higher ones apart


def number(value: float | None, digits: int = 3) -> str:
    """`digits` significant digits, without an exponent where a plant's numbers lie."""
    if value is None or math.isnan(value):
        return ABSENT
    if math.isinf(value):
        return "∞"
    if value and not 1e-5 <= abs(value) < 1e9:
        return f"{value:.{digits}g}"
    rounded = significant(value, digits) + 0.0
    return f"{rounded:.{digits + 5}f}".rstrip("0").rstrip(".")


def percent(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return ABSENT
    if 0.99 < share < 1:
        return "99%"
    return f"{share:.1%}" if 0.0005 <= abs(share) < 0.0095 else f"{round(100 * share)}%"


def seconds(value: float | None) -> str:
    return ABSENT if value is None else f"{number(value)} s"


def duration(value: float) -> str:
    """In the unit that a person would choose."""
    for unit, size, least in (("days", 86400, 2), ("h", 3600, 2), ("min", 60, 5)):
        if abs(value) >= least * size:
            return f"{number(value / size)} {unit}"
    return seconds(value)


def roughly(value: float) -> str:
    """A duration as it would be said aloud."""
    for unit, size, least in (("days", 86400, 2), ("h", 3600, 2), ("min", 60, 1.5), ("s", 1, 0)):
        if value >= least * size:
            amount = value / size
            return f"{round(amount) if amount >= 10 else number(amount, 2)} {unit}"
    return ABSENT


def pv_unit(loop: Loop) -> str:
    return loop.units or "PV units"


def output_unit(loop: Loop) -> str:
    return "%" if loop.op_span == (0.0, 100.0) else "output units"


def gain_unit(loop: Loop) -> str:
    """Of the process's gain."""
    return f"{pv_unit(loop)} per {'% of output' if output_unit(loop) == '%' else 'output unit'}"


def amount(value: float | None, unit: str, digits: int = 3) -> str:
    if value is None:
        return ABSENT
    return f"{number(value, digits)}{'' if unit == '%' else ' '}{unit}"


def sentence(text: str) -> str:
    text = text.strip()
    return text and text[0].upper() + text[1:] + ("" if text[-1] in ".?!" else ".")


def headline(reason: str) -> str:
    """A long reason's first sentence or, if that is long too, its claim without the evidence."""
    if len(reason) > _LINE:
        reason = re.split(r"(?<=\.) (?=[A-Z])", reason, maxsplit=1)[0]
    if len(reason) > _LINE and 30 < (colon := reason.find(": ")) < 1.5 * _LINE:
        reason = reason[:colon] + "."
    return reason if len(reason) <= 3 * _LINE else reason[: 3 * _LINE] + "…"


def iae_ratio(result: LoopResult) -> str:
    """J/J*, which is "at least" unless a reported model resolves the dead time."""
    ratio = result.performance and result.performance.iae_ratio
    if not ratio:
        return ABSENT
    bound = "" if result.model and result.model.delay_is_resolved else "≥ "
    return bound + (f"{ratio:.1f}" if ratio < 99.5 else number(ratio, 2))


def sensitivity(ms: float | None) -> str:
    if ms is None:
        return ABSENT
    return f"{ms:.{2 if ms < 10 else 0}f}" if math.isfinite(ms) else "unstable"


def installed_ms(result: LoopResult) -> float | None:
    margins = result.performance and result.performance.margins
    return margins.ms if margins else None


def listed_ms(result: LoopResult) -> tuple[float | None, str]:
    """The installed Ms for a list, and its text. Routine data gives only a rough one."""
    ms, rough = installed_ms(result), result.figures.get("routine_ms")
    if ms is not None or rough is None or result.evidence != "routine":
        return ms, sensitivity(ms)
    return rough, f"~{rough:.1f}" if rough < _HIGHEST_ROUTINE_MS else f">{_HIGHEST_ROUTINE_MS}"


def labels(result: LoopResult) -> list[str]:
    """What a list must not hide behind the reason: the fault's name, or else an oscillation."""
    if faults := [f.code.replace("_", " ") for f in result.findings if f.verdict == "fault"]:
        return list(dict.fromkeys(faults))
    periods = (f.evidence.get("period") for f in result.findings if f.topic == "oscillation")
    return [f"oscillates every {duration(period)}" for period in periods if period]


def feedforward_remarks(result: LoopResult) -> list[Finding]:
    """The findings that only put the result's own feedforward into words."""
    messages = [finding.message for finding in feedforward_findings(result.feedforward, 0.0)]
    return [finding for finding in result.findings if finding.message in messages]


def tune_command(model: Model) -> str | None:
    """`loopmon tune` for this model with a cautious dead time, if it can be typed."""
    process = model.process
    options = [("gain", process.gain)]
    if process.runaway:
        return None
    if process.zeta is not None and process.zeta < 1:
        options += [("lag", process.tau), ("zeta", process.zeta)]
    elif process.order > 2 and process.poles.imag.any():
        return None
    else:
        options += [("lag", lag) for lag in process.lags]
    if process.lead:
        options.append(("lead", process.lead))
    options.append(("delay", max(model.delay_upper, model.tuning_delay)))
    typed = " ".join(f"--{name} {number(value)}" for name, value in options)
    return f"loopmon tune {typed}" + " --integrating" * process.is_integrating


def tally(results: Iterable[LoopResult]) -> str:
    """For instance "12 loops: 1 fault, 2 sluggish, 9 ok"."""
    counts = Counter(result.verdict for result in results)
    parts = ", ".join(f"{counts[verdict]:,} {verdict}" for verdict in VERDICTS if counts[verdict])
    return counted(counts.total(), "loop") + (parts and f": {parts}")
