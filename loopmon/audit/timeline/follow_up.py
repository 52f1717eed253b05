"""Before and after a change of settings: was it what was proposed, and did it deliver?"""

import math
from dataclasses import dataclass, replace
from typing import Literal

from loopmon.api import Finding, Pid
from loopmon.audit.timeline.comparing import RECOVERED, TYPED, differ, is_reweighted, term_factors
from loopmon.audit.timeline.entries import (
    DAY,
    Offer,
    SettingsPeriod,
    Source,
    StepPerformance,
    Timeline,
)
from loopmon.control.digits import significant

Outcome = Literal["pending", "delivered", "partly", "not_delivered"]

_TOLERANCE = 1.3  # times the predicted IAE; a model and a few noisy steps agree no better
_PROGRESS = 0.9  # of the earlier IAE or Ms
_ROUNDED, _ESTIMATED = 1.06, 1.15  # factors within which a typed or a recovered term is the same
_PENDING_FOR, _SETTLED_FOR = 30 * DAY, 7 * DAY
_HEADLINES = {
    "delivered": "The retune delivered",
    "partly": "The retune delivered only in part",
    "not_delivered": "The retune did not deliver",
}


@dataclass(frozen=True)
class FollowUp:
    """A change from `old` to `new` settings, made by `noticed_at`.

    `predicted` is what the model from before the change says of the new settings. `after` and
    `settled_at` stay None while the outcome is pending. `message` says it all in words.
    `proposed` is the proposal nearest to `new`. The change `is_mistyped` if it follows that in some
    terms and plainly not in others.
    """

    old: Pid
    new: Pid
    noticed_at: float
    noticed_in: Source
    is_as_proposed: bool = False
    before: StepPerformance | None = None
    predicted: StepPerformance | None = None
    after: StepPerformance | None = None
    outcome: Outcome = "pending"
    settled_at: float | None = None
    message: str = ""
    proposed: Pid | None = None
    is_mistyped: bool = False


def follow_up_of(timeline: Timeline, now: float, obstacle: str) -> FollowUp | None:
    """The latest retune, while it is news. `obstacle` is why tonight could not verify it."""
    last, origin = timeline.tuning, origin_of(timeline)
    if last is None or origin is None:
        return None
    first = timeline.tunings[origin]
    if last.pid is None or first.pid is None:
        return None
    before = next((v.standing for v in reversed(first.verdicts) if v.standing), None)
    change = FollowUp(first.pid, last.pid, last.since, last.source, False, before, last.predicted)
    is_estimated = last.is_recovered or first.is_recovered
    is_changed = differ(first.pid, last.pid, RECOVERED if is_estimated else TYPED)
    if not (is_changed or is_reweighted(first.pid, last.pid)):
        if not (last.is_recovered and last.stated and differ(last.stated, last.pid, RECOVERED)):
            return None
        change = replace(change, new=last.stated, predicted=None)
        obstacle, last = f"the output still behaves like {last.pid}", replace(last, verdicts=())
    offers = [offer for tuning in timeline.tunings[origin:-1] for offer in tuning.offers]
    change, remark = _against_offers(change, offers, last.is_recovered and change.new is last.pid)
    tests = [verdict for verdict in last.verdicts if verdict.is_tested]
    if not (tests and (after := tests[0].standing)):
        return _waiting(change, remark, obstacle) if now - last.since <= _PENDING_FOR else None
    is_outdated = any(v.at > tests[0].at and v.verdict != after.verdict for v in last.verdicts)
    if is_outdated or now - tests[0].at > _SETTLED_FOR:
        return None
    return _settled(change, remark, after, tests[0].at)


def follow_up_finding(change: FollowUp) -> Finding:
    action = "Make a small setpoint step to verify it." if change.outcome == "pending" else ""
    if change.is_mistyped and change.outcome != "delivered":
        action = f"Check what was typed. The proposal was {change.proposed}."
    elif change.outcome == "not_delivered":
        action = f"Go back to {change.old}, or retune the loop again."
    stages = {"before": change.before, "predicted": change.predicted, "after": change.after}
    evidence = {f"iae_{name}": stage.iae for name, stage in stages.items() if stage and stage.iae}
    return Finding(f"retune_{change.outcome}", change.message, action, evidence=evidence)


def is_suspect(change: FollowUp) -> bool:
    """Whether the loop must not be called sound before someone has looked at the numbers."""
    return change.is_mistyped and change.outcome in ("pending", "not_delivered")


def origin_of(timeline: Timeline) -> int | None:
    """The index of the settings to compare with. A cautious retune is made in steps, and a step is
    passed over if it went untested, or if both it and the next came from one proposal."""

    def is_a_step(earlier: SettingsPeriod, step: SettingsPeriod, later: SettingsPeriod) -> bool:
        if not step.is_retune or later.since - step.since > _PENDING_FOR:
            return False
        is_offered = (
            its.pid and any(not differ(offer.pid, its.pid, _ESTIMATED) for offer in earlier.offers)
            for its in (step, later)
        )
        return all(is_offered) or not any(verdict.is_tested for verdict in step.verdicts)

    tunings = timeline.tunings
    if len(tunings) < 2 or not tunings[-1].is_retune:
        return None
    index = len(tunings) - 2
    while index and is_a_step(*tunings[index - 1 : index + 2]):
        index -= 1
    return index


