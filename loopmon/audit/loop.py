"""One loop's audit: signals -> trend -> episodes -> model -> assessment -> retune."""

import logging
from dataclasses import replace
from importlib import import_module

from loopmon.api import Declined, Finding, InputError, Loop, Pid, Policy, Process, margins
from loopmon.audit.plugins.guard import Guard
from loopmon.audit.plugins.registry import Registry
from loopmon.audit.result import LoopResult
from loopmon.audit.timeline.entries import Timeline
from loopmon.audit.tracking.window import WindowAudit
from loopmon.trends.samples import Signals

_LARGE_BLOCK = 16_000_000  # bytes

log = logging.getLogger(__name__)


def warm_up() -> None:
    """Get this process ready for many audits. The modules leave SciPy's parts and the compiled code
    until they are used, since a process that only hands out the work needs neither."""
    import_module("scipy.optimize")
    # Once it has freed a large block, glibc stops handing memory back between one loop's arrays.
    bytes(_LARGE_BLOCK)
    margins(Process.fopdt(1.0, 1.0, 1.0), Pid(1.0, 1.0))


def audit_loop(
    loop: Loop,
    signals: Signals,
    registry: Registry,
    policy: Policy,
    timeline: Timeline | None = None,
    guard: Guard | None = None,
    is_plotted: bool = True,
) -> LoopResult:
    """Judge a loop. This reads nothing, writes nothing and never raises.

    The result's timeline is the one that was given, with this window added. It has a thinned
    trend if the loop `is_plotted`.
    """
    guard = guard or Guard()
    try:
        result = WindowAudit(loop, signals, registry, policy, guard).judge(timeline, is_plotted)
    except Declined as reason:
        action = "Check that the historian collects this loop's tags."
        causes = "; ".join([str(reason), *signals.notes])
        finding = Finding("bad_data", f"Cannot tell, because {causes}.", action)
        result = LoopResult(loop, "unknown", finding.message, action, findings=(finding,))
    except InputError as error:
        result = LoopResult(loop, "error", f"The audit failed: {error}.")
    except Exception as error:
        log.debug("the audit of %s failed", loop.name, exc_info=True)
        result = LoopResult(loop, "error", f"The audit failed: {type(error).__name__}: {error}")
    return replace(result, failures=guard.failures, timeline=result.timeline or timeline)
