"""Direct search for the PID settings that minimise an error integral, within limits."""

import math
from dataclasses import replace
from itertools import product
from typing import Literal

import numpy as np

from loopmon.control.limits import Limits
from loopmon.control.margins import Nyquist, ultimate_point
from loopmon.control.pid import Gains, Pid, noise_gain
from loopmon.control.process import Process
from loopmon.control.simplex import Point, lowest_near
from loopmon.control.simulation import LoopSimulator, Upset
from loopmon.errors import Declined

Criterion = Literal["iae", "ise", "itae"]

_CRITERIA = ("iae", "ise", "itae")
_UNSTABLE = 1e3
_PENALTY = 20.0  # steep enough that the optimum stays on the allowed side of a limit
_NEAR, _SETTLED = (0.05, 0.02), (0.015, 1e-3)  # in the logarithms of the settings, and of the cost
_CLEARANCE = 0.985  # leaves room for rounding the settings to three digits


def minimise(
    process: Process,
    template: Pid,
    criterion: Criterion = "iae",
    upsets: tuple[Upset, ...] = ("setpoint",),
    limits: Limits | None = None,
) -> Pid:
    """The settings with the least product of the criterion over `upsets`.

    `template` gives the terms, form, structure and filter; its numbers are not used. With an
    offset, the error is counted from where the PV comes to rest. Raises Declined when no
    finite optimum exists.
    """
    search = _SettingsSearch(process.positive(), template, criterion, upsets, limits or Limits())
    point = search.best_start()
    cost = search.cost(point)
    # A simplex stalls on the creases that limits make, and with three terms on those of |error|
    # too. A fresh one moves on, so the first need only come near.
    is_smooth = len(point) < 3 and limits is None
    for size in (0.25,) if is_smooth else (0.25, 0.1, 0.1, 0.1):
        is_first_of_several = size == 0.25 and not is_smooth
        spread, rise = _NEAR if is_first_of_several else _SETTLED
        reached, point = lowest_near(search.cost, point, size, spread, rise)
        gain, cost = cost - reached, reached
        if not is_first_of_several and (gain < 0.005 or len(point) < 3):
            break
    if cost >= _UNSTABLE:
        raise Declined("no stable settings were found")
    kc, ti, td = search.settings(point)
    return replace(template, kc=kc, ti=ti, td=td)


class _SettingsSearch:
    """The cost of a point (log kc, log ti, log td), less the terms that the template lacks."""

    def __init__(
        self,
        process: Process,
        template: Pid,
        criterion: Criterion,
        upsets: tuple[Upset, ...],
        limits: Limits,
    ) -> None:
        ultimate = ultimate_point(process)
        if ultimate is None or not process.delay:
            raise Declined("without dead time the error can be made as small as one likes")
        self.process, self.template, self.limits = process, template, limits
        self.ultimate, self.upsets, self.is_limited = ultimate, upsets, limits != Limits()
        self.criterion = _CRITERIA.index(criterion)
        # Behind a heavy filter an endless td is only more gain, and would never be entered.
        self.longest_td = max(ultimate.period / 3, process.tau / (process.zeta or math.inf))
        # Where pure integral action is best, kc and ti would shrink together without end.
        self.shortest_ti = ultimate.period / 200
        # Limits on gain slow the loop down, and the grid must follow.
        ceiling = min(limits.kc, limits.noise_gain, limits.output_peak)
        if math.isfinite(limits.crossover):
            response = process.frequency_response(np.array([limits.crossover]))
            self.size_at_crossover = float(abs(response[0]))
            ceiling = min(ceiling, 1 / self.size_at_crossover)
        self.kc = min(0.4 * ultimate.gain, 0.8 * ceiling)
        slowing = 0.4 * ultimate.gain / self.kc
        self.period = ultimate.period * slowing
        duration = 9 * self.period
        if (process.zeta or 1.0) < 0.7:
            duration = max(duration, 1.5 * process.settling_time)
        fastest = process.delay + 0.05 * self.period if template.td else self.period / 3
        dt = max(min(fastest, self.period / 3) / 20, duration / 4000)
        self.simulator = LoopSimulator(process, dt, duration)
        self.nominal = Nyquist([process], 30 if math.isinf(limits.ms) else 60)
        self.variants = Nyquist(limits.variants, 40) if limits.variants else None
        self._costs: dict[tuple[float, float | None, float], float] = {}

    def best_start(self) -> Point:
        """Tries Ziegler-Nichols-like and lag-cancelling times, with less gain while that helps."""
        cancelling = self.process.total_lag + self.process.delay / 3
        if self.process.is_integrating:
            cancelling = 4 * self.period
        tis = (cancelling, 1.5 * self.period, 0.5 * self.period)
        tds = (self.ultimate.period / 9, self.ultimate.period / 4)
        terms = [times for times, has in ((tis, self.template.ti), (tds, self.template.td)) if has]
        starts = []
        for times in product(*terms):
            least = math.inf
            for share in (1.3, 0.8, 0.3, 0.08):
                point = tuple(np.log([share * self.kc, *times]).tolist())
                if (cost := self.cost(point)) > least:
                    break
                starts.append(point)
                least = cost
        return min(starts, key=self.cost)

    def settings(self, logs: Point) -> tuple[float, float | None, float]:
        ti = max(_exp(logs[1]), self.shortest_ti) if self.template.ti is not None else None
        return _exp(logs[0]), ti, min(_exp(logs[-1]), self.longest_td) if self.template.td else 0.0

    def cost(self, point: Point) -> float:
        settings = self.settings(point)
        if (cost := self._costs.get(settings)) is None:
            cost = self._costs[settings] = self._cost_of(*settings)
        return cost

    def _cost_of(self, kc: float, ti: float | None, td: float) -> float:
        gains, limits = self.template.gains_with(kc, ti, td), self.limits
        ms = self.nominal.worst_ms(gains)
        if ms > 50:
            return _UNSTABLE + math.log1p(kc / self.kc)
        cost, shares = 0.0, self._shares_of_limits(kc, gains, ms) if self.is_limited else []
        for upset in self.upsets:
            *integrals, highest_pv, output_peak = self.simulator.figures(gains, upset)
            cost += math.log(integrals[self.criterion])
            if upset == "setpoint" and self.is_limited:
                if gains.kd_setpoint and math.isfinite(limits.output_peak):
                    _, output_peak = self.simulator.peaks(gains._replace(kd_setpoint=0.0), upset)
                shares += highest_pv / (1 + limits.overshoot), output_peak / limits.output_peak
        for share in shares:
            if share > _CLEARANCE:
                cost += _PENALTY * math.log(share / _CLEARANCE)
        return cost

    def _shares_of_limits(self, kc: float, gains: Gains, ms: float) -> list[float]:
        limits = self.limits
        noise = noise_gain(gains, limits.sample_time)
        shares = [ms / limits.ms, kc / limits.kc, noise / limits.noise_gain]
        if math.isfinite(limits.crossover):
            control = gains.feedback(1j * limits.crossover)
            shares.append(abs(control) * self.size_at_crossover)
        if self.variants:
            shares.append(min(self.variants.worst_ms(gains), 50.0) / limits.ms_uncertain)
        return shares


def _exp(log: float) -> float:
    """Within bounds, since a simplex may wander far along a setting that has no effect."""
    return math.exp(log if -60.0 < log < 60.0 else math.copysign(60.0, log))
