"""Whether the loop is closed: from the mode tag, or from how the output behaves."""

import re
from collections.abc import Mapping

import numpy as np

from loopmon.control.arrays import Flags, Floats, Indices
from loopmon.trends.quality import resolution, saturated_spells
from loopmon.trends.samples import Quality, Samples
from loopmon.trends.spans import level_starts

_CLOSED_WORDS = frozenset({
    "A", "AUT", "AUTO", "AUTOMATIC", "AUTOMATIK", "BCAS", "C", "CAS", "CASC", "CASCADE", "COMP",
    "RATIO", "RCAS", "REMOTE", "RSP",
})  # fmt: skip
_OPEN_WORDS = frozenset({
    "HAND", "IMAN", "LO", "M", "MAN", "MANU", "MANUAL", "MANUELL", "O/S", "OOS", "OVERRIDE", "PRD",
    "ROUT", "TRACK", "TRACKING", "TRK",
})  # fmt: skip
# In Remote Output, the long name of ROUT, a host computer sets the output and not the setpoint.
_OPEN_PHRASE = re.compile(r"REMOTE[\W_]*OUT|OUT[\W_]*OF[\W_]*SERVICE", re.IGNORECASE)
_FEW_LEVELS = 20
_SHORTEST_HOLD = 30  # samples for which an output must stand still to count as held by hand


def is_closed_word(text: str) -> bool | None:
    """What a mode word says, or None for an unknown one. In "CAS IMAN" the open word wins."""
    words = set(re.findall(r"O/S|[A-Z]+", text.upper()))
    if words & _OPEN_WORDS or _OPEN_PHRASE.search(text):
        return False
    return True if words & _CLOSED_WORDS else None


def read_modes(mode: Samples, codes: Mapping[str, bool]) -> tuple[Floats, list[str]]:
    """Per sample 1 (closed), 0 (open) or NaN (cannot tell), and the modes that were not known.

    `codes` maps further words, and numbers as text, to whether the loop is closed. A number is
    never guessed: 8 is manual on one system and automatic on another.
    """
    known = {word.strip().upper(): closed for word, closed in codes.items()}
    starts = _mode_starts(mode)
    lengths, mode = np.diff(starts), mode.take(starts[:-1])
    labels = mode.value.astype(object)
    if mode.text is not None:
        labels = np.where(mode.text.astype(bool), mode.text, labels)
    good = (mode.quality == Quality.GOOD.value) & (labels == labels)
    state, unknown = np.full(len(mode), np.nan), []
    for label in set(labels[good].tolist()):
        text = label.strip().upper() if isinstance(label, str) else f"{label:g}"
        closed = known.get(text, is_closed_word(text))
        if closed is None:
            unknown.append(text)
        else:
            state[good & (labels == label)] = closed
    return np.repeat(state, lengths), sorted(unknown)


def _mode_starts(mode: Samples) -> Indices:
    """As `level_starts`. A mode seldom changes, so each stretch is read only once."""
    is_number = ~np.isnan(mode.value)
    changes = (mode.value[1:] != mode.value[:-1]) & (is_number[1:] | is_number[:-1])
    changes |= mode.quality[1:] != mode.quality[:-1]
    if mode.text is not None:
        changes |= mode.text[1:] != mode.text[:-1]
    is_start = np.ones(len(mode) + 1, bool)
    is_start[1:-1] = changes
    return np.flatnonzero(is_start)


def closed_by_behaviour(
    op: Floats, pv: Floats, sp: Floats | None, limits: tuple[float, float]
) -> Flags:
    """A controller keeps moving its output; an operator or a relay leaves it standing."""
    starts = level_starts(op)
    lengths, levels = np.diff(starts), op[starts[:-1]]
    is_number = np.isfinite(levels)
    at_limit = saturated_spells(levels, limits)
    if len(np.unique(levels[is_number])) <= 3 and not (sp is not None and at_limit.any()):
        return np.zeros(len(op), bool)
    held = lengths >= _SHORTEST_HOLD
    if is_number.sum() >= _FEW_LEVELS:
        # A coarsely stored output also stands still, but then leaves by a single count.
        jumps = np.abs(np.diff(levels, prepend=np.nan, append=np.nan))
        by_hand = np.fmax(jumps[:-1], jumps[1:]) > 3.5 * resolution(levels[is_number])
        usual = float(np.median(lengths))
        held &= (lengths >= np.where(by_hand, 5, 20) * usual) & ~at_limit
        if sp is not None:
            held &= ~_answers_setpoint(sp, starts) & _moved(pv, starts)
    elif sp is not None:
        held &= ~at_limit
    closed: Flags = np.repeat(~held, lengths)
    return closed


def _answers_setpoint(sp: Floats, starts: Indices) -> Flags:
    """Which levels of the output end just as the setpoint changes."""
    changes = np.flatnonzero(np.abs(np.diff(sp)) > 0) + 1
    return np.isin(starts[1:], np.concatenate([changes, changes + 1]))


def _moved(pv: Floats, starts: Indices) -> Flags:
    """During which levels the PV moved, so that a controller would have had to answer."""
    swing = np.fmax.reduceat(pv, starts[:-1]) - np.fmin.reduceat(pv, starts[:-1])
    moved: Flags = swing > 1.5 * resolution(pv[np.isfinite(pv)])
    return moved
