"""Split a video or a matrix into a low-rank and a sparse part by multilevel Robust PCA."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mlrpca_cli.usage.errors import MlrpcaError, UsageError
from mlrpca_cli.version import __version__

if TYPE_CHECKING:
    from mlrpca_cli.api.decompose import Decomposition, decompose
    from mlrpca_cli.api.robust_pca import RobustPCA
    from mlrpca_cli.api.separate import Separation, separate
    from mlrpca_cli.api.subtractor import BackgroundSubtractor

__all__ = [
    "BackgroundSubtractor",
    "Decomposition",
    "MlrpcaError",
    "RobustPCA",
    "Separation",
    "UsageError",
    "__version__",
    "decompose",
    "separate",
]

_MODULES = {"BackgroundSubtractor": "subtractor", "RobustPCA": "robust_pca"}
_MODULES |= {"Decomposition": "decompose", "decompose": "decompose"}
_MODULES |= {"Separation": "separate", "separate": "separate"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `mlrpca --help` does not pay for NumPy and Numba.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.api.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
