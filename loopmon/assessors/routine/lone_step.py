"""A second opinion on a model that rests on one setpoint step.

A load that changes with the setpoint does part of the output's work, so the process seems to have
more gain than it has, and a slow loop looks brisk. The step cannot show that, but the loop's answer
to its noise and upsets for the rest of the window can.
"""

from dataclasses import replace

from loopmon.api import Case, Declined, Finding, Model, Pid
from loopmon.api.behaviour import loop_spectrum
from loopmon.assessors.routine.expectations import expectations_of
from loopmon.assessors.routine.explanations import Explainer

_AS_FITTED, _FAR_LESS = (1.15, 0.85), (0.45, 0.3, 0.2)  # times the model's gain
_LEAD = 2.5  # in log-likelihood


def doubt_of_lone_step(case: Case, model: Model, pid: Pid) -> Finding | None:
    is_lone = [episode.kind for episode in case.episodes] == ["setpoint_step"]
    if not is_lone or model.is_validated or model.process.runaway or len(model.process.den) < 2:
        return None
    acting = replace(pid, kc=pid.kc * case.loop.gain_scale)
    try:
        spectrum = loop_spectrum(case.trend, case.episodes, acting, with_moves=False)
    except Declined:
        return None
    process = case.loop.on_basis(model.process)
    explainer = Explainer(spectrum, pid, expectations_of(case))
    costs = explainer.held_to([process.scaled(factor) for factor in (*_AS_FITTED, *_FAR_LESS)])
    if not min(costs[: len(_AS_FITTED)]) - min(costs[len(_AS_FITTED) :]) > _LEAD:
        return None
    return Finding(
        "inconclusive",
        "Cannot tell how the loop is tuned. It followed its one setpoint step briskly, but it "
        "answers upsets far more slowly, so a load may have changed at the same moment.",
        "Step the setpoint again, at a time when nothing else is changed.",
        voids_model=True,
    )
