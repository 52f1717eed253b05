"""Pickling for the pipe to a worker."""

import copyreg
import pickle
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_LONG = 1000  # values
_LONG_RUNS = 8  # values, on average


def send(pipe: IO[bytes], message: object) -> None:
    pickler = pickle.Pickler(pipe, pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = copyreg.dispatch_table | {np.ndarray: _in_runs}
    pickler.dump(message)
    pipe.flush()


def _in_runs(array: NDArray[Any]) -> Any:
    """Setpoints, qualities and modes seldom change. A mode's words, pickled one by one, would take
    longer than all of a loop's numbers."""
    if array.ndim == 1 and len(array) >= _LONG and array.itemsize in (1, 8):
        # As bits, NaN equals NaN, and objects are compared by their addresses.
        plain = np.frombuffer(array.tobytes(), np.intp) if array.dtype.hasobject else array
        bits = plain.view(f"u{plain.itemsize}")
        is_new = bits[1:] != bits[:-1]
        if np.count_nonzero(is_new) * _LONG_RUNS < len(array):
            starts = np.append(0, np.flatnonzero(is_new) + 1)
            return np.repeat, (array[starts], np.diff(starts, append=len(array)))
    return array.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
