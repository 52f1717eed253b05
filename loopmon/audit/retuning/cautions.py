"""What an engineer must know before entering a retune. Every place that shows one shows these."""

from collections.abc import Sequence

from loopmon.api import Loop, Model, Pid, TuningTask
from loopmon.audit.result import Retune
from loopmon.control.digits import number_text
from loopmon.control.limits import largest_change
from loopmon.wording import some_of

RESTS_ON_ROUTINE = (
    "These settings rest on routine data, not on a test, so the predictions are rough. Watch the "
    "loop after you enter them; a setpoint step then lets the next audit confirm or refine them."
)
MAY_BE_OUTSIDE = (
    "The PV may wander further afterwards, but it should ring less. If it rings just as before, "
    "the swing comes from outside: go back."
)

_AT_THE_BOUND = 0.9
_MOST_NAMED = 4


def model_cautions(model: Model) -> tuple[str, ...]:
    cautions = []
    if not model.is_validated:
        cautions.append(
            "No separate test confirms the model, so an upset during the test could have skewed it "
            "unseen. Make another once the loop has settled, or watch the loop after you enter "
            "these settings."
        )
    if model.gain_curve:
        output = max(model.gain_curve, key=lambda point: point[1])[0]
        cautions.append(
            f"These settings are for an output near {number_text(output)}, where the process gain "
            "was highest. Beyond the range that the loop visited it may be higher still."
        )
    return tuple(cautions)


def change_cautions(retune: Retune, task: TuningTask) -> tuple[str, ...]:
    installed, limits, cautions = task.limits.installed, task.limits, []
    if installed is None:
        return ()
    if retune.pid.setpoint_weight < installed.setpoint_weight:
        ramp = retune.ramp_time and f"over at least {number_text(retune.ramp_time)} s"
        cautions.append(
            f"Set the setpoint weight to {retune.pid.setpoint_weight:g}. If the controller has "
            f"none, ramp each setpoint change {ramp or 'slowly'} instead. Do not lower the gain "
            "to cure this overshoot."
        )
    elif retune.after.margins.ms > limits.ms:
        cautions.append(
            f"This goes only part of the way: Ms is still {retune.after.margins.ms:.1f} "
            "afterwards. "
            "The next audit will go further."
        )
    elif largest_change(installed, retune.pid) > _AT_THE_BOUND * limits.change:
        cautions.append(
            f"The change is held to a factor of {limits.change:g}. The next audit may go further."
        )
    return tuple(cautions)


def runaway_cautions(task: TuningTask | None, pid: Pid | None) -> tuple[str, ...]:
    """For settings with less gain, or for an aggressive loop that is given none."""
    if not (task and task.limits.installed and task.kind in ("temperature", None)):
        return ()
    if not any(process.runaway for process in (task.process, *task.limits.variants)):
        return ()
    if pid and pid.kc >= task.limits.installed.kc:
        return ()
    doubt = (
        "The process runs away"
        if task.process.runaway
        else "The data cannot rule out a process that runs away"
    )
    advice = "Do not enter less gain than this." if pid else "Do not cut the gain far by hand."
    return (f"{doubt}, as a reactor can, and such a process fails with too little gain. {advice}",)


def neighbour_cautions(loop: Loop) -> tuple[str, ...]:
    neighbours, cautions = loop.neighbours, []
    if neighbours.slaves:
        cautions.append(
            f"This loop is the master of {in_words(neighbours.slaves)}. Enter any retune of a "
            "slave "
            "first, and audit again before you enter this one."
        )
    if neighbours.master:
        cautions.append(f"Watch its master, {neighbours.master}, after the change.")
    if neighbours.interacting:
        cautions.append(
            f"This loop interacts with {in_words(neighbours.interacting)}. Retune one of them at a "
            "time, and watch the others."
        )
    return tuple(cautions)


def in_words(names: Sequence[str]) -> str:
    return some_of(names, _MOST_NAMED, last=" and ")
