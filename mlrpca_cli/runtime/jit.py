"""Numba decorators and helpers for compiled kernels."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np

from mlrpca_cli.runtime.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R")

# Fused multiply-adds and reordered sums, but NaN and infinity keep their meaning.
_FAST = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS = {"fastmath": _FAST, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

signed: Any = np.intp
unsigned: Any = np.uintp
"""An index type that spares a loop the check for negative indices, so it can be vectorised."""


def kernel(function: Callable[..., R]) -> Callable[..., R]:
    """Compile on first use, release the GIL, and cache the machine code where that is possible.

    Kernels are serial: `Workers` spreads them over threads. That compiles several times faster
    than Numba's own parallel mode, and leaves no second thread pool to fight with BLAS's.

    They allocate nothing, and so do without Numba's runtime. That would be compiled in every
    process, and would count the references to each row that a loop takes of an array.
    """
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no folder for a cache is writable
        compiled._cache = KernelCache(function, _OPTIONS)  # as `cache=True` does with Numba's own
    return compiled


def inlined(function: F) -> F:
    """Compile a helper that is inlined into each calling kernel. Python cannot call it."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


# Unlike `min` and `max`, these do not handle NaN specially, and so become one vector instruction.


@inlined
def lesser(a: Any, b: Any) -> Any:
    """Return the smaller value, or `b` if either is NaN."""
    return a if a < b else b


@inlined
def greater(a: Any, b: Any) -> Any:
    """Return the larger value, or `b` if either is NaN."""
    return a if a > b else b
