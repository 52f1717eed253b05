"""One sheet of an export: its tags, and each tag's samples on request."""

import re
from collections.abc import Collection, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from loopmon.control.arrays import Indices
from loopmon.errors import InputError
from loopmon.exports.cells import Cells
from loopmon.exports.folders import stem_of, undated
from loopmon.exports.header import NotATrendError, find_header
from loopmon.exports.headings import word_of
from loopmon.exports.layout import Field, find_layout
from loopmon.exports.lost_rows import LostRows
from loopmon.exports.options import ReadOptions
from loopmon.exports.placeholders import mask_placeholders
from loopmon.exports.series import Series
from loopmon.exports.times.axis import Axis
from loopmon.exports.times.reader import TimeReader
from loopmon.exports.times.row_order import in_order
from loopmon.exports.times.sheet import SheetTimes
from loopmon.exports.times.types import Doubt
from loopmon.plant.tags import Role, tag_key
from loopmon.sheets.column import Column, rows_by_code
from loopmon.sheets.files import open_sheets
from loopmon.sheets.sheet import Sheet
from loopmon.trends.samples import Quality, Samples
from loopmon.wording import counted

_BOOKKEEPING = re.compile(r"\$RT_\w+\$")  # WinCC's rows for when the runtime stopped


class Export:
    """`name` is the file's stem, or the sheet's name in a workbook of several trends."""

    def __init__(self, sheet: Sheet, name: str, options: ReadOptions, wanted: Collection[str]):
        self.name = name
        self._sheet = sheet
        self._header = find_header(sheet, wanted)
        self._layout = find_layout(self._header, options, undated(name))
        if self._is_loop_list():
            raise NotATrendError("it is a list of loops, not a trend export; give it with --loops")
        self._cells = Cells(sheet, self._header, self._layout, options)

    def _is_loop_list(self) -> bool:
        """A list of loops passes for a trend where it has a column such as `last tuned`."""
        kinds = {self._header.kinds[field.time.column] for field in self._layout.fields}
        return "loop" in map(word_of, self._header.names) and kinds <= {"date", "text", "blank"}

    @property
    def tags(self) -> list[str]:
        return list(self._places)

    @property
    def lost_lines(self) -> set[int]:
        """The lines that were set aside, in the tags read so far."""
        return self._lost.lines

    def other_names(self, tag: str) -> list[str]:
        """A file of one tag is often named after it."""
        return [self.name] if len(self._places) == 1 and tag != self.name else []

    def load(self) -> None:
        """Raise now what is wrong with the whole sheet, instead of for each tag."""
        self._cells.load()

    def tag_in_column(self, number: int) -> str | None:
        """Columns count from 1."""
        found = (tag for tag, (field, _) in self._places.items() if field.column == number - 1)
        return None if self._layout.keys else next(found, None)

    def expect_percent(self, tags: Collection[str]) -> None:
        """Name the outputs that cannot reach a thousand, which settles `40,000`."""
        fields = (self._places[tag][0] for tag in tags)
        self._cells.outputs = {field.column for field in fields if field.name}

    def read(self, tag: str, role: Role | None = None) -> Series:
        """Without a `role` words are kept as states, as they are for a mode."""
        field, key = self._places[tag]
        if field.time.is_blank:
            return Series(Samples.of([], []), (np.inf, -np.inf), 0.0, is_dated=True)
        times = self._times.times(field.time)
        notes = self._lost.when_read(field, times)
        axis, doubt = self._times.axis(field.time, key), self._times.doubt(field.time)
        notes = [*notes, *self._lost.when_placed(axis), *_time_notes(axis, doubt)]
        every, is_blank, value_notes = self._cells.samples(field, role)
        placed, rows = axis.place(every, is_blank)
        samples, repeats = in_order(placed, lambda: self._cells.body.lines[rows])
        notes = [*notes, *value_notes, *self._encoding_notes(tag, samples)]
        if self._cells.options.interval and not field.time.interval:
            notes.append("the file has times of its own, so --interval was not used")
        if role != "mode":
            samples, masked = mask_placeholders(samples, tag)
            notes += masked
        open_hours = {}
        for hour in axis.in_either_pass(samples):
            samples, note = hour.masked(samples), _either_pass_note(len(hour.samples), tag)
            open_hours[note] = hour
        notes += open_hours
        if repeats:
            notes.append(_repeats_note(repeats, samples, tag if self._layout.keys else ""))
        if len(samples) and role != "mode" and role and not samples.is_good_number.any():
            word = samples.text[0] if samples.text is not None else None
            notes.append(f"{tag} holds no good number" + (f", only {word!r}" if word else ""))
        if len(samples) and self._cells.is_truncated(field, len(axis.rows)):
            notes.append(f"the export of {tag} is cut short; resize it in the workbook")
            end = Samples.of(samples.time[-1:] + 1e-3, [np.nan], [Quality.BAD])
            samples = Samples.join([samples, end])
        return Series(
            samples,
            axis.covers,
            axis.step,
            is_dated=times.basis in ("utc", "local"),
            is_local=times.basis == "local" and not self._cells.options.timezone,
            doubt=doubt,
            notes=tuple(notes),
            open_hours=open_hours,
        )

    def _encoding_notes(self, tag: str, samples: Samples) -> Iterator[str]:
        guess = self._sheet.guessed_encoding
        if guess in (None, "cp1252"):
            return
        words = () if samples.text is None else filter(None, samples.text)
        if not all(map(str.isascii, [tag, *words])):
            yield f"its text was read as {guess}; if names look wrong, give --encoding"

    @cached_property
    def _times(self) -> SheetTimes:
        cells, sources = self._cells, [field.time for field in self._layout.fields]
        reader = TimeReader(
            cells.body.column,
            lambda index: cells.values(index)[0].number,
            lambda index: cells.header.kinds[index] == "number",
            cells.options,
        )
        return SheetTimes(cells.body, reader, sources, self._groups)

    @cached_property
    def _lost(self) -> LostRows:
        return LostRows(self._cells, self._groups)

    @cached_property
    def _groups(self) -> dict[str, Indices]:
        """The rows of each tag or loop that the key columns name; "" has those without one."""
        columns = [self._cells.body.column(index) for index in self._layout.keys]
        if not columns:
            return {}
        if len(columns) > 1:
            pairs = zip(*(column.cells() for column in columns), strict=True)
            columns = [Column("\n".join(".".join(pair) if all(pair) else "" for pair in pairs))]
        labels, codes = columns[0].labels()
        spellings: dict[str, str] = {}
        parts: dict[str, list[Indices]] = {}
        for label, rows in zip(labels, rows_by_code(codes), strict=True):
            if not _BOOKKEEPING.fullmatch(label):
                name = (self._layout.aliases or {}).get(label, label)
                parts.setdefault(spellings.setdefault(tag_key(name), name), []).append(rows)
        return {name: np.sort(np.concatenate(rows)) for name, rows in parts.items()}

    @cached_property
    def _places(self) -> dict[str, tuple[Field, str | None]]:
        if not self._layout.keys:
            return {field.name: (field, None) for field in self._layout.fields}
        return {
            f"{key}.{field.name}" if field.name else key: (field, key)
            for key in self._groups
            if key and key not in self._header.names
            for field in self._layout.fields
        }


