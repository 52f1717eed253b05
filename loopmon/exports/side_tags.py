"""The tags that a loop list names beside a loop's signals: its settings, and whether it runs."""

from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path

from loopmon.errors import InputError
from loopmon.exports.export import Export
from loopmon.exports.roles import spellings
from loopmon.exports.series import Series, joined
from loopmon.exports.spool import Spool
from loopmon.plant.loop import Loop
from loopmon.plant.tags import SETTING_ROLES, tag_key, without_server

SIDE_ROLES = (*SETTING_ROLES, "running")


class SideTags:
    """They are kept by tag, not by loop, since a whole unit may share one running tag."""

    def __init__(self, loops: Mapping[str, Loop], spool: Spool) -> None:
        self._spool = spool
        self._faults: dict[str, str] = {}
        self._users = Counter(
            _key(loop.tags[role])
            for loop in loops.values()
            for role in SIDE_ROLES
            if role in loop.tags
        )

    def keep(self, path: Path, export: Export) -> set[str]:
        """Take the export's side tags, and return them."""
        names = spellings(export) if self._users else {}
        keys = {tag: set(map(_key, names[tag])) & self._users.keys() for tag in names}
        for tag in keys:
            for key in keys[tag]:
                try:
                    if len((series := export.read(tag)).samples):
                        self._spool.add(key, path, series)
                except InputError as error:
                    self._faults[key] = str(error)
        return {tag for tag in keys if keys[tag]}

    def of(self, loop: Loop, role: str, own_files: Collection[Path]) -> Series | None:
        """Where several loops list one heading for a setting, each means that of its own file."""
        key = _key(loop.tags[role])
        paths = list(dict.fromkeys(self._spool.paths(key)))
        is_heading = role != "running" and self._users[key] > 1
        own = [path for path in paths if path in own_files]
        is_in_each_file = len(own) == len(set(own_files))
        chosen = own if is_heading or is_in_each_file else paths
        parts = [part for path in chosen for part in self._spool.parts(key, path)]
        if not parts and key in self._faults:
            raise InputError(self._faults[key])
        return joined(parts) if parts else None


def _key(tag: str) -> str:
    return f"\0{tag_key(without_server(tag))}"
