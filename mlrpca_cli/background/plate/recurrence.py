"""Tell a subject from the background by whether its appearance recurs.

The background shows again pixel for pixel, and a subject that moves does not, whatever its colours.
A cell without texture recurs either way. How much that says is learned from the clip: from the
joint histograms of recurrence and texture, in the cells that colour has given to either side.
"""

import numpy as np

from mlrpca_cli.background.plate.colours import Palette
from mlrpca_cli.background.plate.montage import black_of, distances, per_cent
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import CELL, brightness, by_cell, cell_means
from mlrpca_cli.runtime.workers import Workers, spans


def recurrence_log_odds(crops: np.ndarray, covered: np.ndarray, workers: Workers) -> np.ndarray:
    """Frames × rows × columns of cells: the log odds of the subject.

    The `crops` are illumination-compensated, and `covered` flags a first guess of the subject.
    """
    rank, black = min(PLATE.ground_frames, len(crops)) - 1, black_of(crops[::4])

    def measure(rows: slice) -> np.ndarray:
        logs = per_cent(crops[:, rows], black)
        (cells,) = by_cell(logs - logs.mean(axis=0))
        apart = np.sort(distances(cells))[..., rank].T
        variance = brightness(cell_means(np.square(logs)) - np.square(cell_means(logs)))
        return np.dstack([apart, np.sqrt(variance[:, 0].clip(0))])

    measures = np.stack(workers.map(measure, spans(crops.shape[1], CELL)), axis=1)
    # A palette bins square roots, so squared logarithms get logarithmic bins, up to 100 per cent.
    palette = Palette(black=0, span=np.log(100) ** 2, channels=2)
    bins, cover = palette.bins(np.log1p(measures) ** 2), cell_means(covered.astype(np.float32))
    subject, ground = palette.density(bins[cover > 0.9]), palette.density(bins[cover < 0.1])
    return palette.log_odds(subject, ground, novelty=1)[bins]
