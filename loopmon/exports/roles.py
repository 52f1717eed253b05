"""Which loop each of an export's tags belongs to, and in which role."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import chain

from loopmon.errors import InputError
from loopmon.exports.export import Export
from loopmon.exports.folders import undated
from loopmon.exports.headings import find_heading, words_of
from loopmon.exports.tag_files import TagFiles
from loopmon.plant.loop import Loop
from loopmon.plant.tags import (
    ROLES,
    Role,
    group_tags,
    guess_kind,
    last_part,
    role_of,
    split_tag,
    tag_key,
    without_server,
    without_unit,
)
from loopmon.wording import some_quoted

Trends = Export | TagFiles
_Groups = dict[str, dict[Role, list[str]]]

ROLE_WORDS: dict[Role, str] = {
    "pv": "PV", "sp": "setpoint", "op": "output", "mode": "mode", "dv": "disturbance",
}  # fmt: skip
_NEEDED: tuple[Role, ...] = ("pv", "op")
_EVERYDAY = ("out", "co", "mv", "cv", "actual")  # `Temp out` and `Stack CO` are no outputs


@dataclass(frozen=True)
class Claim:
    """A loop's tags in one export. `is_by_file` if only the file's name tells the loop.

    `note` says which of the roles were guessed.
    """

    loop: str
    tags: Mapping[Role, str]
    is_by_file: bool = False
    problem: str | None = None
    note: str | None = None

    @property
    def is_whole(self) -> bool:
        return "pv" in self.tags and "op" in self.tags


class Directory:
    """The loop list, looked up without regard to case."""

    def __init__(self, loops: Mapping[str, Loop]) -> None:
        self._loops = {tag_key(name): loop for name, loop in loops.items()}
        self._renamed = {
            tag_key(old): loop.name for loop in loops.values() for old in loop.formerly
        }
        self.uses: dict[str, list[tuple[Loop, Role]]] = {}
        for loop in loops.values():
            for role in ROLES:
                if tag := loop.tags.get(role):
                    for key in {tag_key(tag), tag_key(without_server(tag))}:
                        self.uses.setdefault(key, []).append((loop, role))

    def __contains__(self, name: str) -> bool:
        return tag_key(name) in self._loops

    def loop(self, name: str) -> Loop:
        return self._loops.get(tag_key(name)) or Loop(name, kind=guess_kind(name))

    def as_listed(self, name: str) -> str:
        """The listed loop that a former name or a path such as `Area/FIC1` stands for, if any."""
        for key in map(tag_key, (name, last_part(name))):
            if key in self._loops:
                return self._loops[key].name
            if key in self._renamed:
                return self._renamed[key]
        return name

    def users(self, *spellings: str) -> list[tuple[Loop, Role]]:
        """The loops that name this tag, and as what."""
        return next((self.uses[key] for key in map(tag_key, spellings) if key in self.uses), [])


def spellings(export: Trends) -> dict[str, list[str]]:
    """For each of the export's tags the names that it goes by, its full name first.

    A bare `pv` is `STEM.PV`; `FIC1_MV` is also `FIC1.OP`, and `STEM.OP` in a file of one loop.
    """
    names = {
        tag: [tag, without_unit(tag), without_server(without_unit(tag)), *export.other_names(tag)]
        for tag in export.tags
    }
    groups = _groups(export)
    for owner, roles in groups.items():
        for role, (tag, *rivals) in roles.items():
            if rivals:
                continue
            if not owner:
                names[tag].insert(0, f"{export.name}.{role.upper()}")
                continue
            owners = [owner, export.name] if len(groups) == 1 else [owner]
            names[tag] += [f"{name}.{role.upper()}" for name in owners]
    return names


def claims_in(export: Trends, directory: Directory, chosen: Mapping[Role, str]) -> list[Claim]:
    """By the user's choice, else by the loop list, else by what the tags' names say."""
    groups = _as_listed(_groups(export), directory)
    if chosen:
        return [_chosen(export, groups, chosen, directory)]
    named = _listed(export, directory)
    by_name = {tag_key(loop): [loop] for loop in named}
    by_pv: dict[str | None, list[str]] = {}
    for loop, tags in named.items():
        by_pv.setdefault(tags.get("pv"), []).append(loop)
    claims = []
    for owner, roles in groups.items():
        name = owner or directory.as_listed(export.name)
        heirs = [loop for tag in roles.get("pv", ()) for loop in by_pv.get(tag, ())]
        heirs = heirs or by_name.get(tag_key(name), [])
        for heir in heirs:
            # A role that the list gives to one tag is not for another to fill.
            given = directory.loop(heir).tags if owner else {}
            found = {role: tags for role, tags in roles.items() if role not in given}
            if heir in named:
                claims.append(_claim(heir, found, named.pop(heir)))
        if not heirs and (owner or len(groups) == 1 or "pv" in roles):
            claims.append(_claim(name, roles, {}, is_by_file=not owner))
    return claims + [Claim(loop, tags) for loop, tags in named.items()]


def sole_claim(export: Trends, directory: Directory, chosen: Mapping[Role, str]) -> Claim:
    """What is certain of an export without a whole loop, taken as the record of a single one."""
    claims = claims_in(export, directory, chosen)
    if sum(any(map(str.isdigit, claim.loop)) and not claim.is_by_file for claim in claims) > 1:
        raise unknown_roles(export, {})
    if len(claims) != 1:
        return Claim(directory.as_listed(export.name), {}, is_by_file=True)
    told = {*chosen, *directory.loop(claims[0].loop).tags}
    tags = {r: tag for r, tag in claims[0].tags.items() if r in told or not _is_everyday(tag)}
    return replace(claims[0], tags=tags)


def unknown_roles(export: Trends, known: Collection[Role]) -> InputError:
    missing = [role for role in _NEEDED if role not in known] or _NEEDED
    if len(export.tags) < 2:
        held = f"{some_quoted(export.tags)} alone" if export.tags else "no column of values"
        return InputError(f"it holds {held}, and a loop needs its PV and its output; export both")
    return InputError(
        f"cannot tell which of {some_quoted(export.tags)} is the "
        f"{' and which the '.join(ROLE_WORDS[role] for role in missing)}; say so with "
        f"{' and '.join(f'--{role}' for role in missing)}, or give the tags in a loop list"
    )


def _groups(export: Trends) -> _Groups:
    """A lone tag may have its loop and role in the name of its file, as in `FIC1.PV.csv`."""
    if len(export.tags) == 1 and (named := split_tag(undated(export.name))):
        own = split_tag(export.tags[0])
        if own is None and role_of(export.tags[0]) in (None, named[1]):
            return {named[0]: {named[1]: export.tags}}
    return _merged_if_wordy(group_tags(export.tags))


def _as_listed(groups: _Groups, directory: Directory) -> _Groups:
    """Two owners that would get one name keep their own."""
    names = {owner: owner and directory.as_listed(owner) for owner in groups}
    counts = Counter(names.values())
    return {names[o] if counts[names[o]] == 1 else o: roles for o, roles in groups.items()}


def _is_everyday(tag: str) -> bool:
    return bool(split_tag(tag)) and words_of(without_unit(tag))[-1] in _EVERYDAY


def _listed(export: Trends, directory: Directory) -> dict[str, dict[Role, str]]:
    named: dict[str, dict[Role, str]] = {}
    for tag, names in spellings(export).items() if directory.uses else ():
        users = directory.users(*names)
        # Where many loops list the same heading, each means the one in its own file.
        own = [(loop, role) for loop, role in users if tag_key(loop.name) == tag_key(export.name)]
        is_heading = len({role for _, role in users}) == 1
        for loop, role in own if own and is_heading and not split_tag(tag) else users:
            named.setdefault(loop.name, {})[role] = tag
    return named


def _merged_if_wordy(groups: _Groups) -> _Groups:
    """`Level PV`, `Valve output` and `Mode` are one loop's; `FIC1.PV` and `FIC2.OP` are not."""
    roles = [role for group in groups.values() for role in group]
    tagged = [name for name in groups if any(map(str.isdigit, name))]
    if len(groups) < 2 or len(tagged) > 1 or len(set(roles)) < len(roles):
        return groups
    merged = {role: tags for group in groups.values() for role, tags in group.items()}
    if any(map(_is_everyday, chain(*merged.values()))):
        return groups
    return {tagged[0] if tagged else "": merged}


