"""Make deprecation warnings errors, in every Python that has this folder on its PYTHONPATH.

`-W error::DeprecationWarning` alone would miss two kinds: those of libraries with a class of
their own, as NumPy, h5py and Astropy have, and those raised while our readers silence a library.
"""

import sys
import warnings
from typing import Any


class _ByName(type):
    def __subclasscheck__(cls, other: type) -> bool:
        return any("Deprecat" in base.__name__ or base is FutureWarning for base in other.__mro__)


class AnyDeprecation(Warning, metaclass=_ByName):
    """As a filter's category, it matches every library's."""


class _Catching(warnings.catch_warnings):
    def __enter__(self) -> Any:
        log = super().__enter__()
        if sys._getframe(1).f_globals.get("__name__", "").startswith("mlrpca_cli."):
            warnings.simplefilter("error", AnyDeprecation)
        return log


warnings.simplefilter("error", AnyDeprecation)
warnings.catch_warnings = _Catching  # type: ignore[misc, assignment]
