"""Which columns of an export hold the time."""

import re
from itertools import chain, pairwise

from loopmon.errors import InputError
from loopmon.exports import headings
from loopmon.exports.header import Header, NotATrendError, cell_at
from loopmon.exports.headings import ends_in_time, names_time, word_of, words_of
from loopmon.exports.options import ReadOptions
from loopmon.exports.times.text_formats import kind_of, shape_of
from loopmon.exports.times.types import TimeSource
from loopmon.plant.tags import has_role, role_of
from loopmon.sheets.numbers import readings
from loopmon.wording import some_quoted

_WRITTEN = ("stamp", "date", "clock")
_PARTS = frozenset({"hour", "hours", "minute", "minutes", "second", "seconds"})
_TIMES_ACROSS = 10
_SPLIT = "its time is split into hours, minutes and seconds; export it whole"
_SMALLEST_DATE = 30_000  # as an Excel serial number, in 1982


class NoTimeError(InputError):
    """The file is a trend, but nothing says how far apart its rows are."""


def find_time_sources(header: Header, options: ReadOptions) -> tuple[list[TimeSource], set[int]]:
    """One source, or one per tag, and all the columns that hold times rather than values.

    An interval stands in for times that are missing, repeat, or merely count the rows.
    """
    if options.interval is None:
        return _in_columns(header, options.time)
    if header.kinds == ["number"] and not names_time(header.names[0]):  # one tag's values alone
        return [TimeSource(-1, "", interval=options.interval)], set()
    try:
        sources, timed = _in_columns(header, None)
    except NoTimeError:
        sources, timed = [], set()
    if len(sources) > 1 or (sources and _tells_rows_apart(header, sources[0].column)):
        return sources, timed
    return [TimeSource(-1, "", interval=options.interval)], timed


def _tells_rows_apart(header: Header, column: int) -> bool:
    cells = header.cells(column)
    numbers = _numbers(header, column) if header.kinds[column] == "number" else []
    if numbers[:1] in ([0], [1]) and numbers == [numbers[0] + n for n in range(len(numbers))]:
        return False
    return len(set(cells)) > len(cells) / 2 or (bool(cells) and _is_tall(header))


def _is_tall(header: Header) -> bool:
    return any(word_of(name) in headings.LOOP for name in header.names)


def _in_columns(header: Header, chosen: str | None) -> tuple[list[TimeSource], set[int]]:
    columns = [i for i in range(len(header.names)) if _holds_time(header, i)]
    if chosen is not None:
        column = _chosen_column(header, chosen)
        return [_source(header, sorted({column, *columns}), column)], {column, *columns}
    if not any(header.kinds[i] in _WRITTEN for i in columns):
        _refuse_split_time(header)
    if groups := _one_per_tag(header, columns):
        return [_source(header, group) for group in groups], {*columns, *chain(*groups)}
    columns = columns or [i for i, name in enumerate(header.names) if names_time(name)][:1]
    if not columns:
        raise _no_time_error(header)
    source = _source(header, columns)
    return [source], {*columns, source.milliseconds or source.column}


def _refuse_split_time(header: Header) -> None:
    """Its column of seconds would pass for elapsed time."""
    words = {word_of(name).removesuffix("s") for name in header.names}
    if {"hour", "minute"} <= words and words & {"day", "second"}:
        raise InputError(_SPLIT)


def _heading(header: Header, column: int) -> str:
    """With its unit, where that has a row of its own."""
    below = (cell_at(cells, column) for cells in header.below)
    units = [cell for cell in below if cell.strip("()[] ").lower() in (*headings.UNITS, "utc")]
    return " ".join([header.names[column], *units[:1]])


def _holds_time(header: Header, column: int) -> bool:
    if header.kinds[column] in _WRITTEN:
        return True
    if header.kinds[column] != "number":
        return False
    name = header.names[column]
    if names_time(name):
        return True
    below = [cell for row in header.below if names_time(cell := cell_at(row, column))]
    # Under a tag, `t` is tonnes, and `hours` may be the unit of what it measures.
    if below and (column == 0 or (below != ["t"] and _advances(header, column))):
        return True
    return column == 0 and ends_in_time(name) and _advances(header, column)


