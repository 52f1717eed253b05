"""One row of the loop list."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from loopmon.control.pid import Form, Pid, Structure
from loopmon.control.process import Process
from loopmon.plant.neighbours import Neighbours
from loopmon.plant.profile import Profile

Kind = Literal["flow", "pressure", "level", "temperature", "analysis"]
Objective = Literal["tight", "normal", "averaging"]


@dataclass(frozen=True)
class Loop:
    """What the plant's engineers say about a loop. Only the name is needed.

    `settings` are the installed ones, in seconds and on the loop's basis (see `gain_scale`);
    `form`, `structure` and `filter_n` describe the controller even where they are missing.
    `tags` maps pv, sp, op, mode and dv to historian tags. `mode_codes` maps mode numbers, as
    text, and unusual words to whether the loop is closed. `identifier` and `rule` pin a plugin,
    and `disabled` names plugins that must leave this loop alone. `system` says how the settings
    are typed into the controller; see `plant.systems.native_settings`.

    `tags` may also name kc, ti and td, the historian's tags of the settings, and running, which is
    zero while the unit is down. `master` is the loop whose output sets this one's setpoint, `units`
    the PV's engineering unit, and `formerly` the loop's earlier names. `setpoint_weight` is the
    share of a setpoint move that proportional action sees, and `setpoint_ramp` the controller's
    limit on the setpoint's rate, in PV units a second. `unread_columns` are headings that may hold
    a setting or a span and were not understood, so that no settings are offered. `neighbours` is
    filled in by the audit of a fleet.
    """

    name: str
    area: str = ""
    description: str = ""
    weight: float = 1.0
    kind: Kind | None = None
    objective: Objective = "normal"
    source: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)
    pv_span: tuple[float, float] | None = None
    op_span: tuple[float, float] = (0.0, 100.0)
    settings: Pid | None = None
    form: Form = "ideal"
    structure: Structure = "pid"
    filter_n: float = 10.0
    mode_codes: Mapping[str, bool] = field(default_factory=dict)
    identifier: str | None = None
    rule: str | None = None
    disabled: tuple[str, ...] = ()
    system: Profile | None = None
    master: str | None = None
    units: str = ""
    formerly: tuple[str, ...] = ()
    in_service: bool = True
    op_span_is_listed: bool = False
    setpoint_weight: float | None = None
    setpoint_ramp: float | None = None
    unread_columns: tuple[str, ...] = ()
    neighbours: Neighbours = field(default_factory=Neighbours)

    @property
    def op_range(self) -> float:
        return self.op_span[1] - self.op_span[0]

    @property
    def gain_scale(self) -> float:
        """Output units per PV unit that a kc of 1 stands for.

        The loop's basis is % of output per % of span where the PV span is known, and output
        units per PV unit otherwise.
        """
        return self.op_range / (self.pv_span[1] - self.pv_span[0]) if self.pv_span else 1.0

    @property
    def is_coupled(self) -> bool:
        """Whether other loops can reshape its process. A flow answers its valve before they can."""
        is_on_a_valve = self.kind == "flow" and not self.neighbours.slaves
        return self.neighbours.is_linked and not is_on_a_valve

    def on_basis(self, process: Process) -> Process:
        """A model in engineering units as the controller sees it: positive, on the loop's basis."""
        return process.positive().scaled(self.gain_scale)
