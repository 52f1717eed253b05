"""What crosses to a worker: once how to audit, and then the loops."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Self

from loopmon.api import Loop, Policy
from loopmon.audit.loop import audit_loop
from loopmon.audit.plugins.guard import Guard
from loopmon.audit.plugins.registry import PluginSettings, Registry
from loopmon.audit.result import LoopResult
from loopmon.audit.timeline.entries import Timeline
from loopmon.trends.samples import Signals


@dataclass(frozen=True, eq=False)
class Job:
    """One loop to audit. `barred` maps plugins that must not be called to the reason. Only a
    loop that `is_plotted` gets a thinned trend."""

    loop: Loop
    signals: Signals
    timeline: Timeline | None = None
    barred: Mapping[str, str] = field(default_factory=dict)
    is_plotted: bool = True

    @property
    def size(self) -> int:
        """In samples."""
        its = self.signals
        tags = (its.pv, its.op, its.sp, its.mode, its.dv, its.running, *its.settings.values())
        return sum(map(len, filter(None, tags)))

    def audit(
        self,
        registry: Registry,
        policy: Policy,
        announce: Callable[[str | None], None] = lambda _name: None,
    ) -> LoopResult:
        guard = Guard(self.barred, announce)
        return audit_loop(
            self.loop, self.signals, registry, policy, self.timeline, guard, self.is_plotted
        )


@dataclass(frozen=True)
class Setup:
    """All that another process needs to audit as this one would.

    `plugins` are those that it must find, `foreign` the ones among them that are not loopmon's
    own, and `timeout` the seconds that one call to a plugin may take.
    """

    settings: PluginSettings
    policy: Policy
    timeout: float
    plugins: frozenset[str]
    foreign: frozenset[str]

    @classmethod
    def of(cls, registry: Registry, policy: Policy, timeout: float) -> Self:
        names = audit_plugins(registry)
        foreign = frozenset(name for name in names if registry.entries[name].package != "loopmon")
        return cls(registry.settings, policy, timeout, names, foreign)


def audit_plugins(registry: Registry) -> frozenset[str]:
    return frozenset(p.name for p in (*registry.identifiers, *registry.assessors, *registry.rules))
