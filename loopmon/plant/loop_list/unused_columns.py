"""Which of a row's unused columns may hold a setting or a span that the loop would then lack."""

import re
from collections.abc import Iterable, Iterator

from loopmon.plant.loop import Loop
from loopmon.plant.loop_list.columns import TERMS, ListColumn
from loopmon.plant.loop_list.controller import FORMS
from loopmon.plant.loop_list.row_reader import RowReader, split_quantity
from loopmon.plant.loop_list.spans import is_range
from loopmon.plant.loop_list.units import time_unit
from loopmon.plant.systems import is_built_in
from loopmon.plant.tags import squeezed
from loopmon.sheets.numbers import readings

# A heading with one of these words is about something else, whatever its other words.
_OTHER_MATTERS = re.compile(
    r"alarms?|trips?|limits?|lim|sp|setpoint|target|scan|sampl\w*|execution|cycle|logging|filter"
    r"|dead\w*|dates?|day|year|month|week|tuned|changed|modified|updated|checked|reviewed|valves?"
    r"|costs?|price|savings?|benefit|priority|prio|criticality|importance|rank\w*|score|risk|sil"
    r"|old|previous|was|proposed|suggested|notes?|comments?|remarks?|owner|engineer|phone"
)
# These are, unless another word of the heading suggests a setting or a span.
_LABELS = re.compile(
    r"no|nr|num\w*|id|index|row|item|line|page|sheet|drawing|dwg|doc\w*|rev\w*|version|unit|plant"
    r"|site|section|train|zone|building|floor|group|class|category|type|code|tag|name|mode|status"
    r"|node|rack|slot|channel|address|cabinet|station|controller|shift|order|serial|size|height"
    r"|diameter|volume|capacity|equipment|asset|location|service|count|pv|op|value|normal|design"
)
_SUGGESTS = {
    "kc": re.compile(r"p|k[cpr]?|pb|xp|prop\w*|\w*gain|\w*band"),
    "ti": re.compile(r"i|t[in1]|ki|int|integr\w*|reset|rep|repeats?"),
    "td": re.compile(r"d|t[dv2]|kd|der|deriv\w*|diff\w*|rate|preact"),
    "span": re.compile(r"m(in|ax)\w*|lo|low\w*|hi|high|upper|[lu]rv|range|span|scale|eu\w*|top"),
}
_OUTPUT = re.compile(r"op|out|output|co|cv|mv")
_SAYS_MINUTES = re.compile(r"(?i)\bin min(s|utes|uten)?\b|\(min(s|utes)?\)|\brep(eat)?s? ?(/|per)")


def unread_columns(entry: RowReader, loop: Loop) -> Iterator[str]:
    """A number counts unless its heading shows that it is something else, or that it repeats
    what the row already gives."""
    given = {names[0] for names in TERMS if any(map(entry.raw, names))}
    given |= {"span"} if loop.pv_span else set()
    headed = {names[0] for names in TERMS if any(name in entry.columns for name in names)}
    for column in entry.others:
        if column.index in entry.understood or entry.is_blank(column):
            continue
        words = re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", _name(column)).casefold())
        if not re.search(r"\d", entry.cell(column)) or is_built_in(entry.cell(column)):
            is_unread = "kc" in given and _changes_the_meaning(entry, entry.cell(column))
        elif any(map(_OTHER_MATTERS.fullmatch, words)) or column.word == "pid":
            is_unread = False
        elif suggested := {n for n, hint in _SUGGESTS.items() if any(map(hint.fullmatch, words))}:
            is_output = "span" in suggested and any(map(_OUTPUT.fullmatch, words))
            is_unread = not loop.op_span_is_listed if is_output else bool(suggested - given)
        elif is_range(entry.cell(column)):
            is_unread = "span" not in given and not any(map(_OUTPUT.fullmatch, words))
        else:
            is_number = bool(readings(split_quantity(entry.cell(column))[0]))
            is_complete = given | headed >= _SUGGESTS.keys()
            is_unread = is_number and not (is_complete or any(map(_LABELS.fullmatch, words)))
        if is_unread:
            yield column.heading


def question_bare_times(entry: RowReader, titles: Iterable[str]) -> None:
    """Ask about a Ti without a unit, where the `titles` or the row speak of minutes elsewhere."""
    if "ti" in entry.faults or not _has_bare_ti(entry):
        return
    remarks = [*titles, *map(entry.cell, entry.others)]
    said = [text for text in remarks if _SAYS_MINUTES.search(text) and "sec" not in text.casefold()]
    if re.fullmatch(r"min(s|utes)?(/rep\w*)?", entry.keyword("units")):
        said.append(entry.text("units"))
    if said:
        entry.ask(
            "ti",
            f"is it in seconds, though the list says {said[0][:40]!r}? Add the unit to the heading",
        )


def _has_bare_ti(entry: RowReader) -> bool:
    value, unit = entry.quantity("ti") if entry.text("ti")[-1:].isdigit() else (None, "")
    is_told = any(map(entry.text, ("system", "time_unit", "ti_unit")))
    return bool(value) and not (unit or is_told or entry.columns["ti"].unit)


def _name(column: ListColumn) -> str:
    """Without the unit, since `(min)` is no minimum."""
    return re.sub(r"[(\[].*[)\]]", "", column.heading) if column.unit else column.heading


def _changes_the_meaning(entry: RowReader, cell: str) -> bool:
    """A form, a time unit or a vendor, under a heading such as `Algorithm` or `DCS`."""
    if entry.text("system"):
        return False
    if is_built_in(cell) or FORMS.get(squeezed(cell), "ideal") != "ideal":
        return not entry.text("form")
    has_unit = entry.text("time_unit") or ("ti" in entry.columns and entry.columns["ti"].unit)
    return len(cell) > 2 and cell.casefold() != "rpm" and bool(time_unit(cell)) and not has_unit
