"""preview.png: the input, L, S and the mask at a few moments."""

from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.background.render import Rendered
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import resized
from mlrpca_cli.output.parameters import PICTURES
from mlrpca_cli.writers.sheet import CELL, cell, contact_sheet


class PreviewColumn(NamedTuple):
    """One column of the preview, at the sheet's size."""

    number: int
    frame: np.ndarray
    low_rank: np.ndarray
    sparse: np.ndarray
    """|S| from 0 to 255."""
    mask: np.ndarray
    weight: float = 0
    """The total weight of its regions, if it was chosen for them, and otherwise 0."""
    event: int = 0
    """The event that it shows, counted from 1; 0 for none."""
    inpainted: bool = False
    """Whether `low_rank` has a line around a part that is inpainted."""

    @property
    def label(self) -> str:
        """The column's caption: its frame number, and any event."""
        return (
            f"event {self.event}, frame {self.number}"
            if self.event
            else f"input, frame {self.number}"
        )


def moments(frames: int) -> set[int]:
    """The evenly spaced frame indices that a preview shows of a clip of this length."""
    return {int((k + 0.5) / PICTURES.min_columns * frames) for k in range(PICTURES.min_columns)}


def moment(
    window: Window,
    rendered: Rendered,
    k: int,
    mask: np.ndarray,
    inpainted: np.ndarray,
    pixel_aspect: float,
) -> PreviewColumn:
    """The preview's column for the kth rendered frame. S and the mask are dilated before they are
    reduced, so that small objects stay visible. See `Batch` for `inpainted`."""
    tone, j = window.scales.shown, rendered.frames.start + k
    number = window.numbers[j]
    frame = window.picture(j)
    low_rank = tone.picture(rendered.low_rank[k])
    sparse = rendered.sparse[k]
    if sparse.dtype != np.uint8:
        sparse = (np.abs(sparse) / (tone.white - tone.black) * 255).astype(np.float32)
    side = round(max(mask.shape) / CELL)
    if side > 2:
        sparse = cv2.dilate(cv2.blur(sparse, (3, 3)), np.ones((side, side), np.uint8))
        mask = cv2.dilate(mask, np.ones((side, side), np.uint8))
    frame, low_rank, sparse, mask = (cell(p, pixel_aspect) for p in (frame, low_rank, sparse, mask))
    flags = resized(inpainted, low_rank.shape[:2], cv2.INTER_LINEAR) > 0.5
    lines = cv2.findContours(flags.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    low_rank = cv2.polylines(low_rank.copy(), lines, True, (255, 0, 255))
    return PreviewColumn(number, frame, low_rank, sparse, mask, inpainted=bool(lines))


def preview(columns: list[PreviewColumn]) -> np.ndarray:
    """The contact sheet, with rows for the input, L, S and the mask. A faint S is brightened."""
    peak = max(float(cv2.blur(one.sparse, (3, 3)).max()) for one in columns)
    faint = 0 < peak < PICTURES.faint_sparse
    gain = min(int(255 / max(peak, 1)), PICTURES.max_brightening) if faint else 1
    sparse = "sparse" if gain == 1 else f"sparse, brightened {gain} times"
    return contact_sheet(
        [
            [(one.label, one.frame) for one in columns],
            [
                ("low rank" + ", inpainted in the line" * bool(one.inpainted), one.low_rank)
                for one in columns
            ],
            [(sparse, cv2.convertScaleAbs(one.sparse, alpha=gain)) for one in columns],
            [("mask", one.mask) for one in columns],
        ]
    )