def _numbers(header: Header, column: int) -> list[float]:
    found = map(readings, header.cells(column))
    return [next(iter(values.values())) for values in found if values]


def _advances(header: Header, column: int) -> bool:
    numbers = _numbers(header, column)
    is_sorted = sorted(numbers) in (numbers, numbers[::-1])
    return bool(numbers) and is_sorted and len(set(numbers)) > len(numbers) / 2


def _is_dated(header: Header, column: int) -> bool:
    if header.kinds[column] == "number":
        return min(_numbers(header, column), default=0) >= _SMALLEST_DATE
    return header.kinds[column] in _WRITTEN


def _one_per_tag(header: Header, columns: list[int]) -> list[list[int]]:
    """Runs of time columns that each have values of their own, if there are several."""
    names = [*header.names, ""]
    found = set(columns)
    for column, kind in enumerate(header.kinds):
        is_named = ends_in_time(names[column]) or names_time(names[column])
        # PI DataLink heads each pair of columns once, with the tag.
        is_paired = bool(names[column]) != bool(names[column + 1]) and column - 1 not in found
        if kind == "number":
            is_time = is_named or (is_paired and _is_dated(header, column))
            if is_time and _advances(header, column):
                found.add(column)
        elif is_named and kind == "blank" and word_of(names[column + 1]).endswith(headings.VALUE):
            found.add(column)
    groups: list[list[int]] = []
    for column in sorted(found):
        if column - 1 in found:
            groups[-1].append(column)
        else:
            groups.append([column])
    timing = [group for group in groups if not _is_a_remark(header, group[-1])]
    if _have_own_rows(header, timing) or (len(timing) > 1 and _are_alike(header, timing)):
        return timing
    return groups if len(groups) == 1 and _are_alike(header, groups) else []


def _have_own_rows(header: Header, groups: list[list[int]]) -> bool:
    """Whether there are columns of dates that plainly cannot stand in for each other, because
    they differ in length or are each headed after their tag."""
    columns = [group[-1] for group in groups if header.kinds[group[-1]] in ("stamp", "date")]
    if len(columns) < max(len(groups), 2) or not all(_is_paired(header, i) for i in columns):
        return False
    names = [*map(word_of, header.names), ""]
    is_headed = all(names[i + 1] and names[i].startswith(names[i + 1]) for i in columns[1:])
    return is_headed or len({len(header.cells(column)) for column in columns}) > 1


def _is_paired(header: Header, column: int) -> bool:
    """Whether it is filled in just the rows in which a column beside it is."""
    return any(
        all(bool(cell_at(r.cells, column)) == bool(cell_at(r.cells, beside)) for r in header.sample)
        for beside in (column + 1, column - 1)
        if beside >= 0
    )


def _are_alike(header: Header, groups: list[list[int]]) -> bool:
    filled = [group for group in groups if header.kinds[group[0]] != "blank"]
    if len(groups) < 2:
        return len(groups) == 1 and not _holds_time(header, groups[0][0])
    if groups[0][0] == 0 and groups[-1][-1] == len(header.names) - 1 and len(groups) == 2:
        return False  # the last column is a remark, such as when the row was stored
    if len({names_time(header.names[g[0]].rstrip(" ._0123456789")) for g in groups}) > 1:
        return False  # a "Run time" beside the "Time" is a value
    dated = {_is_dated(header, group[0]) for group in filled}
    strides = {later[0] - group[0] for group, later in pairwise(groups)}
    return dated == {True} or (dated == {False} and strides == {2})


def _is_a_remark(header: Header, column: int) -> bool:
    """Whether a column of dates is other than the times of the tag beside it.

    A spreadsheet leaves the time off at midnight, so a quiet tag's times may all be dates. They
    then stand in just the rows of its values, and do not merely repeat on every row.
    """
    if header.kinds[column] != "date":
        return False
    dates = header.cells(column)
    return not _is_paired(header, column) or len(set(dates)) < len(dates) == len(header.sample)


