"""Writing small exports, and reading them back."""

from datetime import UTC, datetime, timedelta

import openpyxl

from loopmon.exports import ExportedLoop, ReadOptions, read_exports

EIGHT = datetime(2026, 3, 2, 8, tzinfo=UTC).timestamp()


def wall(seconds):
    """The zoneless datetime that a clock on UTC shows."""
    return datetime(1970, 1, 1) + timedelta(seconds=seconds)  # noqa: DTZ001


def write(folder, text, name="trend.csv", encoding="utf-8"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def table(header, times, *columns):
    rows = (",".join(map(str, row)) for row in zip(times, *columns, strict=True))
    return "\n".join([header, *rows, ""])


def iso(times):
    return [f"{wall(time):%Y-%m-%dT%H:%M:%S}Z" for time in times]


def read_all(*paths, loops=None, **options):
    """Signals by loop, and the unread files."""
    items = list(read_exports(paths, loops, ReadOptions(**options)))
    found = {item.loop.name: item.signals for item in items if isinstance(item, ExportedLoop)}
    unread = [item for item in items if not isinstance(item, ExportedLoop)]
    assert len(found) + len(unread) == len(items)
    return found, unread


def read_one(path, **options):
    found, unread = read_all(path, **options)
    assert not unread
    (signals,) = found.values()
    return signals


def read_text(folder, text, **options):
    return read_one(write(folder, text), **options)


def pairs(samples, origin=0.0):
    """(time, value or text) for each sample."""
    words = [None] * len(samples) if samples.text is None else samples.text
    rows = zip(samples.time.tolist(), samples.value.tolist(), words, strict=True)
    return [(round(time - origin, 4), word or value) for time, value, word in rows]
