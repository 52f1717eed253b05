"""Which tag is the PV, the output and the setpoint, where neither names nor options say.

Each way to cast the tags earns points for what supports it. One is taken only if it has enough
of them and no other comes close. A controller's fit alone is never enough: in a closed loop,
the PV often fits the output just as well.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import permutations

from loopmon.exports.relations import (
    Signal,
    control_fit,
    distance,
    go_together,
    is_near,
    is_offset_from,
    response_fit,
    side_by_side,
    tracks,
)
from loopmon.plant.tags import Role, without_unit
from loopmon.trends.modes import is_closed_word
from loopmon.trends.samples import Samples

MOST_TAGS = 12

_ENOUGH, _LEAD = 4.0, 1.5
_GOOD_FIT = 0.8
_PROMINENT = 2.5
# Words that suggest a role without proving it. FV and FT are the ISA letters of valve and sensor.
_HINTS: dict[Role, re.Pattern[str]] = {
    "sp": re.compile(r"sp|set|setp\w*|target|ref|reference|soll\w*|desired"),
    "op": re.compile(
        r"op|output|[fplt]c?v|valve|damper|vfd|vsd|heater|pwm|duty|cmd|command|stell\w*|u|q"
    ),
    "pv": re.compile(r"[fplta]i?t|[fplt][ie]|temp\w*|flow|level|press\w*|meas\w*|sensor|y|t"),
}


@dataclass
class Guess:
    """`reasons` are clauses in plain words. A guess that `is_clear` may be acted on."""

    tags: dict[Role, str]
    points: float = 0.0
    reasons: list[str] = field(default_factory=list)
    can_be_clear: bool = True
    is_clear: bool = False

    def credit(self, points: float, reason: str = "") -> None:
        self.points += points
        self.reasons += [reason] if reason else []


def guess_roles(
    tags: Mapping[str, Samples], known: Mapping[Role, str], nameless: Collection[str] = ()
) -> Guess | None:
    """The likeliest roles, the `known` ones included. None if no two tags can be a loop.

    The names of the `nameless` tags count for nothing.
    """
    signals = {t: s for t, s in side_by_side(tags).items() if not s.is_counter}
    guesses = sorted(_guesses(signals, known, nameless), key=lambda guess: -guess.points)
    if not guesses:
        return None
    best = guesses[0]
    lead = best.points - (guesses[1].points if guesses[1:] else 0.0)
    best.is_clear = best.can_be_clear and best.points >= _ENOUGH and lead >= _LEAD
    modes = [tag for tag, samples in tags.items() if _holds_modes(samples)]
    if len(modes) == 1 and "mode" not in known:
        best.tags["mode"] = modes[0]
    return best


def guess_setpoint(tags: Mapping[str, Samples], pv: str, op: str) -> str | None:
    """The only other tag that the PV stays about.

    Where its name does not suggest a setpoint, it must move in steps that the output acts on.
    """
    signals = side_by_side(tags)
    if pv not in signals:
        return None
    followed = [t for t in signals if t not in (pv, op) and tracks(signals[pv], signals[t])]
    found = [tag for tag in followed if hinted_role(tag) == "sp"]
    if not found and op in signals:
        stepped = [tag for tag in followed if signals[tag].is_stepped and signals[tag].range]
        found = [t for t in stepped if control_fit(signals[pv], signals[op], signals[t]) > 0.5]
    return found[0] if len(found) == 1 else None


def hinted_role(tag: str) -> Role | None:
    """`Temp target` is a setpoint, and `Flow valve` an output."""
    if re.search(r"(?i)\bt ?/|\bt\)|\bft\)|\bft\]", tag):  # tonnes and feet
        tag = without_unit(tag)
    words = re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", tag).casefold())
    return next((role for role, hint in _HINTS.items() if any(map(hint.fullmatch, words))), None)


def _guesses(
    signals: Mapping[str, Signal], known: Mapping[Role, str], nameless: Collection[str]
) -> Iterator[Guess]:
    setpoints = {pv: _setpoint_of(pv, signals, known) for pv in signals}
    followed = {sp for sp in setpoints.values() if sp and signals[sp].is_stepped}
    moving = [tag for tag, signal in signals.items() if signal.range]
    for pv, op in permutations(moving, 2):
        guess = Guess({**known, "pv": pv, "op": op})
        if not known.items() <= guess.tags.items() or len({*guess.tags.values()}) < len(guess.tags):
            continue
        if {pv, op}.difference(known.values()) & followed:
            guess.credit(-_ENOUGH)
        sp = setpoints[pv]
        if sp and sp != op and (sp in known.values() or _is_credible(sp, pv, op, signals)):
            guess.tags["sp"] = sp
        _weigh_behaviour(guess, signals, known)
        _weigh_names(guess, {*known.values(), *nameless})
        yield guess


def _setpoint_of(pv: str, signals: Mapping[str, Signal], known: Mapping[Role, str]) -> str | None:
    if "sp" in known:
        return known["sp"] if known["sp"] in signals else None
    free = [tag for tag in signals if tag != pv and tag not in known.values()]
    named = [tag for tag in free if hinted_role(tag) == "sp"]
    if len(named) == 1:
        return named[0]
    outputs = [s for tag, s in signals.items() if tag != pv and not s.is_stepped]
    followed = [
        tag
        for tag in free
        if hinted_role(tag) != "op"
        and not signals[pv].is_stepped
        and (
            tracks(signals[pv], signals[tag]) or is_offset_from(signals[pv], signals[tag], outputs)
        )
    ]
    return followed[0] if len(followed) == 1 else None


def _is_credible(sp: str, pv: str, op: str, signals: Mapping[str, Signal]) -> bool:
    """A moving tag near the PV may be a second sensor, unless the output is seen to act on it."""
    if signals[sp].is_stepped or hinted_role(sp) == "sp":
        return True
    fits = [control_fit(signals[pv], signals[op], one) for one in (signals[sp], None)]
    return fits[0] > max(fits[1], 0.5)


def _weigh_behaviour(guess: Guess, signals: Mapping[str, Signal], told: Collection[Role]) -> None:
    is_told = "pv" in told or "op" in told
    pv_tag, op_tag = guess.tags["pv"], guess.tags["op"]
    pv, op, sp = signals[pv_tag], signals[op_tag], signals.get(guess.tags.get("sp", ""))
    guess.credit(2.0 * is_told + 0.5 * op.fits_percent - 2.0 * pv.is_stepped)
    if sp and not is_told and distance(op, sp) < distance(pv, sp):
        guess.can_be_clear = False  # the output may only happen to be near the setpoint
    if sp and tracks(pv, sp):
        guess.credit(2.5, f"{pv_tag!r} stays near {guess.tags['sp']!r}")
    unplaced = [s for tag, s in signals.items() if tag not in guess.tags.values()]
    if op.is_stepped:
        if not is_told and any(is_near(other, op) for other in unplaced):
            guess.credit(-2 * _LEAD)  # it may be the setpoint of a PV that fails to follow
        if not pv.is_stepped and (fit := response_fit(pv, op)) >= _GOOD_FIT:
            guess.credit(4.0 * fit + 0.5, f"{pv_tag!r} answers the steps of {op_tag!r}")
            guess.credit(_LEAD * _prominence(pv, signals))
        return
    twins = [other for other in (*unplaced, sp) if other and not other.is_stepped]
    is_named = "pv" in told or hinted_role(guess.tags.get("sp", "")) == "sp" or "sp" in told
    if not is_named and any(go_together(pv, twin) for twin in twins):
        guess.can_be_clear = False  # either may be the other's setpoint
    fit = control_fit(pv, op, sp)
    guess.credit(2.5 * fit, f"{op_tag!r} moves as its controller would" if fit > 0.5 else "")
    if fit < 0.5:  # in an open loop the input leads
        guess.credit(0.5 * (response_fit(pv, op) - response_fit(op, pv)))
    elif fit > control_fit(op, pv, None):
        guess.credit(0.4)


def _prominence(pv: Signal, signals: Mapping[str, Signal]) -> float:
    """From 0 to 1: how much further it moves beyond its noise than the other unstepped tags."""
    others = [s for s in signals.values() if s is not pv and not s.is_stepped]
    ratios = (pv.range * s.roughness / (s.range * pv.roughness or 1.0) for s in others)
    return min(max(min(ratios, default=_PROMINENT) - 1, 0.0) / (_PROMINENT - 1), 1.0)


def _weigh_names(guess: Guess, passed_over: Collection[str]) -> None:
    roles: tuple[Role, ...] = ("pv", "op")
    hints = {
        role: hinted_role(guess.tags[role]) for role in roles if guess.tags[role] not in passed_over
    }
    fitting = [role for role, hint in hints.items() if hint == role]
    guess.credit(-2.0 * sum(hint not in (None, role) for role, hint in hints.items()))
    if "op" in fitting:
        guess.credit(3.5 if "pv" in fitting else 1.5, "the headings suggest it")
    elif fitting:
        guess.credit(0.5)


def _holds_modes(samples: Samples) -> bool:
    words = set() if samples.text is None else set(filter(None, samples.text.tolist()))
    return bool(words) and all(len(w) > 1 and is_closed_word(w) is not None for w in words)
