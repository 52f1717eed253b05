"""Rival explanations of an error's spectrum: a sound loop, a fragile one and a slow one.

At a constant setpoint no one model can be trusted, since the disturbances are unknown. So each
kind of tuning gets its best try at the spectrum, with whatever disturbances suit it, and the data
speaks only where one kind does clearly better than the others.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations, product
from typing import Literal

import numpy as np

from loopmon.api import Pid, Process
from loopmon.api.behaviour import Spectrum
from loopmon.api.signals import Floats
from loopmon.assessors.routine import starts
from loopmon.assessors.routine import whittle as w
from loopmon.assessors.routine.expectations import FIRM, WEAK, Expectations

TuningKind = Literal["sound", "fragile", "slow"]

_APART = 1.27  # each kind stays this factor from a limit, so that the kinds differ
# What a less usual disturbance must earn: a load that reaches the PV by a path of its own, one that
# arrives gradually, and a second disturbance.
_DIRECT_PRICE, _SMOOTH_PRICE, _OTHER_PRICE = 4.0, 2.5, 5.0
_COINCIDENCE = 0.6  # of Occam's factor, which overstates the matter for so rough a model
_RINGING_ZETA = 0.5
_ROUGH_BAND = 1.25  # the ratio of a band's edges, where the choice is only among starts
_STARTS = 3  # for each kind of tuning and of load
_PLAUSIBLE = 2.5  # in cost above the best: the edge of what the data allows
_CONCEIVABLE = 4.5  # the same for a runaway, which it would cost far more to overlook
_RUNAWAY_RATES = (0.04, 0.1, 0.2, 0.35, 0.55, 0.8)  # times the frequency of the ringing


@dataclass(frozen=True, eq=False)
class Explanation:
    """A process and disturbances that would give the spectrum. `misfit` is its negative
    log-likelihood, with the price of unusual disturbances."""

    misfit: float
    is_direct: bool
    point: Floats
    figures: Floats
    shape: Floats
    left: Floats
    coincidence: float

    @property
    def cost(self) -> float:
        """An explanation also counts for less if its parameters have to be just so."""
        return self.misfit + _COINCIDENCE * self.coincidence

    @property
    def outside_peak(self) -> float:
        """The frequency, in radians a sample, at which a disturbance rings by itself; else 0."""
        rings = len(self.point) == w.FULL and self.point[w.OTHER_ZETA] < math.log(_RINGING_ZETA)
        return math.exp(self.point[w.OTHER_FREQUENCY]) if rings else 0.0

    @property
    def ms(self) -> float:
        return math.exp(self.figures[w.MS])

    @property
    def recovery(self) -> float:
        """In samples: about J."""
        return math.exp(self.figures[w.MEMORY] - self.figures[w.MEMORY_PER_IAE])

    @property
    def slowness(self) -> float:
        """About J over J*."""
        return math.exp(self.figures[w.SLOWNESS])


class Explainer:
    """Fits one loop's spectrum, with processes that settle or integrate, or else with ones that
    run away. Inside, time is in samples and the controller's gain is 1."""

    def __init__(
        self, spectrum: Spectrum, pid: Pid, expected: Expectations, runs_away: bool = False
    ) -> None:
        self.spectrum, self.pid, self.expected, self._runs_away = spectrum, pid, expected, runs_away
        self.is_level, self.has_speed = expected.is_level, expected.has_speed(pid)
        self._data = starts.data_of(spectrum, pid, runs_away)
        self._walls = expected.walls(spectrum, pid, starts.lowest_frequency(spectrum))
        self._points = starts.grids_by_load(self._data, spectrum, pid, self.is_level)

    @cached_property
    def _grids(self) -> list[tuple[Floats, Floats, bool]]:
        """Starting points, what the screen makes of each, and whether their load is direct."""
        rough = self._data.coarser(_ROUGH_BAND)
        grids, is_stable = [], np.ones(len(self._points[0][0]), bool)
        for points, is_direct in self._points:  # each grid has the same processes
            tried = points[is_stable]
            screened = w.screen(tried, rough._replace(is_direct=is_direct), self._walls)
            is_stable[is_stable] = np.isfinite(screened[:, 1])
            grids.append((tried, screened, is_direct))
        return grids

    @cached_property
    def _grid_beside_swing(self) -> tuple[Floats, Floats] | None:
        """A few slow swings lead every start astray, so a further grid is screened without them."""
        if not self.spectrum.has_few_swings:
            return None
        rest = starts.beside_slow_swing(self._data, self.spectrum.main_period / self.spectrum.dt)
        points = self._points[0][0].copy()
        if np.count_nonzero(rest.weight) < w.PLAIN:
            return None
        return points, w.screen(points, rest.coarser(_ROUGH_BAND), self._walls)

    def rivals(self, ms_limit: float, slowness_limit: float) -> dict[TuningKind, Explanation]:
        """The best explanation of each kind that is possible with this controller."""
        calm, free = (-math.inf, math.log(ms_limit / _APART)), (-math.inf, math.inf)
        brisk = (-math.inf, math.log(slowness_limit / _APART)) if self.has_speed else free
        bounds: dict[TuningKind, tuple[tuple[float, float], ...]] = {
            "sound": (calm, brisk),
            "fragile": ((math.log(ms_limit * _APART), math.log(20 * ms_limit)), free),
        }
        if self.has_speed:
            bounds["slow"] = calm, (math.log(slowness_limit * _APART), math.inf)
        found, fenced = {}, {}
        for tuning, (ms, slowness) in bounds.items():
            walls = fenced[tuning] = self._walls.copy()
            walls[w.MS], walls[w.SLOWNESS] = (*ms, FIRM), (*slowness, FIRM)
            if best := self._best_within(walls):
                found[tuning] = best
        # A kind must not lose for want of the disturbances that another happened upon.
        for tuning, other in permutations(sorted(found, key=lambda kind: found[kind].cost), 2):
            borrowed = self._descend(found[other].point, found[other].is_direct, fenced[tuning])
            found[tuning] = min(found[tuning], borrowed, key=_cost)
        return found

    def runaways(self, best: Explanation, period: float) -> list[Process]:
        """The processes that run away and explain the spectrum about as well as `best`, which
        rings every `period` seconds. The spectrum hardly shows the rate, so each is tried."""
        other = Explainer(
            self.spectrum, self.pid, replace(self.expected, gain=None), runs_away=True
        )
        fits: list[Explanation] = []
        for share in _RUNAWAY_RATES:
            walls, leak = (
                other._walls.copy(),
                math.log(share * 2 * math.pi * self.spectrum.dt / period),
            )
            walls[w.LEAK] = leak, leak, FIRM
            tries = [other._descend(fit.point, fit.is_direct, walls) for fit in fits[-1:]]
            tries += filter(None, [other._best_within(walls)])
            fits += [
                fit
                for fit in sorted(tries, key=_misfit)[:1]
                if fit.misfit < best.misfit + _CONCEIVABLE
            ]
        return [other.process(fit) for fit in fits]

    def held_to(self, processes: list[Process]) -> list[float]:
        """The cost of each of these processes, with whatever disturbances suit it. They have the
        controller's basis, and differ only in gain."""
        fits: list[Explanation] = []
        for process in processes:
            walls, held = self._walls.copy(), starts.point_of(process, self.spectrum, self.pid)
            walls[: w.LOAD] = np.column_stack([held, held, np.full(w.LOAD, FIRM)])
            tries = []
            for points, is_direct in self._points:
                start = np.concatenate([held, points[0, w.LOAD :]])
                start[w.MEMORY] = -math.log(3 * starts.lowest_frequency(self.spectrum))
                start[[w.LOAD, w.NOISE, w.FLOOR]] = 0.0
                w.screen(start[None], self._data._replace(is_direct=is_direct), walls)
                tries.append(self._descend(start, is_direct, walls))
            for other in fits[-1:]:
                borrowed = np.concatenate([held, other.point[w.LOAD :]])
                tries.append(self._descend(borrowed, other.is_direct, walls))
            best = min(tries, key=_cost)
            fits.append(min(best, self._with_ringing_load(best, walls), key=_cost))
        return [fit.cost for fit in fits]

    def freed(self, explanation: Explanation) -> Explanation:
        """The nearest best fit, of whatever kind."""
        return self._descend(explanation.point, explanation.is_direct, self._walls)

    def extremes(self, best: Explanation) -> list[Explanation]:
        """The furthest that the data lets each feature of the process go, each way."""
        found, most = [], best.misfit + _PLAUSIBLE
        for feature, sign in product((w.RATE, w.DELAY, w.LEAK, w.MINOR, w.MS), (1, -1)):
            reached, walls = best, self._walls.copy()
            for distance in (0.15, 0.3, 0.6, 1.0, 1.6, 2.5, 4.0):
                bound = best.figures[feature] + sign * distance
                if not walls[feature, 0] - 0.5 < bound < walls[feature, 1] + 0.5:
                    break
                pushed = walls.copy()
                pushed[feature] = bound, bound, FIRM
                further = self._descend(reached.point, best.is_direct, pushed)
                if further.misfit > most:
                    break
                reached = further
            if reached is not best:
                found.append(reached)
        return found

    def delay_price(self, explanation: Explanation) -> float:
        """The part of the cost that is for a dead time unusually long for the kind of loop."""
        _, longest, stiffness = self._walls[w.EFFECTIVE_DELAY]
        return float(stiffness / 2 * max(explanation.figures[w.EFFECTIVE_DELAY] - longest, 0) ** 2)

    def deviance(self, explanation: Explanation) -> float:
        """The deviance for each band: about 1 where the model suits the data."""
        ratio = np.maximum(explanation.left / explanation.shape, 1e-3)
        return 2 * float(self._data.weight @ (ratio - np.log(ratio) - 1)) / len(self.spectrum.power)

    def process(self, explanation: Explanation) -> Process:
        """With a positive gain, on the basis of the controller's."""
        dt = self.spectrum.dt
        rate, delay, leak, minor = np.exp(explanation.point[: w.LOAD]).tolist()
        if self._runs_away:
            stretch = (1 + math.sqrt(1 + 4 * minor * leak)) / 2  # from factoring the denominator
            gain = rate / self.pid.kc / dt / stretch
            level = Process.integrating(gain, delay * dt, minor / stretch * dt)
            return replace(level, runaway=leak / stretch / dt)
        leak = 0.0 if self.is_level else leak
        return Process((rate / self.pid.kc / dt,), (minor * dt, 1.0, leak / dt), delay * dt)

    def _descend(self, start: Floats, is_direct: bool, walls: Floats) -> Explanation:
        if is_direct and self.pid.ti:  # whoever set the integral time knew the plant's pace
            walls = walls.copy()
            walls[w.SMOOTHING, 1:] = math.log(self.pid.ti / self.spectrum.dt), WEAK
        data = self._data._replace(is_direct=is_direct)
        cost, point, figures, shape, left, coincidence = w.descend(start, data, walls)
        price = 0.0 if len(point) == w.PLAIN else _DIRECT_PRICE if is_direct else _SMOOTH_PRICE
        price = _OTHER_PRICE if len(point) == w.FULL else price
        return Explanation(cost + price, is_direct, point, figures, shape, left, coincidence)

    def _best_within(self, walls: Floats) -> Explanation | None:
        tries = [
            (start, is_direct)
            for points, screened, is_direct in self._grids
            for start in starts.best_of(points, screened, walls, _STARTS)
        ]
        fits = sorted((self._descend(*start, walls) for start in tries), key=_cost)
        fits += [self._with_ringing_load(fit, walls) for fit in fits[:_STARTS]]
        for start, is_direct in tries[::2]:
            if not is_direct:
                fits.append(self._descend(starts.with_second_load(self._data, start), False, walls))
        if grid := self._grid_beside_swing:
            for start in starts.best_of(*grid, walls, _STARTS):
                fits.append(self._descend(starts.with_slow_swing(self._data, start), False, walls))
        return min(fits, key=_cost, default=None)

    def _with_ringing_load(self, fit: Explanation, walls: Floats) -> Explanation:
        if math.isinf(fit.misfit):
            return fit
        start = starts.with_ringing_load(self._data, fit.point, fit.shape, fit.left)
        return self._descend(start, fit.is_direct, walls)


def _cost(explanation: Explanation) -> float:
    return explanation.cost


def _misfit(explanation: Explanation) -> float:
    return explanation.misfit
