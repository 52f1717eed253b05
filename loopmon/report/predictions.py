"""What tunings would do on the model, side by side and in the plant's units."""

from collections.abc import Sequence

from loopmon.api import Prediction
from loopmon.audit.result import LoopResult
from loopmon.report import charts, words


def behaviour_rows(
    result: LoopResult, predictions: Sequence[Prediction]
) -> list[tuple[str, list[str]]]:
    """Each figure's label, and its value for each prediction. What one sees comes first."""
    columns = [_behaviour(result, prediction) for prediction in predictions]
    return [(label, [column[label] for column in columns]) for label in columns[0]]


def _behaviour(result: LoopResult, prediction: Prediction) -> dict[str, str]:
    loop, step, margins = result.loop, prediction.setpoint, prediction.margins
    size, unit = charts.setpoint_step(result), words.pv_unit(loop)
    move = prediction.output_peak and prediction.output_peak * size * loop.gain_scale
    load_iae = prediction.load_iae and prediction.load_iae * charts.load_step(loop)
    phase = margins.phase_margin if margins.is_stable else None
    return {
        "Time to 90% of a new setpoint": _time(step.time_to_90 if step else None),
        "Time to settle within 5%": _time(step.settling_time if step else None),
        "Overshoot": words.percent(step.overshoot if step else None),
        f"Valve movement for a step of {words.amount(size, unit)}": words.amount(
            move, words.output_unit(loop), 2
        ),
        "Error after a setpoint step (IAE per unit)": words.seconds(step.iae if step else None),
        f"Error after a 1% load (IAE, {unit} × s)": words.number(load_iae),
        "Nearness to instability, Ms": words.sensitivity(margins.ms),
        "Gain margin": words.number(margins.gain_margin if margins.is_stable else None, 2),
        "Phase margin": words.ABSENT if phase is None else f"{phase:.0f}°",
    }


def _time(value: float | None) -> str:
    return words.ABSENT if value is None else words.roughly(value)
