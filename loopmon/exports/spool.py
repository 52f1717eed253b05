"""Keeping tags until every file has been read, on disk once they are many."""

import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO

from loopmon.exports.series import Series
from loopmon.plant.tags import tag_key

_IN_MEMORY_SAMPLES = 4_000_000


class Spool:
    """Each tag's series by the file that it came from. A tag is found in any case."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._places: dict[str, list[tuple[Path, Series | int]]] = {}
        self._count = 0

    def __contains__(self, tag: str) -> bool:
        return tag_key(tag) in self._places

    def add(self, tag: str, path: Path, series: Series) -> None:
        self._count += len(series.samples)
        place: Series | int = series
        if self._count > _IN_MEMORY_SAMPLES:
            place = self._file.seek(0, os.SEEK_END)
            pickle.dump(series, self._file, pickle.HIGHEST_PROTOCOL)
        self._places.setdefault(tag_key(tag), []).append((path, place))

    def drop(self, tag: str, path: Path) -> None:
        places = [place for place in self._places.pop(tag_key(tag), []) if place[0] != path]
        if places:
            self._places[tag_key(tag)] = places

    def paths(self, tag: str) -> list[Path]:
        return [path for path, _ in self._places.get(tag_key(tag), [])]

    def parts(self, tag: str, only: Path | None = None) -> list[Series]:
        places = self._places.get(tag_key(tag), [])
        return [self._fetch(place) for path, place in places if only in (None, path)]

    def _fetch(self, place: Series | int) -> Series:
        if isinstance(place, Series):
            return place
        self._file.seek(place)
        series: Series = pickle.load(self._file)
        return series


@contextmanager
def open_spool() -> Iterator[Spool]:
    with SpooledTemporaryFile(max_size=1) as file:  # no file is made until it is written to
        yield Spool(file)
