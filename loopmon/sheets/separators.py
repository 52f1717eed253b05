"""What separates the cells of a text file."""

import re
from collections import Counter

SPACES = " "

_CANDIDATES = "\t;|,"  # a comma comes last because it is also a decimal mark
_QUOTED = re.compile(r'"[^"]*"')
_STARTS_NUMBER = re.compile(r"""\s*["']?[-+]?\d[\d.,:/ TZ+-]*["']?\s*$""")
_SPACED_CELL = re.compile(
    r'"([^"]*)"|((?i:date time)\b|\d[\d./-]{5,9} +\d\d?:\S+(?: [AP]M\b)?|\S+(?: [(\[]\S*[)\]])?)'
)


def find_separator(text: str) -> str:
    """The separator that splits most lines, and a heading, into about as many cells."""
    sample = _QUOTED.sub("q", text[:300_000] if text.find("\n", 4000, 6000) < 0 else text[:16_000])
    lines = [line for line in sample.split("\n") if line.strip()]
    late = lines[len(lines) // 2 :][-21:]
    fitting = []
    for separator in _CANDIDATES:
        counts = Counter([line.count(separator) for line in late])
        if late and counts[0] <= len(late) / 2:
            usual = max((count for count in counts if count), key=counts.__getitem__)
            fitting.append((separator, usual))
    if len(fitting) > 1:
        headed = [pair for pair in fitting if any(_is_heading(s, *pair) for s in lines[:200])]
        even = [(sep, n) for sep, n in headed if all(s.count(sep) == n for s in lines[:200])]
        fitting = even or headed or fitting
    if fitting:
        return fitting[0][0]
    # In a list whose rows leave off their empty cells, only the header may show the separator.
    first = lines[0] if lines and not re.match(r"\s*\d\S*\s+[-+]?\d", lines[-1]) else ""
    return next((separator for separator in _CANDIDATES if separator in first), SPACES)


def split_on_spaces(line: str) -> list[str]:
    """Cells between runs of spaces; a date keeps its time, and a heading its unit."""
    return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line.lstrip("#% "))]


def _is_heading(line: str, separator: str, count: int) -> bool:
    cells = line.split(separator)
    return len(cells) >= max(count, 2) and not any(map(_STARTS_NUMBER.match, cells))
