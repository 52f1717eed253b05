"""What `loopmon plugins check` does: find the plugins meant, and have them tried."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from loopmon.api import InputError
from loopmon.audit.plugins.registry import InstalledPlugin, Registry
from loopmon.config.tables import Config
from loopmon.testing.conformance.scores import Scoreboard
from loopmon.testing.conformance.supervision import LostError, supervised
from loopmon.testing.conformance.trial import Access, CheckResult, Stage, Trial

__all__ = ["Access", "PluginExamination"]


@dataclass
class PluginExamination:
    """The checks of the plugin, package or single file called `name`."""

    name: str
    registry: Registry
    config: Config
    access: Access = field(default_factory=Access)

    def __post_init__(self) -> None:
        everything, broken = self.registry.entries, self.registry.load_problems
        self._entries = [e for e in everything.values() if self._means(e.package)]
        self._problems = [p for package in broken if self._means(package) for p in broken[package]]
        if self.name in everything and not self._problems:
            self._entries = [everything[self.name]]
        if not self._entries and not self._problems:
            # A plugin that failed to load is known by its package alone.
            self._problems = [p for k in broken if self._means(k, "loopmon-") for p in broken[k]]
        if not self._entries and not self._problems:
            close = get_close_matches(self.name, everything, 1)
            hint = f"did you mean {close[0]}?" if close else "install it, or name its .py file"
            failed = "".join(f" ({lines[0]})" for lines in broken.values())
            raise InputError(f"there is no plugin or package named {self.name!r}; {hint}{failed}")
        self._boards: list[Scoreboard] = []

    def outcomes(self) -> Iterator[CheckResult]:
        """A plugin that hangs or crashes fails, and the trial goes on without it."""
        yield from (CheckResult(self.name, "loads", "failed", line) for line in self._problems)
        options = {entry.plugin.name: self._options(entry) for entry in self._entries}
        waiting, check = set(options), "loads"
        while options:
            trial = Trial(self.registry.settings, self.access, options, frozenset(waiting))
            self._boards = []
            try:
                for news in supervised(trial.run, self.config.audit.timeout):
                    if isinstance(news, Stage):
                        check = news.check
                    elif isinstance(news, Scoreboard):
                        self._boards.append(news)
                    else:
                        waiting.discard(news.plugin)
                        yield news
            except LostError as lost:
                name, detail = lost.call.plugin, f"{lost.call.occasion}: it {lost}"
                yield CheckResult(name, check, "failed", f"{detail}; it is not checked further")
                if options.pop(name, None) is not None:
                    continue
            return

    def scoreboards(self) -> list[Scoreboard]:
        """The identifiers and rules that `outcomes` has tried, beside loopmon's own."""
        return self._boards

    def _options(self, entry: InstalledPlugin) -> dict[str, Any]:
        """Those of the first source or notification that uses the plugin."""
        config, name = self.config, entry.plugin.name
        users = [source.options for source in config.sources.values() if source.historian == name]
        users += [t.options for key, t in config.notify.items() if (t.notifier or key) == name]
        return users[0] if users else {}

    def _means(self, package: str, prefix: str = "") -> bool:
        if package.lower().endswith(".py"):
            return Path(package).resolve() == Path(self.name).resolve()
        return _canonical(package) == _canonical(prefix + self.name)


def _canonical(package: str) -> str:
    return package.lower().replace("_", "-").replace(".", "-")
