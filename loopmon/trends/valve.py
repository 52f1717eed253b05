"""How the controller moves its output, and what a valve with friction makes of that."""

import numpy as np

from loopmon.control.arrays import Flags, Floats, Indices, compiled
from loopmon.trends.quantiles import median

_SURE = 4.0  # standard errors


@compiled
def stem_positions(op: Floats, bands: Floats, jumps: Floats) -> Floats:
    """`stem_position` for several valves at once, each in a column."""
    stems = np.empty((len(op), len(bands)))
    position, sliding = np.full(len(bands), op[0]), np.zeros(len(bands))
    for k in range(len(op)):
        for valve in range(len(bands)):
            drag, force = (bands[valve] - jumps[valve]) / 2, op[k] - position[valve]
            moves = (abs(force) > drag + jumps[valve]) | (force * sliding[valve] > max(drag, 0.0))
            way = 1.0 if force > 0 else -1.0
            sliding[valve] = way if moves else 0.0
            stems[k, valve] = position[valve] = op[k] - way * drag if moves else position[valve]
    return stems


@compiled
def stem_position(op: Floats, band: float, jump: float) -> Floats:
    """The stem of a valve that needs the output to turn back by `band` before it follows.

    It then slips by `jump` at once, and slides along until the output stops or turns. A jump of
    0 is plain backlash. `op` holds no NaN.
    """
    return stem_positions(op, np.full(1, float(band)), np.full(1, float(jump))).reshape(len(op))


def turning_points(op: Floats, least: float) -> Indices:
    """The peaks and troughs after which `op` turns back by more than `least`."""
    moves = np.diff(stem_position(op, least, 0.0))
    at = np.flatnonzero(moves)
    return at[:-1][moves[at[1:]] * moves[at[:-1]] < 0] + 1


def controller_action(op: Floats, error: Floats, driving: Flags) -> float:
    """1 if a PV below its setpoint raises the output, -1 if it lowers it, 0 if unclear.

    Proportional and integral action both move the output with the present error.
    """
    at = np.flatnonzero(driving[1:] & driving[:-1] & np.isfinite(error[1:])) + 1
    if not len(at):
        return 0.0
    votes = np.sign(op[at] - op[at - 1]) * np.sign(error[at] - median(error[at]))
    is_clear = abs(votes.sum()) > _SURE * np.sqrt(np.abs(votes).sum())
    return float(np.sign(votes.sum())) if is_clear else 0.0