def _source(header: Header, columns: list[int], chosen: int | None = None) -> TimeSource:
    words = [word_of(name) for name in header.names]
    if chosen is None and {"timestring", "timems"} <= set(words):
        return TimeSource(words.index("timems"), "Time_ms", is_wincc=True)
    dates = [i for i in columns if _is_date(header, i)]
    times = [i for i in columns if i not in dates] or dates
    column = min(times, key=lambda i: _preference(header, i, bool(dates)))
    if chosen is not None and chosen not in dates:
        column = chosen
    has_own_date = _is_dated(header, column) and header.kinds[column] != "clock"
    is_placeholder = any("1899" in cell or "1900" in cell for cell in header.cells(column)[:1])
    needs_date = not has_own_date or (is_placeholder and header.kinds[column] == "stamp")
    if header.kinds[column] == "number" and not names_time(header.names[column]):
        needs_date = False
    date = next((i for i in dates if i != column and needs_date), None)
    if date is not None and chosen is None and len(_PARTS.intersection(words)) > 1:
        raise InputError(_SPLIT)
    fraction = None
    if header.kinds[column] in _WRITTEN:
        fraction = next((i for i, word in enumerate(words) if word in headings.MILLISECONDS), None)
    is_blank = header.kinds[column] == "blank"
    return TimeSource(column, _heading(header, column), date, fraction, is_blank=is_blank)


def _is_date(header: Header, column: int) -> bool:
    cells = header.cells(column)
    if header.kinds[column] == "stamp":
        is_midnight = all(re.search(r"[ T]0?0:00(:00)?(\.0+)?$", cell) for cell in cells)
        return is_midnight and len(set(cells)) < len(cells)
    if header.kinds[column] == "number":
        is_named = word_of(header.names[column]) in ("date", "datum", "fecha")
        return is_named and all(cell.isdigit() for cell in cells)
    return header.kinds[column] == "date"


def _preference(header: Header, column: int, has_date: bool) -> tuple[bool, int, bool]:
    """Times that move, then whole timestamps, then those in UTC, which no clock change upsets."""
    cells = header.cells(column)
    kind = header.kinds[column]
    rank = 0 if kind == "stamp" or (kind == "clock" and has_date) else 1
    is_utc = "utc" in words_of(header.names[column]) or any(
        shape_of(cell).endswith(("Z", "+00:00", "-00:00")) for cell in cells[:1]
    )
    return len(set(cells)) < min(len(cells), 2), rank, not is_utc


def _chosen_column(header: Header, chosen: str) -> int:
    column = headings.find_heading(chosen, header.names, "--time")
    if column is None and chosen.isdecimal() and 1 <= int(chosen) <= len(header.names):
        column = int(chosen) - 1
    if column is None:
        raise InputError(
            f"there is no column {chosen!r} for --time; it has {some_quoted(header.names)}"
        )
    return column


def _no_time_error(header: Header) -> InputError:
    first = header.sample[0]
    if sum(kind_of(shape_of(cell)) == "stamp" for cell in first.cells) >= _TIMES_ACROSS:
        return InputError(f"its times run along line {first.line}; transpose it, to a row per time")
    names = [name for name in header.names if name]
    if "loop" in map(word_of, names) and not {"pv", "op"} <= set(map(role_of, names)):
        return NotATrendError("it is a list of loops, not a trend export; give it with --loops")
    is_numeric = header.kinds.count("number") >= max(len(header.kinds) - 1, 2)
    is_trend = not _is_tall(header) and (is_numeric or sum(map(has_role, names)) >= 2)
    among = f"among {some_quoted(names)}; name" if names else "and no header; number"
    return (NoTimeError if is_trend else NotATrendError)(
        f"it has no time column {among} the one of timestamps or elapsed time with --time, "
        "or give the seconds from row to row with --interval"
    )
