"""A valve that sticks or has backlash: the stem follows the output late, in jumps or not at all."""

from dataclasses import dataclass

import numpy as np

from loopmon.api import Assessment, Assessor, Case, Declined, Finding, number_text
from loopmon.api.behaviour import cycles_of
from loopmon.api.signals import noise_level
from loopmon.assessors._breakaway import Breakaway, find_breakaways
from loopmon.assessors._common import duration_text, pv_text, was_found
from loopmon.assessors._forced_cycle import keeps_time
from loopmon.assessors._friction_fit import FrictionFit, fit_friction
from loopmon.assessors._seized import find_seized
from loopmon.assessors._stick_slip import find_slips
from loopmon.assessors._swings import Swings, find_swings

FIGURE = "friction_suspected"
"""The band that the data points to, which the audit gathers from night to night."""

_JITTERY = 3.0  # times the PV's noise
_LINEAR_FIT, _FAIR_FIT, _SHARP = 0.92, 0.8, 0.085
_WELL_STORED = 0.2  # of the samples
_FEWEST_FOR_FIT = 8  # swings, where no slip bears the fit out
_MANY_SWINGS, _LONG_CYCLE = 30, 150
_SLIGHT, _PLAIN = 0.12, 7.0  # a share of the squared error, and standard errors
_NARROW, _MOST_JUMPS = 0.5, 0.55  # of the output's swing, and of the PV's jumps
_MILD = 0.35  # of the output's swing: narrower play is not what moves the loop
_TOLERABLE, _WIDE = 1.0, 2.0  # % of the output's range
_NEGLIGIBLE = 0.5  # the same: a sound valve has this much, and a drifting load imitates it


@dataclass(frozen=True)
class _Sign:
    """One test's evidence of friction, with the `band` that it shows in output units."""

    words: str
    band: float
    evidence: dict[str, float]
    samples: tuple[int, int]


class Stiction(Assessor):
    """Finds a valve that sticks or has backlash, and estimates by how much."""

    name = "stiction"
    order = 30

    def assess(self, case: Case) -> Assessment:
        if was_found(case, "frozen_sensor"):
            raise Declined("a frozen PV cannot show how the valve moves")
        if case.loop.neighbours.slaves:
            raise Declined("a master has no valve of its own: friction shows in its slave")
        if seized := find_seized(case):
            return _reported(seized)
        breakaways = find_breakaways(case)
        if not breakaways and _is_plainly_linear(case):
            return Assessment(figures={FIGURE: 0.0})
        try:
            swings = find_swings(case)
        except Declined:
            if not breakaways:
                raise
            swings = None
        fit = fit_friction(swings) if swings else None
        finding = _friction(case, breakaways, swings, fit)
        suspected = _suspected_band(case, breakaways, fit)
        band = finding.evidence["band"] if finding else suspected
        if not band or (swings and _is_ruled_out(case, swings, band)):
            return Assessment(figures={FIGURE: 0.0})
        if finding:
            return _reported(finding)
        return Assessment(figures={FIGURE: suspected})


def _is_plainly_linear(case: Case) -> bool:
    """Friction that mattered would spoil a linear model of the loop's tests, or make it hunt."""
    model = case.model
    if not (model and model.is_validated and case.episodes):
        return False
    is_close, is_sharp = model.fit >= _LINEAR_FIT, model.response_error < _SHARP
    if any(episode.kind == "setpoint_move" for episode in case.episodes):
        is_linear = is_close and is_sharp  # under a wandering setpoint, backlash passes for lag
    else:
        is_linear = is_close or (is_sharp and model.fit >= _FAIR_FIT)
    return is_linear and model.identified_at > case.trend.start and not cycles_of(case.trend)


def _is_ruled_out(case: Case, swings: Swings, band: float) -> bool:
    return band > _percent(case, swings.widest_band) or keeps_time(swings)


def _reported(finding: Finding) -> Assessment:
    band = finding.evidence["band"]
    name = "stiction_band" if finding.code == "stiction" else "backlash_width"
    return Assessment((finding,), {name: band, FIGURE: band})


def _suspected_band(case: Case, breakaways: list[Breakaway], fit: FrictionFit | None) -> float:
    """The band that signs too weak for a finding point to, or 0. Several nights may add up."""
    travels = [abs(slip.travel) for slip in breakaways if slip.is_abrupt]
    if travels:
        return _percent(case, float(np.median(travels)))
    return _percent(case, fit.band) if fit and fit.is_suggestive else 0.0


def _friction(
    case: Case, breakaways: list[Breakaway], swings: Swings | None, fit: FrictionFit | None
) -> Finding | None:
    jumps = _single_slips(case, breakaways)
    if swings is None:
        return _sticking(case, [jumps]) if jumps else None
    is_fitted, is_ample = _is_convincing(case, fit), swings.count >= _FEWEST_FOR_FIT
    # The lines that a historian draws between sparse samples also rest and jump.
    is_drawn = case.trend.pv_stored[slice(*swings.samples)].mean() < _WELL_STORED
    if is_fitted or not (is_drawn or (fit and fit.rules_out_friction)):
        # Backlash rests the PV too, and a quick output then makes some of its starts look abrupt.
        slides = fit and is_fitted and not fit.slips and fit.band < _NARROW * swings.size
        is_borne_out = fit and (is_fitted or fit.is_forward) and not (slides and is_ample)
        jumps = _repeated_slips(swings, 0.0 if is_borne_out else _MOST_JUMPS) or jumps
    if not (fit and is_fitted and (jumps or (is_ample and not _is_slight(case, swings, fit)))):
        return _sticking(case, [jumps], swings) if jumps else None
    fitted = _Sign(
        f"a valve with friction predicts the PV {fit.gain:.0%} better than a sound one",
        fit.band,
        {"fit_gain": fit.gain, "fit_certainty": fit.certainty},
        swings.samples,
    )
    if jumps:
        is_fit_surer = is_ample and "jumps" in jumps.evidence
        return _sticking(case, [fitted, jumps] if is_fit_surer else [jumps, fitted], swings)
    share, width, hunts = fit.band / swings.size, _percent(case, fit.band), _hunts(case, swings)
    if width < _NEGLIGIBLE and not hunts:
        return None
    # Narrow play cannot be what drives wide swings, so the tuning is still to be judged.
    is_mild = share < _MILD and (hunts or width < _WIDE)
    if not is_mild and (fit.slips or hunts):
        return _sticking(case, [fitted], swings)
    return _backlash(case, fitted, is_fault=not is_mild and width >= _TOLERABLE)


