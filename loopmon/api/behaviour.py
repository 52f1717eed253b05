"""Tools for plugins that measure what a loop did: its cycles, spectrum, steps and valve moves."""

from loopmon.estimation.causes import output_push
from loopmon.estimation.ringing import Ringing, recorded_ringing
from loopmon.estimation.routine.regulation import (
    at_rest,
    loop_spectrum,
    process_sign,
    regulation_error,
)
from loopmon.estimation.routine.spectrum import Spectrum, error_spectrum
from loopmon.estimation.steps import RecordedSteps, recorded_steps
from loopmon.trends.cycles import (
    DOMINANT_SHARE,
    Cycle,
    control_error,
    cycles_of,
    find_cycles,
    strongest_swings,
)
from loopmon.trends.pace import is_logged_too_slowly, response_samples
from loopmon.trends.relay import Switches, switches
from loopmon.trends.valve import controller_action, stem_position, stem_positions, turning_points

__all__ = [
    "DOMINANT_SHARE",
    "Cycle",
    "RecordedSteps",
    "Ringing",
    "Spectrum",
    "Switches",
    "at_rest",
    "control_error",
    "controller_action",
    "cycles_of",
    "error_spectrum",
    "find_cycles",
    "is_logged_too_slowly",
    "loop_spectrum",
    "output_push",
    "process_sign",
    "recorded_ringing",
    "recorded_steps",
    "regulation_error",
    "response_samples",
    "stem_position",
    "stem_positions",
    "strongest_swings",
    "switches",
    "turning_points",
]
