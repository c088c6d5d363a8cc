"""Small helpers for pictures, which here are always height × width × channels."""

from collections.abc import Callable

import cv2
import numpy as np

THUMBNAIL_PIXELS = 10_000

GOLDEN = (5**0.5 - 1) / 2
"""The fractional parts of its multiples spread evenly, and fall in with no period."""

Box = tuple[slice, slice]
"""Some rows and columns of a picture."""

EVERYWHERE: Box = np.s_[:, :]

SQUARE = np.ones((3, 3), np.uint8)
"""A pixel with its eight neighbours, for morphology."""


def resized(picture: np.ndarray, size: tuple[int, ...], how: int = cv2.INTER_AREA) -> np.ndarray:
    """The picture at `size`, a (height, width), with its channel axis kept."""
    if picture.shape[:2] == size:
        return picture
    return cv2.resize(picture, size[::-1], interpolation=how).reshape(*size, *picture.shape[2:])


def coarser(pixels: slice, side: int, first: int = 0) -> slice:
    """The range of cells of this side that holds some rows or columns, counted from `first`."""
    return slice((first + pixels.start) // side, -(-(first + pixels.stop) // side))


def counted_from(first: int, pixels: slice) -> slice:
    """Shift a slice of rows or columns into a crop that begins at `first`, clipping at 0."""
    return slice(max(pixels.start - first, 0), max(pixels.stop - first, 0))


def tall(stack: np.ndarray) -> np.ndarray:
    """A stack's pictures, one below the other, so that one call does for all.

    Small pictures otherwise take longer to hand the interpreter from thread to thread than to
    work on.
    """
    return stack.reshape(-1, *stack.shape[2:])


def rows_of(stack: np.ndarray) -> np.ndarray:
    """A stack as contiguous, writeable frames × height × values, so that kernels compile once."""
    usable = stack.flags.c_contiguous and stack.flags.writeable
    return (stack if usable else stack.copy()).reshape(*stack.shape[:2], -1)


def each(
    function: Callable[[np.ndarray], np.ndarray], stack: np.ndarray, edge: str = "edge"
) -> np.ndarray:
    """Apply a 3 × 3 filter or an enlargement to every picture of a stack, in one call.

    `edge` is the function's border rule, as a mode of `numpy.pad`.
    """
    height = stack.shape[1]
    rows = np.pad(np.arange(height), 1, edge)  # type: ignore[call-overload]
    result = function(tall(stack.take(rows, axis=1)))
    result = result.reshape(len(stack), -1, result.shape[1], *stack.shape[3:])
    margin = result.shape[1] // (height + 2)
    return result[:, margin:-margin]


def size_within(shape: tuple[int, ...], pixels: int, unit: int = 1) -> tuple[int, int]:
    """A height and width of about so many pixels at most, in multiples of a unit."""
    shrink = unit * max(1.0, (shape[0] * shape[1] / pixels) ** 0.5)
    return unit * max(1, round(shape[0] / shrink)), unit * max(1, round(shape[1] / shrink))


def thumbnail_size(height: int, width: int) -> tuple[int, int]:
    """A thumbnail's height and width: multiples of 4, so that it can be cut into cells."""
    return size_within((height, width), THUMBNAIL_PIXELS, 4)


def reduced(picture: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """Downsample to `size`. A bilinear step and a 2 × 2 mean approximate the slow area average."""
    if size == picture.shape[:2]:
        return picture
    return resized(resized(picture, (2 * size[0], 2 * size[1]), cv2.INTER_LINEAR), size)


def cell_averages(picture: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """The means over a grid. Halving is several times faster than any other step, and is exact
    where a cell has four pixels a side. Cells of about two are `reduced`."""
    height, width = picture.shape[:2]
    if height >= 4 * size[0] and width >= 4 * size[1] and not (height % 2 or width % 2):
        picture = resized(picture, (height // 2, width // 2))
    pairs = all(side // cells == 2 for side, cells in zip(picture.shape, size, strict=False))
    return (reduced if pairs else resized)(picture, size)


def thumbnail(picture: np.ndarray) -> np.ndarray:
    """The picture reduced to about `THUMBNAIL_PIXELS` pixels at most."""
    return reduced(picture, thumbnail_size(*picture.shape[:2]))


def observed_thumbnail(
    picture: np.ndarray, observed: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """A thumbnail that averages only the observed pixels, and flags of where it has any. Elsewhere
    it has their mean, which does not add to its contrast."""
    if observed is None:
        return thumbnail(picture), None
    size = thumbnail_size(*picture.shape[:2])
    if picture.shape[0] > 4 * size[0]:  # as many pixels as `reduced` would read
        fine = 4 * size[0], 4 * size[1]
        picture, observed = (
            resized(x, fine, cv2.INTER_NEAREST_EXACT) for x in (picture, observed.view(np.uint8))
        )
    weight = observed.astype(np.float32)
    total, weight = reduced(picture * weight, size), reduced(weight, size)
    seen, mean = weight > 1e-3, total.sum() / max(weight.sum(), 1e-6)
    return np.where(seen, total / np.maximum(weight, 1e-6), mean), seen


def evenly_spaced(n: int, most: int) -> list[int]:
    """Up to `most` frame numbers, from the first of n frames to the last."""
    return np.unique(np.linspace(0, n - 1, most).astype(int)).tolist()


def grey(picture: np.ndarray) -> np.ndarray:
    """Height × width luma."""
    if picture.shape[2] == 1:
        return picture[..., 0]
    if picture.dtype == np.float64:  # which OpenCV does not convert
        return picture @ np.array([0.299, 0.587, 0.114])
    return cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY)


def imputed(frame: np.ndarray, background: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Inpaint unobserved pixels with the background plus the mean change of observed neighbours."""
    weight = observed.astype(np.float32)
    near = np.array([1, 12, 16, 12, 1], np.float32) / 42
    change = cv2.sepFilter2D((frame.astype(np.float32) - background) * weight, -1, near, near)
    change = change / (cv2.sepFilter2D(weight, -1, near, near) + np.float32(1e-5))
    guess = background + change.reshape(frame.shape) + np.float32(0.5 * (frame.dtype == np.uint8))
    guess = np.clip(guess, 0, 255).astype(frame.dtype)
    return np.where(observed, frame, guess)


def blurred(picture: np.ndarray, deviation: float) -> np.ndarray:
    """A Gaussian blur of this standard deviation in pixels, with the channel axis kept."""
    return cv2.GaussianBlur(picture, (0, 0), deviation).reshape(picture.shape)


def dilated(picture: np.ndarray, radius: int) -> np.ndarray:
    """The maximum over a square of side 2 · radius + 1 around each pixel."""
    return cv2.dilate(picture, np.ones((2 * radius + 1,) * 2, np.uint8))


def box_of(mask: np.ndarray, margin: int) -> Box:
    """The bounding box of a mask's non-zero bytes, with a margin as far as the picture goes."""
    left, top, width, height = cv2.boundingRect(mask)
    bottom, right = np.minimum((top + height + margin, left + width + margin), mask.shape).tolist()
    return np.s_[max(top - margin, 0) : bottom, max(left - margin, 0) : right]


def like(values: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Floats in another array's type: rounded and clipped, if that is an unsigned integer."""
    if other.dtype.kind == "u":
        values = (values + np.float32(0.5)).clip(0, np.iinfo(other.dtype).max)
    return values.astype(other.dtype, copy=False)


def true_runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """The start and the exclusive end of each run of set flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
