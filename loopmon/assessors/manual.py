"""A loop that was left in manual, told apart from one under test."""

import numpy as np

from loopmon.api import Assessment, Assessor, Case, Finding
from loopmon.api.behaviour import response_samples
from loopmon.api.signals import Flags, resolution
from loopmon.assessors._common import is_lasting, reads_nothing, share_text, spans_of

_TEST_RESPONSES = 15  # a test is watched for this many response times either side of a bump
_SHORTEST_TEST = 1800.0  # s: and nobody is blamed for watching this long
_PLAIN_ERROR = 3.0  # standard deviations of the noise that no controller would ignore
_OFF_CENTRE = 0.25  # of the error's standard deviation: a mean that integral action would remove
_JITTERY = 0.2  # of the samples, at which an output that is stored in full turns round
_SMALLEST_OFFSET = 0.001  # of the PV's span, or else of the setpoint


class Manual(Assessor):
    """Finds a loop that is left in manual and is not under test."""

    name = "manual"
    order = 20

    def assess(self, case: Case) -> Assessment:
        trend = case.trend
        opened = ~trend.closed & trend.recorded & trend.running
        figures = {
            "manual_share": trend.share(opened),
            "automatic_share": trend.share(trend.closed & trend.recorded),
        }
        if not is_lasting(trend, opened, case.policy.manual_share) or _is_only_a_test(case):
            return Assessment(figures=figures)
        left = opened & ~_under_test(case) & ~reads_nothing(case)
        if not is_lasting(trend, left, case.policy.manual_share):
            return Assessment(figures=figures)
        finding = _by_mode_tag if trend.mode_is_known else _by_behaviour
        return Assessment((finding(case, left),), figures)


def _is_only_a_test(case: Case) -> bool:
    """A record of a bump or a disturbance step, with no setpoint that anyone meant to hold."""
    trend = case.trend
    dv = None if trend.dv is None else trend.dv[np.isfinite(trend.dv)]
    dv_moves = dv is not None and len(dv) > 0 and np.ptp(dv) > 0
    return trend.sp is None and (bool(case.episodes) or bool(dv_moves))


def _under_test(case: Case) -> Flags:
    trend = case.trend
    testing = np.zeros(len(trend), bool)
    for episode in case.episodes:
        if episode.is_closed_loop:
            continue
        reach = max(
            _TEST_RESPONSES * response_samples(trend, episode), int(_SHORTEST_TEST / trend.dt)
        )
        last_move = episode.stop if episode.kind == "relay" else episode.at
        testing[max(episode.at - reach, 0) : last_move + reach] = True
    return testing


def _by_mode_tag(case: Case, left: Flags) -> Finding:
    share = case.trend.share(left)
    return Finding(
        "manual",
        f"The loop was in manual, and not under test, for {share_text(case.trend, share)}.",
        "Ask the operators why they do not use it, put that right and return it to automatic.",
        verdict="fault",
        evidence={"share": share, "inferred": 0.0},
        spans=spans_of(case.trend, left),
        bars_retune=True,
    )


def _by_behaviour(case: Case, left: Flags) -> Finding:
    """With no mode tag, a still output is a fault only if it ignored a plain error."""
    trend, share = case.trend, case.trend.share(left)
    is_ignored = _ignores_error(case, left)
    ignoring = " while the PV was off its setpoint" if is_ignored else ""
    other = "" if is_ignored else ", or the historian may have compressed its small moves away"
    check = "" if is_ignored else " and the output's compression"
    return Finding(
        "manual",
        f"The output stood still for {share_text(trend, share)}{ignoring}. No mode is "
        f"recorded, so the loop may be in manual or held at an output limit{other}.",
        f"Check the loop's mode and output limits{check}, and record its mode tag.",
        verdict="fault" if is_ignored else None,
        evidence={"share": share, "inferred": 1.0},
        spans=spans_of(trend, left),
        bars_retune=is_ignored,
    )


def _ignores_error(case: Case, left: Flags) -> bool:
    """Compression can hide all of a working controller's moves. The error then still averages
    out, as far as the stored PV can show."""
    trend, span = case.trend, case.loop.pv_span
    if trend.sp is None or not (left := left & np.isfinite(trend.sp - trend.pv)).any():
        return False
    error = (trend.sp - trend.pv)[left]
    if np.mean(np.abs(error) > _PLAIN_ERROR * trend.noise) <= 0.25:
        return False
    moves = np.diff(trend.op[trend.closed])
    if np.count_nonzero(moves[1:] * moves[:-1] < 0) > _JITTERY * max(len(moves), 100):
        return True
    coarseness = resolution(trend.pv[left & trend.pv_stored]) / 2
    scale = np.ptp(span) if span else np.abs(trend.sp[left]).mean()
    least = max(_OFF_CENTRE * error.std(), coarseness, _SMALLEST_OFFSET * scale)
    return bool(abs(error.mean()) > least)
