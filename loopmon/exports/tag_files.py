"""Files or sheets that hold one tag each, read together as if they were one export."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from loopmon.exports.export import open_exports
from loopmon.exports.options import ReadOptions
from loopmon.exports.series import Series, joined
from loopmon.plant.tags import Role


@dataclass(frozen=True)
class TagFile:
    """`name` is the file's stem or the sheet's name, and `heading` that of its values."""

    path: Path
    name: str
    heading: str


class TagFiles:
    """A tag is called by its heading, unless all the files have the same one."""

    def __init__(self, name: str, files: list[TagFile], options: ReadOptions) -> None:
        self.name, self._options = name, options
        self._percent: Collection[str] = ()
        self._files: dict[str, list[TagFile]] = {}
        is_by_heading = len({file.heading for file in files}) > 1
        for file in files:
            self._files.setdefault(file.heading if is_by_heading else file.name, []).append(file)

    @property
    def tags(self) -> list[str]:
        return list(self._files)

    def other_names(self, tag: str) -> list[str]:
        return [name for file in self._files[tag] for name in (file.name, file.path.name)]

    def tag_in_column(self, number: int) -> None:
        return None

    def expect_percent(self, tags: Collection[str]) -> None:
        self._percent = tags

    def read(self, tag: str, role: Role | None = None) -> Series:
        parts = []
        for file in self._files[tag]:
            for export in open_exports(file.path, self._options, [file.heading.casefold()])[0]:
                if export.name == file.name:
                    export.expect_percent(export.tags if tag in self._percent else ())
                    parts.append(export.read(export.tags[0], role))
        return joined(parts)
