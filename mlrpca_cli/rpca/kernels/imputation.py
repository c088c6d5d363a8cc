"""Write imputed values over the entries that L is not to be fitted to."""

import numpy as np

from mlrpca_cli.runtime.jit import kernel
from mlrpca_cli.runtime.lanes import WIDTH


@kernel
def impute(
    values: np.ndarray,
    words: np.ndarray,
    rows: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    top: float,
) -> None:
    """In some `rows`, set each entry whose bit is clear to that of left · rightᵀ, and set its bit.

    `top` is the greatest value of an integer type, or 0.
    """
    for j in range(len(values)):
        for i, row in enumerate(rows):
            bit = np.uint64(1) << np.uint64(row % WIDTH)
            if not words[j, row // WIDTH] & bit:
                guess = 0.0
                for k in range(right.shape[1]):
                    guess += left[i, k] * right[j, k]
                values[j, row] = min(max(guess + 0.5, 0), top) if top else guess
                words[j, row // WIDTH] |= bit
