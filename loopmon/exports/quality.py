"""Quality columns, and the status text that historians write in place of a value."""

import re
import unicodedata

import numpy as np
from numpy.typing import NDArray

from loopmon.sheets.column import Column
from loopmon.trends.samples import Quality

_GOOD = re.compile(r"(?i)good|ok$|valid$|true$|normal$|gut$|0x0+$|$")
_UNCERTAIN = re.compile(r"(?i)uncertain|questionable|suspect|doubtful")
_BAD = re.compile(r"(?i)bad|false$|invalid|[edsu]$")  # FactoryTalk: error, disabled, stale, unset
_STATUS = re.compile(
    r"(?i)bad|i/o|timeout|no (good )?data|shutdown|pt created|scan off|intf shut|comm fail|fail"
    r"|not connect|configure|(over|under) range|arc off|no (sample|result)|error|not found"
    r"|^(nan|n/?a|-+|\?+)$|^#|^\[-\d+\]"
)
_FLAGS = {
    **dict.fromkeys(("true", "yes", "wahr", "1"), True),
    **dict.fromkeys(("false", "no", "falsch", "0"), False),
}
_OPC_GOOD = range(192, 256)
_UA_UNCERTAIN, _UA_BAD = 0x4000_0000, 0x8000_0000


def is_status(word: str) -> bool:
    """Whether the word reports a missing value, as opposed to a state such as a mode."""
    return bool(_STATUS.search(word))


def looks_like_quality(heading: str, cells: list[str]) -> bool:
    """A `Status` may be a mode or a pump's, and a `Quality` an analyser's reading."""
    if any(_GOOD.match(cell) or _BAD.match(cell) or cell == "192" for cell in cells):
        return True
    return all(cell.isdecimal() for cell in cells) and not (cells and heading.endswith("status"))


def read_quality(column: Column, heading: str) -> tuple[NDArray[np.uint8], str | None]:
    """Each row's quality, and a note if the meaning of the codes had to be assumed."""
    written, codes = column.labels()
    labels = [unicodedata.normalize("NFKC", label) for label in written]
    numbers = {label: int(label) for label in labels if re.fullmatch(r"-?\d{1,10}", label)}
    commonest = labels[int(np.bincount(codes).argmax())]
    present = set(numbers.values())
    is_opc = heading in ("opcquality", "dataintegrity") or bool(present & {*_OPC_GOOD})
    is_plain = heading == "validity" or is_opc or _zero_is_good(present)
    grades, note = [], None
    for label in labels:
        grade = _of_word(label)
        if label in numbers and is_plain:
            grade = _of_number(numbers[label], heading, is_opc)
        if grade is None:
            grade = Quality.GOOD if label == commonest else Quality.BAD
            if len(labels) > 1 and (label == commonest or label in numbers):
                note = f"quality {commonest!r}, the commonest, was taken as good and others as bad"
        grades.append(grade)
    return np.array(grades, np.uint8)[codes], note


def is_flag(cell: str) -> bool:
    return cell.casefold() in _FLAGS


def read_flag(column: Column, heading: str) -> NDArray[np.uint8]:
    """Each row's quality by a true-or-false column that is headed Good or Questionable."""
    labels, codes = column.labels()
    grades = {True: Quality.UNCERTAIN} if "questionable" in heading else {False: Quality.BAD}
    of_word = {word: grades[flag] for word, flag in _FLAGS.items() if flag in grades}
    return np.array([of_word.get(w.casefold(), Quality.GOOD) for w in labels], np.uint8)[codes]


def _zero_is_good(codes: set[int]) -> bool:
    """So in OPC UA and AVEVA Historian; 0 and 1 alone may equally be false and true."""
    return 0 in codes and codes != {0, 1}


def _of_word(word: str) -> Quality | None:
    for pattern, grade in (_GOOD, Quality.GOOD), (_UNCERTAIN, Quality.UNCERTAIN):
        if pattern.match(word):
            return grade
    return Quality.BAD if _BAD.match(word) or is_status(word) else None


def _of_number(code: int, heading: str, is_opc: bool) -> Quality:
    if heading == "validity":
        is_good, is_uncertain = code == 1, False
    elif is_opc:
        is_good, is_uncertain = code in _OPC_GOOD, 64 <= code < 128
    else:  # 133 is AVEVA's mark on the value that was carried to the start of the export
        is_good, is_uncertain = code in (0, 133), code == 16 or _UA_UNCERTAIN <= code < _UA_BAD
    return Quality.GOOD if is_good else Quality.UNCERTAIN if is_uncertain else Quality.BAD
