"""Split a video or a matrix into a low-rank and a sparse part by multilevel Robust PCA."""

from typing import TYPE_CHECKING, Any

from mlrpca_cli.usage.errors import MlrpcaError, UsageError
from mlrpca_cli.version import __version__

if TYPE_CHECKING:
    from mlrpca_cli.jobs.decompose import Decomposition, decompose
    from mlrpca_cli.jobs.library import Separation, separate

__all__ = [
    "Decomposition",
    "MlrpcaError",
    "Separation",
    "UsageError",
    "__version__",
    "decompose",
    "separate",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `mlrpca --help` does not pay for NumPy and Numba.
    if name in ("Decomposition", "decompose"):
        from mlrpca_cli.jobs import decompose as module

        return getattr(module, name)
    if name in ("Separation", "separate"):
        from mlrpca_cli.jobs import library

        return getattr(library, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
