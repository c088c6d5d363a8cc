"""A kernel runs its own code, whatever has happened to the cache."""

import errno
import importlib
import os
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from mlrpca_cli.runtime import kernel_cache
from mlrpca_cli.runtime.jit import kernel

SOURCES = {
    "factors": "GAIN = 2\nOFFSET = 0",
    "helping": """
import factors
from mlrpca_cli.runtime.jit import inlined
@inlined
def scaled(x): return 1 * factors.GAIN * x""",
    "doubling": """
from factors import OFFSET
from helping import scaled
from mlrpca_cli.runtime.jit import kernel
@kernel
def first(values): return scaled(values[0]) + OFFSET""",
}


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the kernel as a new process would import it."""
    for name, text in SOURCES.items():
        Path(f"{name}.py").write_text(text)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def imported():
        kernel_cache._digest_of.cache_clear()
        for name in SOURCES:
            sys.modules.pop(name, None)
        return importlib.import_module("doubling").first

    return imported


def is_cached(first, dtype="f8", expected=42):
    assert first(np.array([21], dtype)) == expected
    return bool(first.stats.cache_hits)


def test_kernels_work_where_they_cannot_be_cached():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # it has no file, so no folder for a cache
    assert kernel(namespace["double"])(21) == 42


def test_a_damaged_or_unwritable_cache_costs_only_a_compilation(fresh, monkeypatch):
    assert [is_cached(fresh()) for _ in "12"] == [False, True]
    for pattern in ("*.nbi", "*.nbc"):
        next(Path().rglob(pattern)).write_bytes(b"")
        assert [is_cached(fresh()) for _ in "12"] == [False, True]
    data = bytearray((code := next(Path().rglob("*.nbc"))).read_bytes())
    data[len(data) // 3] ^= 1
    code.write_bytes(data)
    assert [is_cached(fresh()) for _ in "12"] == [False, True]

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    next(Path().rglob("*.nbi")).unlink()
    monkeypatch.setattr(os, "replace", full)
    assert not is_cached(fresh())


def test_code_that_another_worker_filed_under_this_signature_is_not_run(fresh):
    assert not is_cached(fresh(), "f4") and not is_cached(fresh(), "i4")
    of_floats, of_integers = sorted(Path().rglob("*.nbc"))
    of_floats.write_bytes(of_integers.read_bytes())
    assert [is_cached(fresh(), "f4") for _ in "12"] == [False, True]


@pytest.mark.parametrize(
    ("module", "old", "new", "expected"),
    [("helping", "1 *", "3 *", 126), ("factors", "= 2", "= 3", 63), ("factors", "= 0", "= 1", 43)],
)
def test_a_helper_or_a_constant_from_another_file_is_never_stale(fresh, module, old, new, expected):
    assert not is_cached(fresh())
    Path(f"{module}.py").write_text(SOURCES[module].replace(old, new))
    assert [is_cached(fresh(), expected=expected) for _ in "12"] == [False, True]