def _is_slight(case: Case, swings: Swings, fit: FrictionFit) -> bool:
    """A load can lend a stem a slightly better fit, but not over a flow's many swings or a long
    steady cycle."""
    if case.loop.kind == "flow":
        is_plain = swings.count >= _MANY_SWINGS
    else:
        is_plain = swings.count >= _LONG_CYCLE and _hunts(case, swings)
    return fit.gain < _SLIGHT and fit.certainty < _PLAIN and not is_plain


def _is_convincing(case: Case, fit: FrictionFit | None) -> bool:
    """Most of a master's noise on the logged output never reached the valve. Friction would shut
    it out too, and so fits better for that alone."""
    if not (fit and fit.is_convincing):
        return False
    sp = np.empty(0) if case.trend.sp is None else case.trend.sp[np.isfinite(case.trend.sp)]
    keeps_moving = 2 * np.count_nonzero(np.diff(sp)) > len(sp)
    return not (keeps_moving and noise_level(sp) > _JITTERY * case.trend.noise)


def _single_slips(case: Case, slips: list[Breakaway]) -> _Sign | None:
    """The slips, if a ramping load would not explain them. A flow answers only its valve and the
    pressure across it, so one abrupt jump is enough there."""
    is_flow = case.loop.kind == "flow"
    goes_both_ways = len({slip.jump > 0 for slip in slips}) == 2
    if not any(
        (slip.stuck_again and not slip.is_recovery and (slip.is_abrupt or goes_both_ways))
        or (slip.ignored_setpoint and (slip.is_abrupt or (is_flow and goes_both_ways)))
        or (is_flow and slip.is_abrupt and not slip.is_recovery)
        for slip in slips
    ):
        return None
    band, jump = np.median(np.abs([(slip.travel, slip.jump) for slip in slips]), axis=0).tolist()
    times = {1: "once", 2: "twice"}.get(len(slips), f"{len(slips)} times")
    return _Sign(
        f"{times} the PV rested while the output travelled that far, and then jumped by about "
        f"{pv_text(case, jump, 2)}",
        band,
        {"slips": len(slips), "jump": jump},
        (slips[0].start, slips[-1].at + 1),
    )


def _repeated_slips(swings: Swings, least_share: float) -> _Sign | None:
    slips = find_slips(swings)
    if slips is None or slips.count < least_share * slips.jumps:
        return None
    return _Sign(
        f"before {slips.count} of its {slips.jumps} jumps the PV rested while the output travelled",
        slips.band,
        {"slips": slips.count, "jumps": slips.jumps},
        swings.samples,
    )


def _hunts(case: Case, swings: Swings) -> bool:
    """Whether the swings are a steady cycle, as a sticking valve keeps up by itself."""
    return any(0.5 < cycle.period / swings.period < 2 for cycle in cycles_of(case.trend))


def _percent(case: Case, band: float) -> float:
    return 100 * band / case.loop.op_range


def _sticking(case: Case, signs: list[_Sign], swings: Swings | None = None) -> Finding:
    """The first of the `signs` gives the band."""
    band, trend = _percent(case, signs[0].band), case.trend
    evidence = {"band": band} | {name: v for sign in signs for name, v in sign.evidence.items()}
    message = f"The valve sticks, by about {number_text(band, 2)}% of the output's range: "
    message += ", and ".join(sign.words for sign in signs) + "."
    if swings:
        evidence["swing_period"] = swings.period * trend.dt
        if signs[0].samples == swings.samples:
            message += f" The output swings about every {duration_text(evidence['swing_period'])}."
    start, stop = signs[0].samples
    return Finding(
        "stiction",
        message,
        f"Confirm it in manual with steps of {number_text(band / 4, 1)}% each way, then have the "
        "packing, positioner and air supply checked. Retuning will not cure it.",
        verdict="fault",
        evidence=evidence,
        spans=((trend.time_at(start), trend.time_at(stop)),),
        voids_model=True,
        bars_retune=True,
        topic="stiction",
    )


def _backlash(case: Case, sign: _Sign, is_fault: bool) -> Finding:
    width, (start, stop) = _percent(case, sign.band), sign.samples
    when = "then have" if is_fault else "and at the next chance have"
    return Finding(
        "backlash",
        f"The valve has backlash of about {number_text(width, 2)}% of the output's range, which "
        f"the output must cross at each turn before the PV answers: {sign.words}.",
        f"Confirm it in manual with steps of {number_text(width / 4, 1)}% up and then down, {when} "
        "the linkage and the positioner checked.",
        verdict="fault" if is_fault else None,
        evidence={"width": width, "band": width, **sign.evidence},
        spans=((case.trend.time_at(start), case.trend.time_at(stop)),),
        voids_model=is_fault,
        bars_retune=is_fault,
        topic="backlash",
    )
