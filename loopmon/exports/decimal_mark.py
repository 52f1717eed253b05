"""Whether `1,500` and `1.500` are one and a half or fifteen hundred."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import islice

from loopmon.errors import InputError
from loopmon.exports.options import DecimalName
from loopmon.sheets.column import Column
from loopmon.sheets.numbers import Decimal

_EITHER = re.compile(r"(?m)^[-+]?[1-9]\d{0,2}([.,])\d{3}$")
_HUNDREDS = re.compile(r"(?m)^[-+]?[1-9]\d\d$")
_BOTH_MARKS = re.compile(r"\d[.,]\d{3}[.,]\d")
_OTHER: dict[Decimal, Decimal] = {".": ",", ",": "."}
_PROOFS: dict[Decimal, re.Pattern[str]] = {
    mark: re.compile(
        rf"(?m)^[-+]?(?:(?![1-9]\d{{0,2}}[{mark}]\d{{3}}$)[\d{other}' \xa0\u202f]*[{mark}]\d+"
        rf"(?:[eE][-+]?\d+)?|\d{{1,3}}(?:[{other}]\d{{3}}){{2,}})(?: ?[%°].?)?$"
    )
    for mark, other in _OTHER.items()
}
_ENOUGH = 200  # proofs, which then outweigh a stray cell with the other mark


class DecimalMark:
    """Settles a column by its own cells, else by the file's other columns, else by what an
    output can be."""

    def __init__(
        self,
        chosen: DecimalName | None,
        separator: str,
        columns: Callable[[], Iterable[Column]],
        outputs: Callable[[], Iterable[Column]],
    ) -> None:
        """`outputs` gives the columns whose values cannot reach a thousand."""
        self._chosen, self._separator = chosen, separator
        self._columns, self._outputs = columns, outputs

    def settle(self, column: Column, name: str) -> tuple[Decimal, str | None]:
        """The column's decimal mark, and a note if that was a judgement."""
        if self._chosen:
            return "." if self._chosen == "point" else ",", None
        if not column.holds(",") and (self._is_plain or not column.holds(".")):
            return ".", None
        text = column.stripped()
        if mark := _winner(proofs := _proofs(text)):
            return mark, None
        doubtful = _EITHER.search(text)
        if not doubtful:
            return ".", None
        if not proofs and (settled := self._by_context(doubtful, text)):
            return settled
        cell = doubtful[0]
        raise InputError(
            f"{cell!r} in {name!r} may be {float(cell.replace(',', '.')):g} or "
            f"{re.sub('[.,]', '', cell)}; give the decimal mark with --decimal point or comma"
        )

    def _by_context(self, doubtful: re.Match[str], text: str) -> tuple[Decimal, str | None] | None:
        cell = doubtful[0]
        own: Decimal = "." if doubtful[1] == "." else ","
        as_decimal = f"numbers such as {cell} were read as {float(cell.replace(',', '.')):g}"
        fix = "; --decimal settles it"
        if self._file_mark == own:
            return own, None
        if self._file_mark and any(_BOTH_MARKS.search(c.text) for c in self._columns()):
            return self._file_mark, None
        if not _HUNDREDS.search(text) and (example := self._output_example(own)):
            note = (
                f"numbers such as {example} were read with a decimal comma, as an output cannot "
                f"be {example.replace(',', '')}%{fix}"
            )
            return own, note if own == "," else None
        if self._file_mark:
            return self._file_mark, f"{own!r} in {cell} was read as a thousands mark{fix}"
        if _HUNDREDS.search(text):
            return None
        if self._separator == ";":
            return own, None if own == "," else as_decimal + fix
        return (own, None) if own == "." else None

    def _output_example(self, mark: Decimal) -> str | None:
        found = (_EITHER.search(column.stripped()) for column in self._outputs())
        return next((match[0] for match in found if match and match[1] == mark), None)

    @cached_property
    def _is_plain(self) -> bool:
        return self._separator == "," and not any(column.holds(",") for column in self._columns())

    @cached_property
    def _file_mark(self) -> Decimal | None:
        return _winner(sum((_proofs(c.stripped()) for c in self._columns()), Counter()))


def _proofs(text: str) -> Counter[Decimal]:
    if "," not in text and _PROOFS["."].search(text):
        return Counter({".": _ENOUGH}) if text.count(".") > _ENOUGH else Counter({".": 1})
    found = {
        mark: sum(1 for _ in islice(proof.finditer(text), _ENOUGH))
        for mark, proof in _PROOFS.items()
        if mark in text or _BOTH_MARKS.search(text)
    }
    return +Counter(found)


def _winner(proofs: Counter[Decimal]) -> Decimal | None:
    return next((mark for mark, count in proofs.items() if count >= 0.9 * proofs.total()), None)
