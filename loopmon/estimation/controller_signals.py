"""The terms of a PID as recorded signals, ready to be regressed on the output."""

from functools import cached_property

import numpy as np

from loopmon.control.arrays import Flags, Floats, Indices
from loopmon.control.pid import Gains
from loopmon.errors import Declined
from loopmon.estimation.instruments import Span, orthonormal, response_shapes
from loopmon.estimation.whitening import NoiseModel
from loopmon.estimation.windows import excitation_windows
from loopmon.trends.episodes import Episode
from loopmon.trends.filters import lagged
from loopmon.trends.trend import Trend

_MOST_POINTS = 5000
_FEWEST_POINTS = 30
_KICK = 2  # points after a setpoint step whose output depends on when exactly it was made
_FINEST_DETAIL = 0.01  # of the output's movement; controllers differ in their arithmetic


class ControllerSignals:
    """Setpoint, PV, the error's integral and the output, with their noise divided out.

    Where the setpoint moves, `instruments` span what goes with it. Only that part can be relied
    on: a controller that runs faster than it is logged answers noise that the log does not show.
    """

    def __init__(self, trend: Trend, episodes: tuple[Episode, ...]) -> None:
        assert trend.sp is not None
        # Anti-windup is anyone's guess, so a step that saturates tells nothing.
        moves = [
            episode
            for episode in episodes
            if episode.is_closed_loop
            and not (episode.is_step and trend.saturated[episode.at : episode.stop].any())
        ]
        used, pace, block = trend.regulating & np.isfinite(trend.sp), 0, 1
        if moves:
            windows = excitation_windows(trend, episodes)
            used &= windows.wanted & _around(moves, len(trend))
            pace, block = windows.pace // windows.block, windows.block
        at = np.flatnonzero(used[1:] & used[:-1]) + 1
        at = at[: _MOST_POINTS * block] if moves else at[-_MOST_POINTS:]
        at = at[: len(at) // block * block]
        if len(at) < _FEWEST_POINTS * block:
            raise Declined("the loop was hardly in automatic")
        self._sp, self._pv, op, integral = _joined(trend, at, block)
        self.dt = trend.dt * block
        is_kick = np.zeros(len(trend), bool)
        for move in moves:
            is_kick[max(move.at - block, 0) : move.at + _KICK * block] |= move.is_step
        self._valid = np.ones(len(op), bool)
        self._valid[np.flatnonzero(is_kick[at]) // block] = False
        kept = op[self._valid]
        if len(kept) < _FEWEST_POINTS or not (movement := float(np.ptp(kept))):
            raise Declined("the output did not move")
        causes = np.array([self._sp, self._pv, integral, np.ones(len(op))]) * self._valid
        rough = (
            op - np.linalg.solve(_ridged(np.vecdot(causes[:, None], causes)), causes @ op) @ causes
        )
        floor = _FINEST_DETAIL * movement
        self.floor = floor / 2
        self._noise = NoiseModel(rough * self._valid, self._valid, np.array([0, len(op)]), floor)
        self._level = orthonormal(self._noise.whiten(causes[3])[None, :])
        self.sp, self.pv, self.integral, self.op = map(self._clean, (*causes[:3], op))
        self.instruments: Floats | None = None
        if moves and np.ptp(self._sp):
            shapes = response_shapes(np.diff(self._sp, prepend=0.0), 5 * pace + 10, self._valid)
            self.instruments = Span(shapes).basis_without(self._level)

    @cached_property
    def telling_movement(self) -> float:
        """The size of the output's movement that can be relied on."""
        return float(
            np.linalg.norm(self.op if self.instruments is None else self.instruments @ self.op)
        )

    def rate(self, setpoint_weight: float, filter_time: float) -> Floats:
        """The filtered derivative of the weighted setpoint less the PV."""
        watched = lagged(setpoint_weight * self._sp - self._pv, filter_time / self.dt)
        return self._clean(np.asarray(np.gradient(watched)) / self.dt)

    def output_of(self, gains: Gains) -> Floats:
        output: Floats = gains.kp_setpoint * self.sp - gains.kp * self.pv + gains.ki * self.integral
        if gains.kd:
            output += gains.kd * self.rate(gains.kd_setpoint / gains.kd, gains.filter_time)
        return output

    def _clean(self, values: Floats) -> Floats:
        white = self._noise.whiten(values)
        clean: Floats = white - np.dot(self._level @ white, self._level)
        return clean


def _joined(trend: Trend, at: Indices, block: int) -> Floats:
    """Block means of setpoint, PV, output and the error's integral over the samples `at`. Summing
    changes joins the pieces of the record without jumps."""
    assert trend.sp is not None
    changes, error, before = np.empty((4, len(at))), trend.sp - trend.pv, at - 1
    for row, values in enumerate((trend.sp, trend.pv, trend.op)):
        changes[row] = values[at] - values[before]
    changes[3] = (error[at] + error[before]) * (trend.dt / 2)
    levels = changes.cumsum(axis=1)
    return levels.reshape(4, -1, block).mean(axis=2) if block > 1 else levels


def _around(moves: list[Episode], count: int) -> Flags:
    """The moves, and the calmer half of the wait before each."""
    near = np.zeros(count, bool)
    for move in moves:
        near[(move.start + move.at) // 2 : move.stop] = True
    return near


def _ridged(products: Floats) -> Floats:
    ridge: Floats = np.diag(1e-10 * products.diagonal() + 1e-300)
    return products + ridge