def open_exports(
    path: Path, options: ReadOptions, wanted: Collection[str] = (), is_growing: bool = False
) -> tuple[list[Export], list[str]]:
    """The file's trends, and the faults of sheets that seem to be trends but cannot be read.

    `wanted` are the keys of tags to look out for. Errors do not name the file.
    """
    sheets = open_sheets(
        path, options.encoding, options.sheet, is_trend=True, is_growing=is_growing
    )
    found: list[tuple[Sheet, Export]] = []
    errors: list[InputError] = []
    faults: list[str] = []
    for sheet in sheets:
        try:
            found.append((sheet, Export(sheet, stem_of(path), options, wanted)))
        except InputError as error:
            errors.append(error)
            if not isinstance(error, NotATrendError) and sheet.name and next(sheet.rows(), None):
                faults.append(f"sheet {sheet.name!r}: {error}")
    if not found:
        errors.sort(key=lambda error: isinstance(error, NotATrendError))
        raise errors[0] if errors else InputError("it has no visible sheet")
    if len(found) == 1 and not faults:
        return [found[0][1]], []
    return [Export(sheet, sheet.name, options, wanted) for sheet, _ in found], faults


def _time_notes(axis: Axis, doubt: Doubt | None) -> Iterator[str]:
    if axis.unsure and not axis.open_hours:
        yield (
            f"{counted(axis.unsure, 'row')} in the hour that the clock change repeats may be "
            "an hour later than read; export the times in UTC to be sure"
        )
    if doubt:
        yield str(doubt)


def _either_pass_note(count: int, tag: str) -> str:
    return (
        f"{counted(count, 'row')} of {tag} may belong to either pass of the hour that the clock "
        "change repeats, so the tag counts as unknown in between; export the times in UTC"
    )


def _repeats_note(count: int, kept: Samples, tag: str) -> str:
    note = f"{counted(count, 'row')}{f' of {tag}' if tag else ''} repeated a timestamp"
    note += "; the last value of each was kept"
    if count >= len(kept) and not (kept.time % 60).any():
        note += " (the timestamps have no seconds: export them in full, or give --interval)"
    return note
