"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R")

# Fused multiply-adds and reordered sums, but NaN and infinity keep their meaning.
_FAST = {"contract", "reassoc", "nsz", "arcp"}


def kernel(function: Callable[..., R]) -> Callable[..., R]:
    """Compile on first use, release the GIL, and cache the machine code where that is possible.

    Kernels are serial: `Workers` spreads them over threads. That compiles several times faster
    than Numba's own parallel mode, and leaves no second thread pool to fight with BLAS's.
    """
    options = {"nogil": True, "fastmath": _FAST, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(**options)(function)


def inlined(function: F) -> F:
    """A helper of kernels, compiled into each caller."""
    return cast(F, numba.njit(fastmath=_FAST, error_model="numpy", forceinline=True)(function))
