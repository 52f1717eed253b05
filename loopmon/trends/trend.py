"""A loop's signals on one regular time grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopmon.control.arrays import Flags, Floats
from loopmon.trends.freezes import frozen_spells
from loopmon.trends.quality import hold_length, noise_level, pinned_spells
from loopmon.trends.spans import level_starts


def _read_only(array: Flags) -> Flags:
    """Every plugin gets the same arrays, so none may change them."""
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class Trend:
    """Read-only signals every `dt` seconds from `start`, NaN where bad or missing.

    `closed` is true where the controller drives the output: by the mode tag if
    `mode_is_known`, else by how the output behaves. `pv_stored` and `op_stored` are true where
    the historian holds a sample, and false where the value is interpolated. `down` is true while
    the unit is stopped or starting up; the loop then counts as neither closed nor usable.
    """

    start: float
    dt: float
    pv: Floats
    op: Floats
    sp: Floats | None
    dv: Floats | None
    closed: Flags
    pv_stored: Flags
    op_stored: Flags
    op_limits: tuple[float, float] = (0.0, 100.0)
    mode_is_known: bool = False
    is_dated: bool = True
    notes: tuple[str, ...] = ()
    down: Flags | None = None

    def __post_init__(self) -> None:
        for array in vars(self).values():
            if isinstance(array, np.ndarray):
                _read_only(array)

    def __len__(self) -> int:
        return len(self.pv)

    @property
    def duration(self) -> float:
        return len(self) * self.dt

    @property
    def elapsed(self) -> Floats:
        """Seconds from `start`."""
        return np.arange(len(self)) * self.dt

    def time_at(self, index: int) -> float:
        return self.start + index * self.dt

    def share(self, mask: Flags) -> float:
        """The share of the unit's running time in which `mask` is true."""
        return int(np.count_nonzero(mask & self.running)) / max(
            int(np.count_nonzero(self.running)), 1
        )

    @cached_property
    def running(self) -> Flags:
        """Where the unit is not down."""
        return _read_only(np.ones(len(self), bool) if self.down is None else ~self.down)

    @cached_property
    def recorded(self) -> Flags:
        """Where both PV and output are known."""
        return _read_only(np.isfinite(self.pv) & np.isfinite(self.op))

    @cached_property
    def frozen(self) -> Flags:
        """Where the PV is stuck at one value although it should have moved."""
        driving, (low, high) = self.closed & ~self.saturated, self.op_limits
        pv = np.where(self.running, self.pv, np.nan)
        return _read_only(frozen_spells(pv, self.op, self.pv_stored, driving, high - low))

    @cached_property
    def saturated(self) -> Flags:
        """Where the controller holds its output at a limit."""
        return _read_only(pinned_spells(self.op, self.closed, self.op_limits))

    @cached_property
    def usable(self) -> Flags:
        """Where the PV shows what the process did in answer to the output."""
        return _read_only(self.recorded & self.running & ~self.frozen)

    @cached_property
    def regulating(self) -> Flags:
        """Where the loop is usable, closed and off its limits."""
        return _read_only(self.usable & self.closed & ~self.saturated)

    @cached_property
    def pv_hold(self) -> float:
        """For how many samples an analyser holds each reading; 1 for any other sensor."""
        return hold_length(np.where(self.usable, self.pv, np.nan))

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the PV's noise from one reading to the next."""
        pv = self.pv[self.usable & self.pv_stored]
        return noise_level(pv[level_starts(pv)[:-1]] if self.pv_hold > 1 else pv)

    @cached_property
    def op_noise(self) -> float:
        """The same for the output, while the controller drives it."""
        return noise_level(self.op[self.regulating & self.op_stored])
