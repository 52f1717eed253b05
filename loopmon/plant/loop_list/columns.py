"""The loop list's headings: which column each one is, and the unit that it states."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import product

from loopmon.plant.loop_list.units import band_basis, gain_basis, time_unit
from loopmon.plant.tags import squeezed

# Each column's name, then what else engineers call it, without case, spaces or punctuation.
_SPELLINGS = {
    "loop": "loopname looptag loopid loops",
    "area": "plantarea",
    "description": "desc descr loopdescription",
    "weight": "economicweight",
    "kind": "loopkind",
    "objective": "",
    "source": "",
    "pv_tag": "",
    "sp_tag": "svtag setpointtag",
    "op_tag": "outtag outputtag cotag",
    "mode_tag": "",
    "dv_tag": "",
    "pv_min": "pvlo pvlow pveulo pvminimum",
    "pv_max": "pvhi pvhigh pveuhi pvmaximum",
    "op_min": "oplo oplow outmin outputmin comin mvmin",
    "op_max": "ophi ophigh outmax outputmax comax mvmax",
    "pv_range": "",
    "op_range": "",
    "kc": "kp gain controllergain proportionalgain",
    "pb": "band pband propband proportionalband",
    "ti": "tn integraltime resettime",
    "td": "tv derivativetime ratetime",
    "ki": "integralgain",
    "kd": "derivativegain",
    "time_unit": "timeunits",
    "ti_unit": "tiunits",
    "td_unit": "tdunits",
    "gain_basis": "",
    "form": "pidform",
    "structure": "pidstructure",
    "filter_n": "",
    "system": "",
    "closed_modes": "automodes",
    "open_modes": "manualmodes",
    "identifier": "",
    "rule": "",
    "disabled": "",
    "master": "",
    "units": "",
    "formerly": "",
    "in_service": "",
    "kc_tag": "",
    "ti_tag": "",
    "td_tag": "",
    "running_tag": "",
    "setpoint_weight": "",
    "setpoint_ramp": "",
}
COLUMNS = tuple(_SPELLINGS)
TERMS = (("kc", "pb"), ("ti", "ki"), ("td", "kd"))
"""The columns that may hold the P, the I and the D setting."""
SETTINGS = tuple(name for names in TERMS for name in names)


def _joined(*parts: str) -> str:
    """Every word made of one choice from each part; `-` leaves the part out."""
    return " ".join(map("".join, product(*(p.replace("-", "").split(" ") for p in parts))))


def _ends(signal: str, ends: str, bare: str) -> str:
    scales = "eu eng range scale span cal"
    return " ".join(
        [_joined(signal, scales, ends), _joined(ends, scales), _joined(signal, "- scale", bare)]
    )


_PV, _OUTPUT = "- pv meas input", "op out output co cv mv"
_LOW, _HIGH = "lo low lower min minimum", "hi high upper max maximum"
# These count only where no heading above names the column.
_OTHER_NAMES = {
    "pv_min": f"{_ends(_PV, _LOW, 'lrv eu0')} lowerrangevalue sl lsci1 zero rangefrom mba",
    "pv_max": f"{_ends(_PV, _HIGH, 'urv eu100')} upperrangevalue sh hsci1 rangeto mbe",
    "op_min": f"{_joined(_OUTPUT, 'eu range scale span', _LOW)} cvmin msl lsco1 "
    + _joined(_OUTPUT, "- scale", "lrv eu0"),
    "op_max": f"{_joined(_OUTPUT, 'eu range scale span', _HIGH)} cvmax msh hsco1 "
    + _joined(_OUTPUT, "- scale", "urv eu100"),
    "pv_range": _joined("- pv eu measuring instrument", "range span scale") + " messbereich",
    "op_range": _joined(_OUTPUT, "range span scale"),
    "kc": "propgain verstärkung",
    "pb": "xp proportionalbereich",
    "ti": "itime inttime integrationtime integralactiontime nachstellzeit",
    "td": "dtime dertime derivtime derivativeactiontime vorhaltzeit vorhaltezeit",
    "master": "masterloop cascademaster primaryloop outerloop",
    "units": "pvunits pvunit engunits engunit engineeringunits engineeringunit eu uom",
    "formerly": "formername oldname previousname",
    "kc_tag": "kptag gaintag",
    "ti_tag": "resettag",
    "td_tag": "ratetag",
    "running_tag": "runtag",
    "setpoint_weight": "spweight",
    "setpoint_ramp": "spramp spramprate setpointramprate spratelimit",
}
_VAGUE_LOOP = ("tag", "name", "tagname", "controller")
# Names of the P, I and D settings that mean different things on different systems, so that a row
# needs a system or a unit.
_VAGUE_TERMS = (
    "p k proportional prop pgain",
    "i t1 reset integral int igain repeats",
    "d t2 rate derivative deriv der dgain preact",
)
# Words too close to everyday ones (Unit, Matter, PV change) for a near miss to be a misspelling.
_TAKEN_AS_SPELT = ("master", "units", "kc_tag", "ti_tag", "td_tag", "pv_range", "op_range")

_KNOWN = {
    spelling: name
    for name, others in _SPELLINGS.items()
    for spelling in (name.replace("_", ""), *others.split())
}
_ALSO_KNOWN = {word: name for name, words in _OTHER_NAMES.items() for word in words.split()}
_TERM_OF = {word: term for term, words in enumerate(_VAGUE_TERMS) for word in words.split()}
_BRACKETED = re.compile(r"(.*?)\s*[(\[](.*)[)\]]\W*")
_BEFORE_UNIT = re.compile(r"[\s_,/]+(?:in[\s_])?|(?=%)")


@dataclass(frozen=True)
class ListColumn:
    """Where a column of the list stands, and how it is headed there.

    `word` is the heading without its unit, case, spaces and punctuation.
    """

    index: int
    heading: str
    word: str
    unit: str = ""
    is_vague: bool = False

    @property
    def says_gain(self) -> bool:
        return "gain" in self.word

    @property
    def term(self) -> int | None:
        """Whether a vague heading stands for the P (0), I (1) or D (2) setting."""
        return _TERM_OF.get(self.word)


@dataclass(frozen=True)
class ListHeader:
    """`faults` pairs a heading with what is wrong. Of the `others`, a row's system may still
    know some as its settings; the rest are the engineers' own columns."""

    columns: dict[str, ListColumn]
    faults: list[tuple[str, str]]
    others: list[ListColumn]


