"""What a moving setpoint has in common with the error, band by band."""

from dataclasses import dataclass

import numpy as np

from loopmon.control.arrays import Complexes, Flags, Floats
from loopmon.estimation.routine.bands import Bands, hiss_of

_ABOVE_JITTER = 8.0  # in power


@dataclass(frozen=True, eq=False)
class SetpointPart:
    """In each band: the setpoint's `power`, its `cross` power with PV less setpoint, and the power
    of what its `jitter` leaves unknown of it."""

    power: Floats
    cross: Complexes
    jitter: Floats


def as_logged(
    error: Complexes, setpoint: Complexes, bands: Bands, is_seen: Flags
) -> SetpointPart | None:
    """A master's noise reaches the loop mostly by scans that were not logged, so only what stands
    above it counts. The error holds that noise as it was logged, but for the ordinates that
    `is_seen` marks."""
    power, jitter = bands.power(setpoint), hiss_of(setpoint)
    share = np.where(power > _ABOVE_JITTER * jitter, 1 - jitter / power, 0.0)
    if not share.any():
        return None
    products: Complexes = error * setpoint.conj() + jitter * ~is_seen
    cross = bands.means(products)
    cross *= share
    return SetpointPart(share**2 * power, cross, share * jitter)


def as_seen(seen_error: Complexes, pv: Complexes, bands: Bands) -> SetpointPart:
    """Where the PV is far quieter than the setpoint, the error that the controller saw gives the
    setpoint that it saw. The master's noise is then a test of the loop that runs all day."""
    setpoint = pv - seen_error
    cross = bands.means(seen_error * setpoint.conj())
    return SetpointPart(bands.power(setpoint), cross, np.zeros(len(cross)))
