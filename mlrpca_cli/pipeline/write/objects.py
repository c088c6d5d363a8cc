"""objects.csv: the regions of each mask, in the input's own frames, seconds and pixels."""

import cv2
import numpy as np

from mlrpca_cli.pipeline.read.view import View

HEADER = "frame,time,x,y,width,height,area,centre_x,centre_y\n"


def regions_of(mask: np.ndarray) -> np.ndarray:
    """A row for each region: its left, top, width, height and area, and its centre's x and y."""
    left, top, width, height = cv2.boundingRect(mask)
    if not width:
        return np.zeros((0, 7))
    part = mask[top : top + height, left : left + width]
    _, _, sizes, centres = cv2.connectedComponentsWithStats(part, connectivity=8)
    return np.hstack([sizes, centres])[1:] + np.array([left, top, 0, 0, 0, left, top])


def rows(regions: np.ndarray, number: int, seconds: float, view: View) -> str:
    """A box holds every pixel that its region touches. The first pixel's centre is (0, 0)."""
    zoom, origin = view.zoom, np.array(view.crop[:2])
    corners = np.floor(regions[:, :2] * zoom + 1e-9)
    sides = np.ceil((regions[:, :2] + regions[:, 2:4]) * zoom - 1e-9) - corners
    areas = np.maximum(np.round(regions[:, 4:5] * zoom.prod()), 1)
    table = np.hstack(
        [origin + corners, sides, areas, origin + (regions[:, 5:] + 0.5) * zoom - 0.5]
    )
    line = f"{number},{seconds:.6f}," + "{:.0f}," * 5 + "{:.2f},{:.2f}\n"
    return "".join(line.format(*row) for row in table.tolist())