def read_header(cells: list[str]) -> ListHeader:
    columns: dict[str, ListColumn] = {}
    faults, rest = [], []
    for index, heading in enumerate(cells):
        word, unit = _split(heading)
        is_own = heading.startswith("_") or (heading.startswith("#") and word != "loop")
        if is_own or not word:
            continue
        if word not in _KNOWN:
            rest.append(ListColumn(index, heading, word, unit, is_vague=word not in _ALSO_KNOWN))
        elif first := columns.get(_KNOWN[word]):
            faults.append((heading, f"it repeats column {first.heading!r}; rename or remove one"))
        else:
            columns[_KNOWN[word]] = ListColumn(index, heading, word, unit)
    columns = _by_other_names(rest, columns) | columns
    rest = [column for column in rest if column not in columns.values()]
    present = {*columns, *(TERMS[c.term][0] for c in rest if c.term is not None)}
    others = []
    for column in rest:
        if column.term is None and (meant := next(_likely_meant(column, present), None)):
            fix = "rename it so, or put _ before it if it is a column of your own"
            faults.append((column.heading, f"it looks like {meant}; {fix}"))
        else:
            others.append(column)
    return ListHeader(columns, faults, others)


def _by_other_names(rest: list[ListColumn], plain: Collection[str]) -> dict[str, ListColumn]:
    """One end of a span by itself is something else: SH a sheet, or CV max a valve's size."""
    found: dict[str, ListColumn] = {}
    for column in rest:
        if name := "loop" if column.word in _VAGUE_LOOP else _ALSO_KNOWN.get(column.word):
            found.setdefault(name, column)
    for signal in ("pv", "op"):
        ends = {f"{signal}_min", f"{signal}_max"}
        if len({*ends, f"{signal}_range"} & {*found, *plain}) < 2:
            found = {name: column for name, column in found.items() if name not in ends}
    return found


def _split(heading: str) -> tuple[str, str]:
    """The heading's word and its unit: `Ti (min)` and `ti_min` both give ti and min."""
    text = unicodedata.normalize("NFKC", heading.replace("º", "°")).casefold().strip()
    whole = squeezed(text)
    if "rep" in text and time_unit(text):  # Repeats/min, or Min/repeat
        return "reset", text
    if found := _BRACKETED.fullmatch(text):
        is_one_name = squeezed(found[2]) and (whole in _KNOWN or whole in _ALSO_KNOWN)
        return (whole, "") if is_one_name else (squeezed(found[1]), found[2].strip())
    for gap in _BEFORE_UNIT.finditer(text[:40]):
        word, unit = squeezed(text[: gap.start()]), text[gap.end() :]
        name = _KNOWN.get(word) or _ALSO_KNOWN.get(word)
        if name in TERMS[0] or _TERM_OF.get(word) == 0:
            if unit.startswith("%") or gain_basis(unit, "") or (name and band_basis(unit, "")):
                return word, unit
        elif (name in SETTINGS or word in _TERM_OF) and time_unit(unit):
            return word, unit
    return whole, ""


def _likely_meant(column: ListColumn, present: Collection[str]) -> Iterator[str]:
    """The missing columns that an unknown heading is close to."""
    word, parts = column.word, re.findall(r"[^\W_]+", column.heading.casefold())
    for name in COLUMNS:
        known = name.replace("_", "")
        if name in _TAKEN_AS_SPELT or word in _ALSO_KNOWN:
            continue
        if name in present or (name in TERMS[0] and any(other in present for other in TERMS[0])):
            continue
        if name in SETTINGS:
            is_close = name in parts or (word[:2] == name and len(word) == 3 and word != "tip")
        else:
            slips = 1 if len(known) < 8 else 2
            is_close = word[0] == known[0] and _slips(word, known) <= slips
        if is_close or sorted(parts) == sorted(name.split("_")):
            yield name


def _slips(typed: str, meant: str) -> int:
    """Letters added, dropped, changed or swapped with a neighbour, counted up to 3."""
    if abs(len(typed) - len(meant)) > 2:
        return 3
    rows = [list(range(len(meant) + 1))]
    for i, letter in enumerate(typed, 1):
        row = [i]
        for j, other in enumerate(meant, 1):
            cost = min(row[-1] + 1, rows[-1][j] + 1, rows[-1][j - 1] + (letter != other))
            if i > 1 and j > 1 and (letter, typed[i - 2]) == (meant[j - 2], other):
                cost = min(cost, rows[-2][j - 2] + 1)
            row.append(cost)
        rows.append(row)
    return min(rows[-1][-1], 3)
