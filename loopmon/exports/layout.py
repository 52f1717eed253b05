"""Where an export keeps its tags: a column each (wide), or a column of names (tall)."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from loopmon.exports import headings
from loopmon.exports.header import Header, cell_at
from loopmon.exports.headings import word_of
from loopmon.exports.options import ReadOptions
from loopmon.exports.quality import is_flag, looks_like_quality
from loopmon.exports.time_columns import find_time_sources
from loopmon.exports.times.types import TimeSource
from loopmon.plant.tags import has_role, split_tag

_VALUE_SUFFIX = re.compile(r"(?i)[ _]ValueY$|(?<=\S) Value$")
_TIME_SUFFIX = re.compile(r"(?i)[ ._]?(date[ /]?)?time(stamp)?$")


@dataclass(frozen=True)
class Field:
    """A column of values. `spares` fill its blanks, where numbers and text are kept apart.

    `announced` is how many samples the file says that it has. `flags` are columns that call
    a sample good or questionable.
    """

    name: str
    column: int
    time: TimeSource
    quality: int | None = None
    spares: tuple[int, ...] = ()
    announced: int = 0
    flags: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Layout:
    """`keys` are the columns that say which tag or loop a row belongs to, and `aliases` the
    tags that stand behind numbers there."""

    fields: list[Field]
    width: int
    keys: tuple[int, ...] = ()
    aliases: dict[str, str] | None = None

    @property
    def has_many_times(self) -> bool:
        return len({field.time for field in self.fields}) > 1


def find_layout(header: Header, options: ReadOptions, stem: str) -> Layout:
    """`stem` names the tag of a file that is just times and values."""
    sources, timed = find_time_sources(header, options)
    others = [i for i in range(len(header.names)) if i not in timed]
    width = max((i + 1 for i, name in enumerate(header.names) if name or i in timed), default=0)
    if tall := _tall(header, sources[0], others, width):
        return tall
    keys = _loop_key(header, sources, others)
    fields = _wide(header, sources, timed, [i for i in others if i not in keys])
    width = max([width, *(field.column + 1 for field in fields)])
    flags = _flags(header, others)
    signals = [
        f for f in fields if f.column not in flags and word_of(f.name) not in headings.REMARKS
    ]
    if len(signals) == 1:
        name = stem if word_of(signals[0].name) in headings.VALUE else signals[0].name
        fields = [replace(signals[0], name=name, flags=flags)]
    return Layout(fields, width, keys)


def _flags(header: Header, columns: list[int]) -> tuple[int, ...]:
    named = _named(header, columns, headings.FLAGS)
    return tuple(i for i in named if all(map(is_flag, header.cells(i))))


def _named(header: Header, columns: list[int], words: tuple[str, ...]) -> list[int]:
    """Those of `columns` that are headed by one of `words`, in the order of the words."""
    found = [i for i in columns if word_of(header.names[i]) in words]
    return sorted(found, key=lambda i: words.index(word_of(header.names[i])))


def _tall(header: Header, time: TimeSource, columns: list[int], width: int) -> Layout | None:
    values = _named(header, columns, headings.VALUE)
    if not values or len({word_of(header.names[i]) for i in values}) < len(values):
        return None
    texts = [i for i in columns if i not in values and header.kinds[i] == "text"]
    tags = [i for i in texts if any(map(has_role, header.cells(i)))]
    tags = _named(header, tags, headings.TAG) or _named(header, columns, headings.TAG) or tags
    if not tags:
        return None
    owners = []
    if not any(map(split_tag, header.cells(tags[0]))):  # the loop may have its own column
        owners = [i for i in _named(header, texts, headings.LOOP) if i != tags[0]]
        owners = owners if any(map(has_role, header.cells(tags[0]))) else []
    quality = next(iter(_named(header, columns, headings.QUALITY)), None)
    value = Field(
        "", values[0], time, quality, spares=tuple(values[1:]), flags=_flags(header, columns)
    )
    is_indexed = word_of(header.names[tags[0]]) == "tagindex"
    return Layout([value], width, (*owners[:1], tags[0]), _aliases(header) if is_indexed else None)


def _aliases(header: Header) -> dict[str, str]:
    """FactoryTalk lists each tag with its index above the samples."""
    rows = ([cell for cell in cells[:2] if cell] for cells in header.above)
    pairs = (sorted(row, key=str.isdigit) for row in rows if len(row) == 2)
    return {index: tag for tag, index in pairs if index.isdigit() and not tag.isdigit()}


def _loop_key(header: Header, sources: list[TimeSource], columns: list[int]) -> tuple[int, ...]:
    """The column that names the loop, where several share the same PV and output columns."""
    if len(sources) > 1 or any(split_tag(header.names[i]) for i in columns):
        return ()
    free = [i for i in columns if not has_role(header.names[i])]
    for column in _named(header, free, headings.LOOP):
        kind = header.kinds[column]
        if kind == "text" or (kind == "number" and "loop" in word_of(header.names[column])):
            return (column,)
    times = [cell_at(row.cells, sources[0].column) for row in header.sample]
    if len(set(times)) <= 0.6 * len(times) and not sources[0].interval:
        for column in (i for i in free if header.kinds[i] == "text"):
            labels = [cell_at(row.cells, column) for row in header.sample]
            if len(set(zip(times, labels, strict=True))) == len(times) > len(set(labels)):
                return (column,)
    return ()


def _wide(
    header: Header, sources: list[TimeSource], timed: set[int], columns: list[int]
) -> list[Field]:
    follows = len(sources) > 1 and 0 not in timed and sources[-1].column > max(columns, default=0)
    is_bare = not any(header.names)
    fields: list[Field] = []
    qualities = []
    for column in columns:
        if fields and _is_quality(header, column, fields[-1].name):
            fields[-1] = replace(fields[-1], quality=column)
            qualities.append(column)
            continue
        before = [source for source in sources if source.column < column]
        time = sources[min(len(before), len(sources) - 1)] if follows else (before or sources)[-1]
        name = _name(header, column, time) or (f"column {column + 1}" if is_bare else "")
        if name and (not time.is_blank or has_role(name)):
            fields.append(Field(name, column, time, announced=_announced(header, column)))
    if len(qualities) == len(sources) == 1 and qualities[0] > fields[-1].column:
        fields = [replace(field, quality=qualities[0]) for field in fields]
    return _with_distinct_names(header, fields)


def _name(header: Header, column: int, time: TimeSource) -> str:
    name = header.names[column]
    if name and word_of(name) not in headings.VALUE:
        return name if has_role(name) else _VALUE_SUFFIX.sub("", name)
    if time.interval:
        return name
    if abs(column - time.column) == 1 and not headings.names_time(header.names[time.column]):
        return _TIME_SUFFIX.sub("", header.names[time.column]) or name
    for cells in header.above[::-1][:3] if name else ():
        if len(cells) > 1 and has_role(
            tag := cell_at(cells, column) or cell_at(cells, time.column)
        ):
            return tag
    return name


def _is_quality(header: Header, column: int, owner: str) -> bool:
    name = header.names[column]
    word = word_of(name).rstrip("0123456789")
    is_named = word in headings.QUALITY or word.removeprefix(word_of(owner)) in headings.QUALITY
    return is_named and looks_like_quality(word, header.cells(column))


def _announced(header: Header, column: int) -> int:
    for cells in (*header.below, *header.above[-1:]):
        is_count = column and cell_at(cells, column - 1).lower().startswith(headings.COUNT_ROW)
        if is_count and cell_at(cells, column).isdecimal():
            return int(cells[column])
    return 0


def _with_distinct_names(header: Header, fields: list[Field]) -> list[Field]:
    """Repeated headings get the name that spans them in the row above, or else their number."""
    if len({field.name for field in fields}) < len(fields) and header.above:
        spanning, owner = [], ""
        for field in fields:
            owner = cell_at(header.above[-1], field.column) or owner
            spanning.append(f"{owner}.{field.name}" if owner else "")
        if all(spanning) and len(set(spanning)) == len(fields):
            return [replace(f, name=name) for f, name in zip(fields, spanning, strict=True)]
    counts = Counter(field.name for field in fields)
    return [
        replace(f, name=f"{f.name} (column {f.column + 1})") if counts[f.name] > 1 else f
        for f in fields
    ]
