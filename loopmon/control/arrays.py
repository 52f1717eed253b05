"""Array types, and the decorator that compiles the loops which run over them."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

P = ParamSpec("P")
R = TypeVar("R")


def compiled(function: Callable[P, R], **options: Any) -> Callable[P, R]:
    """Compile on first call, and keep the machine code on disk for later processes.

    The cache is keyed on the defining file alone, so a compiled function may only call
    compiled functions of its own module. A named tuple that it takes must keep its name for good,
    since numba unpickles an earlier release's cache before it finds it stale. Any `options` are
    numba's.
    """
    # Reordering sums lets loops vectorise; NaN and infinity keep their meaning.
    options = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}} | options
    options["no_cfunc_wrapper"] = True  # none is passed as a value, and less code loads sooner
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable folder for the cache
        dispatcher = numba.njit(**options)(function)
    return cast("Callable[P, R]", dispatcher)


def compiled_in_order(function: Callable[P, R]) -> Callable[P, R]:
    """`compiled`, with sums added as they are written. A loop in which each sample waits for the
    one before runs sooner if that one is added last."""
    return compiled(function, fastmath={"contract"})
