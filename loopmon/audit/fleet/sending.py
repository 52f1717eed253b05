"""Pickling for the pipe to a worker."""

import copyreg
import pickle
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_LONG = 1000  # values
_LONG_RUNS = 8  # values, on average
_GLANCE = 16  # values


def send(pipe: IO[bytes], message: object) -> None:
    pickler = pickle.Pickler(pipe, pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = copyreg.dispatch_table | {np.ndarray: _in_runs}
    pickler.dump(message)
    pipe.flush()


def _in_runs(array: NDArray[Any]) -> Any:
    """Setpoints, qualities and modes seldom change. A mode's words, pickled one by one, would take
    longer than all of a loop's numbers."""
    if array.ndim == 1 and len(array) >= _LONG and array.itemsize in (1, 8) and _may_rest(array):
        # As bits, NaN equals NaN, and objects are compared by their addresses.
        plain = np.frombuffer(array.tobytes(), np.intp) if array.dtype.hasobject else array
        bits = plain.view(f"u{plain.itemsize}")
        [changes] = (bits[1:] != bits[:-1]).nonzero()
        if len(changes) * _LONG_RUNS < len(array):
            edges = np.concatenate([[0], changes + 1, [len(array)]])
            return np.repeat, (array[edges[:-1]], edges[1:] - edges[:-1])
    return array.__reduce_ex__(pickle.HIGHEST_PROTOCOL)


def _may_rest(array: NDArray[Any]) -> bool:
    """A glance spares searching all of a tag's times, or of a noisy signal."""
    return array.dtype.kind != "f" or len(set(array[:_GLANCE].view("u8").tolist())) < _GLANCE
