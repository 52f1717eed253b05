"""What a tag's name says: the loop that it belongs to, its role there, and what is measured."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

from loopmon.plant.loop import Kind

Role = Literal["pv", "sp", "op", "mode", "dv"]
ROLES: tuple[Role, ...] = ("pv", "sp", "op", "mode", "dv")
SETTING_ROLES = ("kc", "ti", "td")

# Per role, the words that name it beyond doubt, then those that give way to the first.
_WORDS: dict[Role, tuple[str, str]] = {
    "pv": (
        "pv processvalue processvariable measuredvalue measuredvariable measurement meas istwert "
        "mesure valpv 测量值",
        "pvin measured actual actualvalue controlledvariable ist",
    ),
    "sp": ("sp setpoint setpt spt sollwert consigne valsp 设定值", "sv setvalue wsp soll"),
    "op": (
        "op out output co controlleroutput controloutput controlsignal manipulatedvariable "
        "manipulatedvalue stellwert stellgrösse stellgrad sortie lmn valcv 输出值",
        "mv cv cveu controlvariable",
    ),
    "mode": ("mode modeactual actualmode modeblkactual controllermode controlmode modus", "md"),
    "dv": ("dv disturbance disturbancevariable measureddisturbance störgrösse", ""),
}
# These stand for a role as a whole heading only: FIC101_Y could be anything.
_HEADINGS: dict[str, Role] = {
    "y": "pv", "u": "op", "r": "sp", "ref": "sp", "reference": "sp", "target": "sp",
    "valve": "op", "valveoutput": "op", "automan": "mode", "automanual": "mode",
}  # fmt: skip
_ROLE_WORDS = {
    word: (role, rank)
    for role, ranks in _WORDS.items()
    for rank, words in enumerate(ranks)
    for word in words.split()
}
_OUTPUT_OR_MEASUREMENT = ("mv", "cv", "controlvariable")
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\]|%|°\w?|\s(in|/)\s\S+)\s*$")
_FIELD = re.compile(r"(?<=\w)[./](F_CV|CV|CVS|VALUE)$", re.IGNORECASE)
_LEADING = re.compile(r"(?i)(pv|sp|sv|op|mv|mode|dv|setpoint|output)(?![a-z])[ ._-]*(.*)")
_BRACKETED = re.compile(r"(?i)(.+?) ?[(\[](pv|sp|op|mode|dv)[)\]]")
_DESCRIBED = re.compile(r"(\S*\d\S*[./]\w+)(?: [-–]|:) (?!\S+\.\w+$).+")  # FIC1.PV - Feed flow
_SERVER = re.compile(r"(?i)^(pi:|af:)?\\\\[^\\]+\\(?=.)")
_PART = re.compile(r"[^\W_]+")
_BLOCK = re.compile(r"[/.]PIDA?\d?$", re.IGNORECASE)
_KINDS: dict[str, Kind] = {
    "F": "flow", "P": "pressure", "L": "level", "T": "temperature", "A": "analysis",
    "Q": "analysis",
}  # fmt: skip
_LETTERS = re.compile(r"(?<![A-Z])(PH|[FPLTAQ])[DFQ]?[IR]{0,2}C[AVSZ]?(?![A-Z])")


def tag_key(name: str) -> str:
    """A name as it is compared: without regard to case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def squeezed(text: str) -> str:
    """Only the letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


@lru_cache(maxsize=4096)
def without_unit(heading: str) -> str:
    """`FIC101.PV [m3/h]` becomes `FIC101.PV`."""
    return _UNIT.sub("", heading).strip() or heading.strip()


def without_server(tag: str) -> str:
    r"""`\\PISRV\FIC101.PV` becomes `FIC101.PV`."""
    return _SERVER.sub("", tag)


def last_part(name: str) -> str:
    """`[default]Area/FIC101` and `ns=2;s=FIC101` both become `FIC101`."""
    return re.split(r"[\\/|:=\]]", name)[-1] or name


def split_tag(tag: str) -> tuple[str, Role] | None:
    """The loop and role of `FIC101.PV`, `FIC101_OUT` or `FIC101/PID1/SP.CV`, else None."""
    found = _parse(tag)
    return (found[0], _ROLE_WORDS[found[1]][0]) if found and found[0] else None


def group_tags(tags: Iterable[str]) -> dict[str, dict[Role, list[str]]]:
    """Tags by loop and role; bare headings such as `Setpoint` come under the loop "".

    A role has several tags only where nothing tells which is meant. MV and CV are the output,
    unless the loop has another output and no PV: some systems call the measurement so.
    """
    names = list(tags)
    groups = _grouped({tag: found for tag in names if (found := _parse(tag))})
    if any("pv" in roles for roles in groups.values()):
        return groups
    # PV_101 may be a pressure valve, so a leading word counts only where it makes a whole loop.
    leading = {tag: match for tag in names if (match := _LEADING.fullmatch(without_unit(tag)))}
    is_tagged = any(char.isdigit() for m in leading.values() for char in m[2])
    led = _grouped({t: (m[2] if is_tagged else "", m[1].lower()) for t, m in leading.items()})
    return led if any({"pv", "op"} <= set(roles) for roles in led.values()) else groups


def role_of(heading: str) -> Role | None:
    """The role that a tag or a bare heading has when nothing else is known."""
    found = _parse(heading)
    return _ranked(found[1])[0] if found else None


def has_role(heading: str) -> bool:
    return _parse(heading) is not None


def guess_kind(name: str) -> Kind | None:
    """The kind of loop by the ISA letters in its name: `21-FIC-101` controls a flow."""
    found = _LETTERS.search(name.upper())
    if not found:
        return None
    return "analysis" if found[1] == "PH" else _KINDS[found[1]]


def _grouped(parsed: dict[str, tuple[str, str]]) -> dict[str, dict[Role, list[str]]]:
    spellings: dict[str, str] = {}
    loops: dict[str, list[tuple[str, str]]] = {}
    for tag, (loop, word) in parsed.items():
        loops.setdefault(spellings.setdefault(tag_key(loop), loop), []).append((tag, word))
    return {name: _assign(members) for name, members in loops.items()}


def _ranked(word: str) -> tuple[Role, int]:
    return _ROLE_WORDS.get(word) or (_HEADINGS[word], 2)


def _assign(members: list[tuple[str, str]]) -> dict[Role, list[str]]:
    ranked = {tag: _ranked(word) for tag, word in members}
    if not any(role == "pv" for role, _ in ranked.values()):
        words = dict(members)
        either = [tag for tag in ranked if words[tag] in _OUTPUT_OR_MEASUREMENT]
        if either and ("op", 0) in ranked.values():
            ranked |= dict.fromkeys(either, ("pv", 1))
        elif sorted(words[tag] for tag in either) == ["cv", "mv"]:
            ranked |= {tag: ("pv", 1) for tag in either if words[tag] == "cv"}
    roles: dict[Role, list[str]] = {}
    for role in ROLES:
        if ranks := [rank for its_role, rank in ranked.values() if its_role == role]:
            roles[role] = [tag for tag in ranked if ranked[tag] == (role, min(ranks))]
    return roles


@lru_cache(maxsize=4096)
def _parse(tag: str) -> tuple[str, str] | None:
    """The loop's name, which may be empty, and the word that gives the role."""
    if (described := _DESCRIBED.fullmatch(tag)) and (found := _parse(described[1])):
        return found
    bare = without_unit(without_server(tag))
    if (whole := "".join(_PART.findall(tag_key(bare)))) in _HEADINGS:
        return "", whole
    for name in (_FIELD.sub("", bare), bare):
        parts = list(_PART.finditer(name))
        for first in range(max(len(parts) - 3, 0), len(parts)):
            word = tag_key("".join(part[0] for part in parts[first:]))
            if word in _ROLE_WORDS:
                return _BLOCK.sub("", name[: parts[first].start()].rstrip(" ._-:/\\#|")), word
    joined = re.fullmatch(r"(?i)(.*\d)(pv|sp|op|out|mode)", bare) or _BRACKETED.match(tag)
    return (joined[1], joined[2].lower()) if joined else None
