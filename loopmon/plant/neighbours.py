"""The loops around one loop."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Neighbours:
    """What the loop list and the other loops' trends say of a loop's place in the plant.

    `slave_lag` is how many seconds the slowest of the `slaves` lags its setpoint. This loop's
    setpoint steps are `felt_by` some loops, and it `feels` those of others. `upsets` are the times
    of the steps that it felt, and `master_steps` those of its master's own setpoint steps. Its
    output `moves_with` those of some loops, whichever moves which.

    A level `balances_with` the flow on its vessel's other side, if one loop measures that. The
    `fill_rate` is then the least and the most that a unit of output moves the PV in a second.
    """

    master: str | None = None
    slaves: tuple[str, ...] = ()
    slave_lag: float | None = None
    felt_by: tuple[str, ...] = ()
    feels: tuple[str, ...] = ()
    upsets: tuple[float, ...] = ()
    master_steps: tuple[float, ...] = ()
    moves_with: tuple[str, ...] = ()
    balances_with: str | None = None
    fill_rate: tuple[float, float] | None = None

    @property
    def interacting(self) -> tuple[str, ...]:
        """The loops outside its cascade that it disturbs or is disturbed by."""
        cascade = {self.master, *self.slaves}
        return tuple(sorted({*self.felt_by, *self.feels, *self.moves_with} - cascade))

    @property
    def names(self) -> tuple[str, ...]:
        """Every loop that may feel a retune of this one."""
        master = (self.master,) if self.master else ()
        return tuple(dict.fromkeys((*master, *self.slaves, *self.felt_by, *self.moves_with)))

    @property
    def is_linked(self) -> bool:
        """Whether any other loop is known to act with this one."""
        return bool(self.names or self.interacting)
