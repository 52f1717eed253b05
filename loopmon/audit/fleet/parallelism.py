"""Who does the work of an audit."""

import math
from dataclasses import dataclass

from loopmon.audit.fleet.launching import cores

_WORKERS_A_THREAD = 4


@dataclass(frozen=True)
class Parallelism:
    """`workers` processes (by default one a core), or the Dask scheduler at `cluster`.
    A third party's plugin may take `timeout` seconds a call."""

    workers: int | None = None
    timeout: float = 120.0
    cluster: str | None = None

    @property
    def processes(self) -> int:
        """How many may work at once on this machine."""
        return self.workers or cores()

    @property
    def query_threads(self) -> int | None:
        """How many DuckDB should use while it supplies this machine's workers; None if there are
        none. More would take the workers' cores, and cost more time in all."""
        if self.cluster or self.processes == 1:
            return None
        return max(cores() - self.processes, math.ceil(self.processes / _WORKERS_A_THREAD))
