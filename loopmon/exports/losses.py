"""What reading a folder left out or assumed, told once and with the totals first."""

from collections import Counter
from pathlib import Path

from loopmon.wording import counted, some_of

_MOST_NAMED = 3


class Losses:
    """A pull may read a file several times, for different tags, but counts each loss once."""

    def __init__(self) -> None:
        self._lines: dict[tuple[Path, str], set[int]] = {}
        self._told: set[str] = set()
        self._rows: Counter[Path] = Counter()
        self._unread: list[str] = []
        self._notes: list[str] = []

    def add_rows(self, path: Path, sheet: str, lines: set[int]) -> None:
        known = self._lines.setdefault((path, sheet), set())
        if new := lines - known:
            self._rows[path] += len(new)
            known |= new

    def add_unread(self, message: str) -> None:
        self._add(self._unread, message)

    def add_note(self, message: str) -> None:
        self._add(self._notes, message)

    def take(self, folder: Path) -> list[str]:
        """The lines that have not been told yet."""
        totals = []
        if len(self._rows) > 1 or (self._rows and len(self._unread + self._notes) > 1):
            worst = [f"{n:,} in {path.name}" for path, n in self._rows.most_common()]
            totals.append(
                f"{folder}: set aside {counted(self._rows.total(), 'row')} in "
                f"{counted(len(self._rows), 'file')} ({some_of(worst, _MOST_NAMED)})"
            )
        if len(self._unread) > 1:
            totals.append(f"{folder}: {len(self._unread):,} files or sheets could not be read")
        lines = [*totals, *self._unread, *self._notes]
        self._rows, self._unread, self._notes = Counter(), [], []
        return lines

    def _add(self, pending: list[str], message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            pending.append(message)
