"""Why a loop's tuning cannot be judged, and what would help."""

import numpy as np

from loopmon.api import Assessment, Assessor, Case, Finding, Topic
from loopmon.api.behaviour import DOMINANT_SHARE, cycles_of, is_logged_too_slowly
from loopmon.assessors._common import duration_text, op_text, pv_text
from loopmon.assessors.routine.regulation import regulation_of

# Seconds that a test usually needs, where nothing in the data tells.
_USUAL_SETTLING = {
    "flow": 120,
    "pressure": 600,
    "level": 1800,
    "temperature": 3600,
    "analysis": 7200,
}
_SIGNAL_TO_NOISE = 8
_SMALLEST_STEP, _LARGEST_STEP = 0.005, 0.25  # of the span


class Excitation(Assessor):
    """Says what stands in the way of a model, and which test would give one."""

    name = "excitation"
    order = 45

    def assess(self, case: Case) -> Assessment:
        if is_logged_too_slowly(case.trend, case.episodes):
            return Assessment((_slow_sampling(case),))
        if any(finding.verdict == "fault" for finding in case.findings):
            return Assessment()
        if case.model and case.controller is None:
            return Assessment((_no_settings(case),))
        if case.model:
            return Assessment()
        why = case.why_no_model or "there is no model"
        code, rank = ("no_model", 40) if case.episodes else ("no_excitation", 70)
        message, action = _without_model(case, why), _suggested_test(case)
        topic: Topic | None = "no_model" if case.episodes else None
        return Assessment((Finding(code, message, action, topic=topic, obstacle_rank=rank),))


def _without_model(case: Case, why: str) -> str:
    """What is missing for want of a model, given what routine data makes up for."""
    regulation = regulation_of(case)
    found = regulation.diagnosis
    if (found and found.tuning) or (regulation.clipped and regulation.clipped.processes):
        return f"Only routine data speaks for the tuning, because {why}."
    if cycle := _masking_cycle(case):
        swing, period = pv_text(case, cycle.evidence["amplitude"]), cycle.evidence["period"]
        return (
            f"The loop cycles by ±{swing} every {duration_text(period)}. Cannot tell how it is "
            f"tuned, because {why}."
        )
    if found and found.is_damped:
        return f"The loop does not ring, but its speed cannot be told, because {why}."
    if regulation.spectrum and case.controller is None:
        return (
            f"Cannot tell how the loop is tuned, because {why}. With kc, ti and td in the loop "
            "list, routine data might tell."
        )
    return f"Cannot tell how the loop is tuned, because {why}."


def _masking_cycle(case: Case) -> Finding | None:
    cycles = (finding for finding in case.findings if finding.topic == "oscillation")
    return next((f for f in cycles if f.evidence.get("power_share", 0) >= DOMINANT_SHARE), None)


def _suggested_test(case: Case) -> str:
    """A step that stands well clear of the PV's usual wander, held until the loop has settled."""
    trend, loop = case.trend, case.loop
    calm = trend.usable.copy()
    for episode in case.episodes:
        calm[episode.at : episode.stop] = False
    for swing in cycles_of(trend):  # the test waits for a calm spell, and need not outshout these
        calm &= ~swing.active
    wander = trend.noise
    if trend.sp is not None and (calm & trend.regulating).sum() > 30:
        error = (trend.sp - trend.pv)[calm & trend.regulating]
        if np.isfinite(error).any():  # by the median, so that a few upsets do not count
            wander = max(wander, 1.5 * float(np.nanmedian(np.abs(error - np.nanmedian(error)))))
    hold = _USUAL_SETTLING.get(loop.kind or "", 0) or 150 * trend.dt
    if loop.settings and loop.settings.ti:
        hold = (2 if loop.kind == "level" else 6) * loop.settings.ti
    found = regulation_of(case).diagnosis
    if found and found.tuning == "slow":  # with little gain, the integral time says nothing of this
        hold = max(hold, 4 * found.recovery)
    elif found and (found.is_lively or found.is_rolling):
        hold = max(hold, 2 * found.period)
    cycle = _masking_cycle(case)
    if cycle and not cycle.evidence.get("from_outside"):  # the loop may be as slow as its cycle
        hold = max(hold, 2 * cycle.evidence["period"])
    minutes = f"{float(f'{max(hold / 60, 1):.1g}'):g} min"
    span = np.ptp(loop.pv_span) if loop.pv_span else abs(np.nanmean(trend.pv))
    # No operator would make a step that outshouts a large upset.
    is_upset = _SIGNAL_TO_NOISE * wander > _LARGEST_STEP * span > _SIGNAL_TO_NOISE * trend.noise
    wander = trend.noise if is_upset else wander
    least = max(_SIGNAL_TO_NOISE * wander, _SMALLEST_STEP * float(span))
    size = f"by at least {pv_text(case, least, 2)} " if least else ""
    steps = f"the setpoint {size}and back, holding each value for about {minutes}"
    steps += ", if the process allows."
    if cycle:
        return f"{cycle.action} Once it is calm, step {steps}"
    if is_upset:
        return f"Upsets now move the PV too far for a test. On a calm day, step {steps}"
    may_run_away = found and any(process.runaway for process in found.variants)
    if loop.kind in ("level", None) or may_run_away:  # neither can be left in manual
        return f"Step {steps}"
    return (
        f"Step {steps} Or, in manual, bump the output by {op_text(case, 0.05 * loop.op_range)} and "
        "back for as long."
    )


def _slow_sampling(case: Case) -> Finding:
    dt = case.trend.dt
    return Finding(
        "slow_sampling",
        f"The loop answers within two samples of {dt:g} s, which hides its dynamics.",
        f"Log PV, setpoint and output every {dt / 10:.2g} s or faster.",
        evidence={"sample_time": dt},
        voids_model=True,
        obstacle_rank=10,
    )


def _no_settings(case: Case) -> Finding:
    return Finding(
        "no_settings",
        "The process is identified, but the installed settings are neither listed nor visible in "
        "the data.",
        "Add kc, ti and td to the loop list.",
        obstacle_rank=60,
    )
