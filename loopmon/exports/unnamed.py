"""Making a loop of tags whose names do not say what they are, or saying what to run instead."""

import os
import shlex
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from subprocess import list2cmdline

from loopmon.errors import InputError
from loopmon.exports.guessing import MOST_TAGS, guess_roles, guess_setpoint, hinted_role
from loopmon.exports.headings import word_of
from loopmon.exports.roles import ROLE_WORDS, Claim, Trends, unknown_roles
from loopmon.plant.tags import ROLES, Role, has_role
from loopmon.trends.samples import Samples

# Y is the PV in English books and the output in German ones; a process has an output too.
_EITHER_WAY = ("y", "cv", "mv", "output")


def command_line(words: Iterable[str]) -> str:
    return list2cmdline(words) if os.name == "nt" else shlex.join(words)


def completed(
    export: Trends, claim: Claim, free: list[str], told: Collection[str], command: list[str]
) -> Claim:
    """The claim with the roles that the behaviour of the `free` tags shows.

    A heading that is used either way yields to clear behaviour, unless the user `told` its role.
    Where it is not clear, raises InputError with the `command` and the likeliest options.
    """
    problem = unknown_roles(export, claim.tags)
    if not free or len(free) + len(claim.tags) > MOST_TAGS:
        raise problem
    tags = [*claim.tags.values(), *free]
    export.expect_percent([tag for tag in tags if hinted_role(tag) in (None, "op")])
    samples, errors = _samples(export, tags)
    known = {
        r: tag for r, tag in claim.tags.items() if r in told or word_of(tag) not in _EITHER_WAY
    }
    doubtful = set(claim.tags.values()).difference(known.values())
    guess = guess_roles(samples, known, doubtful) if doubtful else None
    if not (guess and guess.is_clear):
        guess = guess_roles(samples, claim.tags)
    if guess is None:
        raise errors[0] if errors else problem
    if not guess.is_clear:
        options = command_line([*command, *_options(guess.tags)])
        raise InputError(f"{problem}. This is a guess, so check it before you run it: {options}")
    guessed = {role: tag for role, tag in guess.tags.items() if claim.tags.get(role) != tag}
    return replace(claim, tags=guess.tags, note=_statement(guessed, guess.reasons))


def with_setpoint(export: Trends, claim: Claim, free: list[str]) -> Claim:
    """The claim with the setpoint that the signals show among the `free` tags, if any."""
    hinted = [tag for tag in free if hinted_role(tag) == "sp"]
    candidates = hinted or [tag for tag in free if not (has_role(tag) or hinted_role(tag))]
    if not 0 < len(candidates) <= MOST_TAGS:
        return claim
    pv, op = claim.tags["pv"], claim.tags["op"]
    loop = {pv: export.read(pv, "pv").samples, op: export.read(op, "op").samples}
    found = guess_setpoint(loop | _samples(export, candidates)[0], pv, op)
    if found is None:
        return claim
    note = _statement({"sp": found}, [f"{pv!r} stays near it"])
    return replace(claim, tags={**claim.tags, "sp": found}, note=note)


def _samples(export: Trends, tags: list[str]) -> tuple[dict[str, Samples], list[InputError]]:
    """A column that cannot be read, such as one of remarks, is no candidate."""
    found, errors = {}, []
    for tag in tags:
        try:
            found[tag] = export.read(tag).samples
        except InputError as error:
            errors.append(error)
    return found, errors


def _options(tags: Mapping[Role, str]) -> list[str]:
    return [word for role in ROLES if role in tags for word in (f"--{role}", tags[role])]


def _statement(tags: Mapping[Role, str], reasons: list[str]) -> str:
    roles = [role for role in ROLES if role in tags]
    taken = ", ".join(f"{tags[role]!r} as the {ROLE_WORDS[role]}" for role in roles)
    because = f", because {' and '.join(reasons)}" if reasons else ""
    fix = ", ".join(f"--{role}" for role in roles)
    return (
        f"by a guess, loopmon took {taken}{because}; if that is wrong, name the columns with {fix}"
    )
