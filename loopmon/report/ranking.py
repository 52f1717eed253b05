"""The order of the morning list: recoverable error times economic weight."""

import math
from collections.abc import Iterable

from loopmon.api import Verdict
from loopmon.audit.result import LoopResult

VERDICTS: tuple[Verdict, ...] = ("fault", "aggressive", "sluggish", "error", "unknown", "ok")

_REFERENCE_MS = 1.7  # what an aggressive loop is measured against when there is no retune
_UNQUANTIFIED = 0.5


def recoverable(result: LoopResult) -> float | None:
    """The share of a flagged loop's error that attention could remove, if anything tells."""
    if not result.flagged:
        return None
    shares = _fault_shares(result) if result.verdict == "fault" else _tuning_shares(result)
    shares = [share for share in shares if math.isfinite(share)]
    return min(max(*shares, 0.0), 1.0) if shares else None


def priority(result: LoopResult) -> float:
    if not result.flagged:
        return 0.0
    share = recoverable(result)
    return (_UNQUANTIFIED if share is None else share) * result.loop.weight


def ranked(results: Iterable[LoopResult]) -> list[LoopResult]:
    """Flagged loops by priority, then failed audits, unknown loops and sound ones."""
    return sorted(
        results,
        key=lambda r: (not r.flagged, -priority(r), VERDICTS.index(r.verdict), r.loop.name),
    )


def _fault_shares(result: LoopResult) -> list[float]:
    """The time without control or, for a loop that still controls, its predictable error."""
    faults = [finding for finding in result.findings if finding.verdict == "fault"]
    shares = [f.evidence["share"] for f in faults if "share" in f.evidence]
    return shares or _predictable_share(result)


def _predictable_share(result: LoopResult) -> list[float]:
    harris = result.figures.get("harris_index", math.nan)
    return [1 - math.sqrt(harris)] if harris >= 0 else []


def _tuning_shares(result: LoopResult) -> list[float]:
    retune, performance = result.retune, result.performance
    shares = []
    if retune and retune.iae_saving is not None:
        shares.append(retune.iae_saving)
    elif performance and performance.iae_ratio:
        shares.append(1 - 1 / performance.iae_ratio)
    if result.verdict == "sluggish" and result.evidence == "routine":
        # No tuning removes noise, which is all the error that a slow loop has on a calm day.
        return sorted(shares + _predictable_share(result))[:1]
    # Without a test there is no performance, but a retune has its own estimate of the margins.
    margins = (performance and performance.margins) or (
        retune and retune.before and retune.before.margins
    )
    if result.verdict == "aggressive" and margins:
        # Ms is the factor by which the loop amplifies the upsets that it handles worst.
        calmer = retune.after.margins.ms if retune else _REFERENCE_MS
        shares.append(1 - calmer / margins.ms)
    return shares
