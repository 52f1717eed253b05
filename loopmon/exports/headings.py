"""The headings that give an export its structure, and finding the column that a user means."""

import re
from collections.abc import Sequence
from functools import lru_cache

from loopmon.errors import InputError
from loopmon.exports.options import TimeUnit
from loopmon.plant.tags import tag_key, without_unit
from loopmon.wording import some_quoted

TIME = frozenset({
    "time", "timestamp", "tstamp", "ts", "datetime", "dateandtime", "date", "timestring", "epoch",
    "unixtime", "elapsed", "elapsedtime", "zeit", "zeitstempel", "uhrzeit", "datum", "tempo",
    "temps", "tiempo", "tijd", "tid", "czas", "heure", "hora", "fecha", "время", "时间", "時間",
    "日期", "時刻",
})  # fmt: skip
TAG = (
    "tagname", "tagpath", "tag", "varname", "tagindex", "pointname", "point", "path", "signal",
    "variable", "parameter", "attribute", "item", "name", "tagid",
)  # fmt: skip
VALUE = (
    "value", "varvalue", "tagvalue", "floatvalue", "intvalue", "vvalue", "stringvalue", "valuey",
    "val", "wert", "valeur", "valor", "iptrendvalue",
)  # fmt: skip
LOOP = ("loop", "loopname", "loopid", "controller", *TAG)
QUALITY = (
    "opcquality", "quality", "iptrendqlevel", "dataintegrity", "validity", "statuscode", "status",
    "sts",
)  # fmt: skip
# True-or-false columns that PI puts beside a value, and others that only describe it.
FLAGS = ("good", "isgood", "questionable", "isquestionable")
REMARKS = (
    "substituted", "issubstituted", "annotated", "isannotated", "annotations", "unit", "units",
    "unitsabbreviation", "uom", "engunits",
)  # fmt: skip
MILLISECONDS = ("millitm", "ms", "msec", "millis", "millisecond", "milliseconds")
COUNT_ROW = "number of values"

_UNIT_WORDS: dict[TimeUnit, str] = {
    "ms": "ms msec millis millisecond milliseconds",
    "s": "s sec secs sek second seconds sekunden",
    "min": "min mins minute minutes minuten",
    "h": "h hr hrs hour hours std stunden",
    "d": "d day days",
}
UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
_QUALIFIERS = frozenset({*UNITS, "utc", "gmt", "local", "in"})
_TONNES_PER = re.compile(r"(?i)^\W*t ?/ ?(h|hr|hour|d|day)\W*$")


@lru_cache(maxsize=4096)
def words_of(heading: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", tag_key(heading)))


@lru_cache(maxsize=4096)
def word_of(heading: str) -> str:
    """`Tag Name` and `tag_name` are both `tagname`."""
    return "".join(words_of(without_unit(heading)))


def names_time(heading: str) -> bool:
    """True for `Time`, `time_s`, `t [min]` and `seconds`; `T` may be a temperature."""
    if _TONNES_PER.search(heading):
        return False
    rest = "".join(word for word in words_of(without_unit(heading)) if word not in _QUALIFIERS)
    if rest == "t":
        return heading.strip() == "t" or unit_in(heading) is not None
    return rest in TIME or word_of(heading) in ("seconds", "secs", "sec", "minutes", "hours")


def ends_in_time(heading: str) -> bool:
    return bool(re.search(r"(?i:time(stamp)?)[ ._]?\d*$|^t\d+$", without_unit(heading)))


def unit_in(heading: str) -> TimeUnit | None:
    return next((UNITS[word] for word in reversed(words_of(heading)) if word in UNITS), None)


def find_heading(wanted: str, headings: Sequence[str], option: str) -> int | None:
    """The position of the heading that is `wanted`, or else of the only one that contains it."""
    key = tag_key(wanted)
    keys = [tag_key(heading) for heading in headings]
    is_part = re.compile(rf"(?<![^\W_]){re.escape(key)}(?![^\W_])").search
    for found in (
        [i for i, heading in enumerate(headings) if heading == wanted],
        [i for i, other in enumerate(keys) if key in (other, without_unit(other))],
        [i for i, other in enumerate(keys) if key and not key.isdigit() and is_part(other)],
    ):
        if len(found) > 1:
            raise InputError(
                f"{option} {wanted!r} fits {some_quoted([headings[i] for i in found])}; "
                "give the whole heading, or the column's number"
            )
        if found:
            return found[0]
    return None
