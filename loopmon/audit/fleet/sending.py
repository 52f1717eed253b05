"""Pickling for the pipe to a worker."""

import copyreg
import pickle
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from loopmon.control.arrays import Floats, Indices
from loopmon.trends.samples import Samples


def send(pipe: IO[bytes], message: object) -> None:
    pickler = pickle.Pickler(pipe, pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = copyreg.dispatch_table | {Samples: _with_words_in_runs}
    pickler.dump(message)
    pipe.flush()


def _with_words_in_runs(samples: Samples) -> tuple[Any, tuple[Any, ...]]:
    """A mode's words, pickled one by one, take longer than all of a loop's numbers."""
    numbers, text = (samples.time, samples.value, samples.quality), samples.text
    if text is None or text.dtype != object or not len(text):
        return Samples, (*numbers, text)
    # The bytes of an array of objects are their addresses, which are far quicker to compare.
    starts = np.flatnonzero(np.diff(np.frombuffer(text.tobytes(), np.intp), prepend=0))
    return _from_runs, (*numbers, text[starts], np.diff(starts, append=len(text)))


def _from_runs(
    time: Floats,
    value: Floats,
    quality: NDArray[np.uint8],
    words: NDArray[np.object_],
    lengths: Indices,
) -> Samples:
    return Samples(time, value, quality, np.repeat(words, lengths))
