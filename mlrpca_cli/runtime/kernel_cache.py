"""Numba's machine-code cache, with each entry checked against a hash of its sources.

Numba trusts an index that two processes may write at once, and notices changes only in a kernel's
own file. Here an entry that is damaged, misfiled or stale costs a compilation and no more.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

from mlrpca_cli.runtime.notices import on_compiling

_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}
_CONSTANTS = (int, float, complex, str, tuple, np.generic, np.ndarray)


class KernelCache(FunctionCache):
    """The cache of one function, compiled with the given Numba options."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _SealedFiles(self._cache_path, self._impl.filename_base, stamp)
        self._cache_file.function, self._cache_file.options = function, options

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None if it has to be compiled."""
        try:
            # Numba would first import all that compiling needs, which takes half a second.
            code = self._load_overload(signature, context)
        except Exception:  # unpickling raises many types
            with suppress(OSError):
                self.flush()  # or a damaged index would keep the new code from being saved
            code = None
        for listener in list(on_compiling) if code is None else ():
            listener()
        return code

    def save_overload(self, signature: Any, code: Any) -> None:
        """Store a compiled function, unless the disk is full or the folder is unwritable."""
        with suppress(Exception):
            super().save_overload(signature, code)


class _SealedFiles(IndexDataCacheFile):
    function: Callable[..., Any]
    options: dict[str, Any]

    def save(self, key: Any, data: Any) -> None:
        content = self._dump(data)
        super().save(key, (self._seal(key, content), content))

    def load(self, key: Any) -> Any:
        seal, content = (super().load(key) or (None, b""))[:2]
        return pickle.loads(content) if seal == self._seal(key, content) else None

    def _seal(self, key: Any, content: bytes) -> bytes:
        return hashlib.sha256(self._sources + repr(key).encode() + content).digest()

    @cached_property
    def _sources(self) -> bytes:
        options = {k: sorted(v) if isinstance(v, set) else v for k, v in self.options.items()}
        return repr(options).encode() + b"".join(_ingredients(self.function, set()))


def _ingredients(
    value: Any, seen: set[Any], names: frozenset[str] = frozenset()
) -> Iterator[bytes]:
    """Yield bytes that identify what Numba compiles into a kernel that refers to `value`.

    That is a constant's value, a helper's source file and (recursively) its references, or those
    attributes of a module that are among `names`.
    """
    if isinstance(value, _CONSTANTS):
        yield pickle.dumps(value.tolist() if isinstance(value, np.ndarray) else repr(value))
        return
    if isinstance(value, ModuleType):
        module, members = value.__name__, vars(value)
    elif callable(value) and isinstance(value := inspect.unwrap(value), FunctionType):
        module, names = value.__module__, frozenset(_names(value.__code__))
        cells = zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
        members = value.__globals__ | {name: cell.cell_contents for name, cell in cells}
    else:
        return
    if module.partition(".")[0] in _LIBRARIES or (value, names) in seen:
        return
    seen.add((value, names))
    if isinstance(value, FunctionType):
        yield _digest_of(value.__code__.co_filename)
    for name in sorted(names & members.keys()):
        yield from _ingredients(members[name], seen, names)


def _names(code: CodeType) -> Iterator[str]:
    yield from (*code.co_names, *code.co_freevars)
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()


@cache
def _digest_of(file: str) -> bytes:
    return hashlib.sha256(Path(file).read_bytes()).digest()