def _claim(
    loop: str, found: Mapping[Role, list[str]], known: Mapping[Role, str], is_by_file: bool = False
) -> Claim:
    """The `known` tags, and those `found` by their names for the roles that remain."""
    free = {role: [t for t in tags if t not in known.values()] for role, tags in found.items()}
    open_roles = {role: tags for role, tags in free.items() if tags and role not in known}
    problems = (
        f"the {ROLE_WORDS[role]} may be any of {some_quoted(tags)}; say which with --{role}, "
        f"or as {role}_tag in a loop list"
        for role, tags in open_roles.items()
        if len(tags) > 1
    )
    tags = {role: tags[0] for role, tags in open_roles.items()} | dict(known)
    return Claim(loop, tags, is_by_file, next(problems, None))


def _chosen(
    export: Trends, groups: _Groups, chosen: Mapping[Role, str], directory: Directory
) -> Claim:
    known = {role: _find(export, role, wanted) for role, wanted in chosen.items()}
    if len(set(known.values())) < len(known):
        raise InputError("two of the column options name the same column; correct one")
    anchor = known.get("pv") or known.get("op")
    own = [name for name, roles in groups.items() if any(anchor in t for t in roles.values())]
    owner = next(iter(own or (groups if len(groups) == 1 else ())), "")
    name = owner or directory.as_listed(export.name)
    return _claim(name, groups.get(owner, {}), known, is_by_file=not owner)


def _find(export: Trends, role: Role, wanted: str) -> str:
    tags = export.tags
    by_file = [tag for tag in tags if tag_key(wanted) in map(tag_key, export.other_names(tag))]
    if by_file and wanted not in tags:
        return by_file[0]
    if (index := find_heading(wanted, tags, f"--{role}")) is not None:
        return tags[index]
    if wanted.isdecimal() and (tag := export.tag_in_column(int(wanted))):
        return tag
    raise InputError(f"there is no column {wanted!r} for --{role}; choose from {some_quoted(tags)}")