def _against_offers(
    change: FollowUp, offers: list[Offer], is_recovered: bool
) -> tuple[FollowUp, str]:
    """With the nearest proposal, and a sentence on how the change compares with it."""
    if not offers:
        return change, ""

    def factors(offer: Offer) -> dict[str, float]:
        terms = term_factors(change.new, offer.pid)
        if is_recovered and "Td" in terms:  # the data shows Td less sharply, a small one not at all
            terms["Td"] = math.sqrt(terms["Td"]) if math.isfinite(terms["Td"]) else _ESTIMATED
        return terms

    same, other = (_ESTIMATED, RECOVERED) if is_recovered else (_ROUNDED, _ESTIMATED)

    def distance(offer: Offer) -> tuple[int, float]:
        terms = factors(offer).values()
        return sum(factor > same for factor in terms), math.prod(terms)

    nearest = min(reversed(offers), key=distance)
    terms, change = factors(nearest), replace(change, proposed=nearest.pid)
    if max(terms.values()) <= same and not is_reweighted(change.new, nearest.pid):
        hedge = ", as far as the data shows" * is_recovered
        return replace(change, is_as_proposed=True), f"The settings are as proposed{hedge}."
    wrong = [term for term, factor in terms.items() if factor > other]
    is_typed = differ(change.old, change.new, RECOVERED if is_recovered else TYPED)
    if wrong and is_typed and min(terms.values()) <= same:
        entered, meant = change.new, nearest.pid
        if entered.form != meant.form:
            entered, meant = entered.in_form("ideal"), meant.in_form("ideal")
        slips = [f"{t} is {_term(entered, t)} where {_term(meant, t)} was proposed" for t in wrong]
        return replace(change, is_mistyped=True), f"{' and '.join(slips)}: check what was typed."
    return change, f"The nearest proposal was {nearest.pid}."


def _term(pid: Pid, term: str) -> str:
    value = getattr(pid, term.lower())
    return "off" if not value else f"{value:.3g}" if term == "Kc" else _seconds(value)


def _waiting(change: FollowUp, remark: str, obstacle: str) -> FollowUp:
    sentences = (
        f"The {change.noticed_in} shows a change from {change.old} to {change.new}.",
        remark,
        f"It is not verified yet, because {obstacle}.",
    )
    return replace(change, message=" ".join(filter(None, sentences)))


def _settled(change: FollowUp, remark: str, after: StepPerformance, at: float) -> FollowUp:
    outcome = _outcome(change, after)
    stages = (change.before, after, change.predicted)
    figures = [_course("IAE", "iae", *stages), _course("Ms", "ms", *stages)]
    if "aggressive" in (after.verdict, change.before and change.before.verdict):
        figures = [_course("overshoot", "overshoot", *stages), *figures]
    basis = "recorded steps" if after.is_measured else "a model of new data"
    parts = [*filter(None, figures)]
    if after.verdict != "ok" or outcome != "not_delivered":
        parts.append(f"the loop is {after.verdict}")
    headline = _HEADLINES[outcome]
    if outcome == "not_delivered":
        remark = f"{remark} The settings before were {change.old}.".strip()
        if change.before and _is_worse(change.before, after, 1 / _PROGRESS):
            headline = "The retune made the loop worse"
    message = f"{headline}, judged on {basis}: {'; '.join(parts)}. {remark}".strip()
    return replace(change, after=after, outcome=outcome, settled_at=at, message=message)


def _outcome(change: FollowUp, after: StepPerformance) -> Outcome:
    before, predicted = change.before, change.predicted
    if before and _is_worse(before, after):
        return "not_delivered"
    if after.verdict == "ok":
        falls_short = predicted and predicted.iae and (after.iae or 0) > _TOLERANCE * predicted.iae
        is_unmoved = before and before.verdict != "ok" and not _is_better(before, after)
        return "partly" if falls_short or is_unmoved or change.is_mistyped else "delivered"
    if before is None or before.verdict == "ok":
        return "not_delivered"
    if after.verdict == "sluggish" and before.verdict == "aggressive":
        return "partly"
    is_better = before.verdict == after.verdict and _is_better(before, after)
    return "partly" if is_better else "not_delivered"


def _ratio(before: StepPerformance, after: StepPerformance, figure: str) -> float:
    was, now = getattr(before, figure), getattr(after, figure)
    return float(now / was) if was and now else math.nan


def _is_better(before: StepPerformance, after: StepPerformance) -> bool:
    """In what the loop was flagged for. A figure that is missing gives the benefit of the doubt
    only to a loop that is now sound."""
    figures = ("ms", "overshoot") if before.verdict == "aggressive" else ("iae",)
    ratios = [r for figure in figures if not math.isnan(r := _ratio(before, after, figure))]
    return min(ratios) < _PROGRESS if ratios else after.verdict == "ok"


def _is_worse(before: StepPerformance, after: StepPerformance, factor: float = 1.0) -> bool:
    """In what the loop was flagged for; or, if it was sound, in one way and better in none."""
    iae, ms = _ratio(before, after, "iae"), _ratio(before, after, "ms")
    if before.verdict == "sluggish":
        return iae > factor
    if before.verdict == "aggressive":
        return ms > factor and not _is_better(before, after)
    worse, better = [r > 1 / _PROGRESS for r in (iae, ms)], [r < _PROGRESS for r in (iae, ms)]
    return any(worse) and not any(better)


def _seconds(value: float) -> str:
    return f"{significant(value, 3):.12g} s"


def _course(label: str, figure: str, *stages: StepPerformance | None) -> str:
    def shown(value: float) -> str:
        return {"iae": _seconds(value), "ms": f"{value:.2f}", "overshoot": f"{value:.0%}"}[figure]

    before, after, predicted = (getattr(stage, figure, None) for stage in stages)
    if after is None:
        return ""
    change = "is" if before is None else f"went from {shown(before)} to"
    promise = "" if predicted is None else f" ({shown(predicted)} predicted)"
    return f"{label} {change} {shown(after)}{promise}"
