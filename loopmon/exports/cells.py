"""The values below an export's header, converted when they are first needed."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from loopmon.control.arrays import Flags
from loopmon.errors import InputError
from loopmon.exports.decimal_mark import DecimalMark
from loopmon.exports.header import Header
from loopmon.exports.headings import word_of
from loopmon.exports.layout import Field, Layout
from loopmon.exports.options import ReadOptions
from loopmon.exports.quality import is_status, read_flag, read_quality
from loopmon.plant.tags import Role
from loopmon.sheets.column import Column, Values
from loopmon.sheets.sheet import Body, Sheet
from loopmon.trends.samples import Quality, Samples

TRUNCATED = "Resize to show all values"


class Cells:
    """`outputs` are the columns whose values cannot reach a thousand."""

    def __init__(self, sheet: Sheet, header: Header, layout: Layout, options: ReadOptions):
        self.header, self.layout, self.options = header, layout, options
        self.outputs: set[int] = set()
        self._sheet = sheet
        self._body: Body | str | None = None
        self._shared: dict[bool, tuple[Samples, Flags, list[str]]] = {}

    @property
    def body(self) -> Body:
        return self.load()

    def load(self) -> Body:
        """The sheet is read once, also if it is refused."""
        if self._body is None:
            try:
                self._body = self._read()
            except InputError as error:
                self._body = str(error)
        if isinstance(self._body, str):
            raise InputError(self._body)
        return self._body

    def _read(self) -> Body:
        first = self.header.sample[0].line
        body = self._sheet.body(first, self.layout.width, self.layout.has_many_times)
        if len(body.misshapen) > max(body.length / 10, 2) or not body.length:
            hint = ", and decimal commas quoted" if self._sheet.separator == "," else ""
            raise InputError(
                f"line {[*body.misshapen, first][0]} and others do not fit the header's "
                f"{self.layout.width} columns; export it with every column headed{hint}"
            )
        return body

    def values(self, index: int) -> tuple[Values, str | None]:
        """A column's numbers, and a note if its decimal mark was a judgement."""
        column = self.body.column(index)
        mark, note = self._marks.settle(column, self.header.names[index] or f"column {index + 1}")
        return column.values(mark), note

    def samples(self, field: Field, role: Role | None) -> tuple[Samples, Flags, list[str]]:
        """A sample for every row, with no time yet; which rows are blank; and notes."""
        if field.name:
            return self._samples(field, role in ("mode", None))
        takes_words = role in ("mode", None)  # every tag of a tall file has this one field
        if takes_words not in self._shared:
            self._shared[takes_words] = self._samples(field, takes_words)
        return self._shared[takes_words]

    def is_truncated(self, field: Field, rows: int) -> bool:
        if field.announced > rows + len(self.body.misshapen) + 2:
            return True
        columns = (field.column,) if field.time.interval else (field.time.column, field.column)
        is_datalink = not all(self.header.names[index] for index in columns)
        return is_datalink and any(TRUNCATED in self.body.column(i).text for i in columns)

    def _samples(self, field: Field, takes_words: bool) -> tuple[Samples, Flags, list[str]]:
        values, note = self.values(field.column)
        for spare in field.spares:
            values = _filled(values, self.values(spare)[0])
        quality = np.isnan(values.number) * np.uint8(Quality.BAD)
        if takes_words and values.word is not None:
            quality[_are_states(values.word)] = Quality.GOOD
        is_blank, notes = values.is_blank, [note]
        if field.quality is not None:
            heading = word_of(self.header.names[field.quality])
            stated, note = read_quality(self.body.column(field.quality), heading)
            quality, notes = np.maximum(quality, stated), [*notes, note]
            is_blank = is_blank & (stated == Quality.GOOD)
        for flag in field.flags:
            stated = read_flag(self.body.column(flag), word_of(self.header.names[flag]))
            quality, is_blank = np.maximum(quality, stated), is_blank & (stated == Quality.GOOD)
        if not field.name:  # in a tall file a row is a sample, even if it has no value
            is_blank = np.zeros_like(is_blank)
        samples = Samples(values.number, values.number, quality, values.word)
        return samples, is_blank, [note for note in notes if note]

    @cached_property
    def _marks(self) -> DecimalMark:
        return DecimalMark(
            self.options.decimal,
            self._sheet.separator,
            self._number_columns,
            lambda: map(self.body.column, sorted(self.outputs)),
        )

    def _number_columns(self) -> Iterator[Column]:
        kinds = self.header.kinds[: self.layout.width]
        return (self.body.column(i) for i, kind in enumerate(kinds) if kind in ("number", "blank"))


def _filled(values: Values, spare: Values) -> Values:
    word = None
    if values.word is not None or spare.word is not None:
        word = np.where(values.is_blank, np.asarray(spare.word), np.asarray(values.word))
    number = np.where(values.is_blank, spare.number, values.number)
    return Values(number, word, values.is_blank & spare.is_blank)


def _are_states(words: NDArray[np.object_]) -> Flags:
    cells = words.tolist()
    states = {word for word in set(cells) if word and not is_status(word)}
    if states.issuperset(cells):
        return np.ones(len(cells), bool)
    return np.fromiter(map(states.__contains__, cells), bool, len(cells))
