"""Turn the arguments of the Python interface into what the pipeline takes."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mlrpca_cli.config.progress import Progress, silent
from mlrpca_cli.readers.arrays import ArraySource
from mlrpca_cli.usage.errors import MlrpcaError, UsageError
from mlrpca_cli.usage.options import suggestion

ProgressCallback = Callable[[str, int, int | None], object]
"""Is called with a stage's name, the steps done, and their total if that is known."""

P = ParamSpec("P")
R = TypeVar("R")


def checking_names(function: Callable[P, R]) -> Callable[P, R]:
    """Make a misspelt keyword a `UsageError` that suggests the right one."""
    known = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
        check_names(function.__name__, keywords, known)
        return function(*arguments, **keywords)

    return checked


def check_names(owner: str, given: dict[str, Any], known: list[str]) -> None:
    """Refuse any keyword that is not `known`."""
    for name in set(given).difference(known):
        hint = suggestion(name, known, f"choose from {', '.join(known)}")
        raise UsageError(f"{owner} has no option '{name}'; {hint}")


def as_progress(callback: ProgressCallback | None) -> Progress:
    """A user's callback in the pipeline's form."""
    if callback is None:
        return silent
    if not callable(callback):
        raise UsageError(f"progress cannot be {callback!r}; give a function of stage, done, total")

    def tell(stage: str, done: int, total: int | None, seconds: float = 0.0) -> None:
        callback(stage, done, total)

    return tell


def as_array(name: str, values: ArrayLike) -> np.ndarray:
    """An array in which masked entries are NaN."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise MlrpcaError(f"the rows of {name} differ in length; give an array") from None
    if isinstance(values, np.ma.MaskedArray) and array.dtype.kind in "buif":
        return np.where(np.ma.getmaskarray(values), np.nan, array)
    return array


def as_source(name: str, array: np.ndarray) -> ArraySource:
    """An array as a reader, which messages call by this name."""
    return ArraySource(Path(name), lambda: array)
