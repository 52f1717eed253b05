"""The units in which a loop list may state a setting. One that is not here is refused."""

import re
import unicodedata
from functools import lru_cache

from loopmon.plant.profile import GainBasis

_TIMES = {
    "ms": "ms msec msecs millisecond milliseconds",
    "s": "s sec secs sek second seconds",
    "min": "m min mins minute minutes",
    "h": "h hr hrs hour hours",
}
_REPEATS = "r rep reps rpt rpts repeat repeats"

# A gain is written as OUTPUT / PV.
_OUTPUT_IN_PERCENT = "% %op %out %output %co %cv %mv %valve"
_OUTPUT_IN_ITS_UNITS = "outputunit outputunits opunit opunits unit units eu"
_PV_IN_PERCENT = "% %span %pv %pvspan %range %error"
_PV_IN_ITS_UNITS = "pvunit pvunits unit units eu"

# What a PV is measured in, where the row has no `units` to compare with. Only differences
# matter to a gain, so the words of one string are one unit.
_MEASURES = (
    "c k celsius kelvin", "f fahrenheit", "bar barg bara", "mbar mbarg", "psi psig psia psid",
    "kpa kpag", "mpa mpag", "inh2o inwc iwc", "mmh2o mmwc", "t ton tons tonne tonnes", "lb lbs",
    "l liter litre", "in inch inches", "ft feet", "gal gallon",
)  # fmt: skip
_LONE_MEASURES = (
    "pa hpa atm torr mmhg inhg m cm mm m3 nm3 sm3 ft3 scf ml bbl g kg klb kmol mol gpm lpm cfm "
    "scfm scfh bpd mgd ph ppm ppb mg us ntu brix %rh %o2 rpm hz w kw mw v mv a ma"
)
_PER = "s min h d day cm2 cm l m3 kg"

_TIME_OF = {word: unit for unit, words in _TIMES.items() for word in words.split()}
_MEASURE_OF = {
    word: words.split()[0]
    for words in (*_MEASURES, *_LONE_MEASURES.split())
    for word in words.split()
}


def time_unit(text: str) -> str | None:
    """A unit as ms, s, min or h, or as one of these after `1/`. None if it is no such unit."""
    unit = _plain(text)
    if unit == "rpm":
        return "1/min"
    if inverse := re.fullmatch(r"(\w+)\^?-1", unit):
        unit = f"1/{inverse[1]}"
    above, slash, below = unit.partition("/")
    if not slash or below in _REPEATS.split():
        return _TIME_OF.get(above)
    if above in ("", "1", *_REPEATS.split()) and below in _TIME_OF:
        return f"1/{_TIME_OF[below]}"
    return None


def gain_basis(text: str, pv_unit: str) -> GainBasis | None:
    """The basis that a gain's unit states. `pv_unit` is the row's, and may be blank."""
    above, _, below = _plain(text).partition("/")
    if above in _OUTPUT_IN_PERCENT.split() and below in _PV_IN_PERCENT.split():
        return "percent"
    if above in _OUTPUT_IN_PERCENT.split() and is_pv_unit(below, pv_unit):
        return "percent-per-unit"
    if above in _OUTPUT_IN_ITS_UNITS.split() and is_pv_unit(below, pv_unit):
        return "units"
    return None


def band_basis(text: str, pv_unit: str) -> GainBasis | None:
    """The basis of 100 / band. A band is the PV's move that takes the output from end to end."""
    if is_percent_of_span(text) or names_band(text):
        return "percent"
    if _plain(text) == "pvunits/100outputunits":
        return "units"
    return "percent-per-unit" if is_pv_unit(text, pv_unit) else None


def names_band(text: str) -> bool:
    return _plain(text) in ("pb", "%pb", "pb%")


def is_percent_of_span(text: str) -> bool:
    return _plain(text) in _PV_IN_PERCENT.split()


def is_pv_unit(text: str, pv_unit: str) -> bool:
    """Whether it is the row's unit, or where the row states none, one that a PV can have."""
    if _plain(text) in _PV_IN_ITS_UNITS.split():
        return True
    if pv_unit:
        return _measure(text) == _measure(pv_unit)
    amount, *pers = _measure(text)
    return amount in _MEASURE_OF and len(pers) < 2 and all(per in _PER.split() for per in pers)


def are_different_measures(one: str, other: str) -> bool:
    """True for °F and °C, but not where either is a unit that is not known here."""
    return all(is_pv_unit(unit, "") for unit in (one, other)) and not (
        is_pv_unit(one, other) or is_pv_unit(other, one)
    )


def split_rate(text: str) -> tuple[str, str | None]:
    """`°C/min` as what moves, and the unit of time. That is None if the text is no rate."""
    amount, slash, per = _plain(text).rpartition("/")
    return amount.removeprefix("1"), _TIME_OF.get(per) if slash else None


def _measure(text: str) -> list[str]:
    amount, *pers = re.sub(r"°|deg(rees?)?", "", _plain(text).replace("μ", "u")).split("/")
    return [_MEASURE_OF.get(amount, amount), *(_TIME_OF.get(per, per) for per in pers)]


@lru_cache(maxsize=256)  # every row has the same few
def _plain(text: str) -> str:
    """`% of output per % of span` becomes `%output/%span`."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold().replace("_", " ")
    for word, sign in (("per ?cent|pct", "%"), ("per", "/"), ("of", "")):
        text = re.sub(rf"\b({word})\b", sign, text)
    return re.sub(r"[\s.()\[\]]", "", text.replace("−", "-"))
