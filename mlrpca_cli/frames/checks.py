"""Refuse values that no solver can work with."""

from pathlib import Path

import numpy as np

from mlrpca_cli.rpca.matrix import Matrix
from mlrpca_cli.usage.errors import MlrpcaError


def check_observed(anything: bool, path: Path) -> None:
    """Raise `MlrpcaError` unless `anything`, that is at least one entry, is observed."""
    if not anything:
        raise MlrpcaError(
            f"nothing of {path} is observed; check that --observed is non-zero where there "
            "is data, that --sample-ratio is not tiny, and that not all is NaN"
        )


def check_magnitude(matrix: Matrix, path: Path) -> None:
    """Raise `MlrpcaError` if the peak value is within a factor of 1e8 of overflow or underflow."""
    room = np.finfo(matrix.dtype if matrix.dtype.kind == "f" else np.float32)
    if matrix.peak and not 1e8 * float(room.tiny) < matrix.peak < float(room.max) / 1e8:
        raise MlrpcaError(
            f"the values of {path} reach {matrix.peak:.1e}, too near the limits of "
            f"{room.dtype} to compute with; scale them nearer to 1"
        )
