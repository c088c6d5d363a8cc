"""The clean plate: what each place looks like with nothing in front of it.

A median shows whatever stays longest, even a man who stands still for most of the clip. So each
stretch of the clip offers its own still look, and where that differs from the plate, the outline
of the difference decides. An object has an edge all along its outline. The background that it
uncovers joins its surroundings without one.
"""

import cv2
import numpy as np

STRETCHES = 24
FRAMES_PER_STRETCH = 5

DISTINCT = 10.0
"""Grey levels by which two looks must differ, on top of the noise."""

DOUBT = 2.0
"""The plate gives way where its share of an outline's contrast exceeds ½ + DOUBT/√length."""

_SQUARE = np.ones((3, 3), np.uint8)


def moments(n: int) -> np.ndarray:
    """The frames to look at: a row of frame numbers for each stretch."""
    stretches = max(1, min(STRETCHES, n // 3))
    centres = (np.arange(stretches * FRAMES_PER_STRETCH) + 0.5) / (stretches * FRAMES_PER_STRETCH)
    return (centres * n).astype(int).reshape(stretches, -1)


def clean_plate(stretches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The plate, and how much each place usually varies within a stretch.

    The frames are float32, evenly lit, and shaped stretches × frames × h × w × channels.
    """
    looks = median(stretches.swapaxes(0, 1))
    unrest = median(distance(stretches, looks[:, None]).swapaxes(0, 1), share=0.7)
    noise = median(unrest, share=0.25)
    limit = DISTINCT + 2 * noise
    plate = _most_common(looks, unrest, limit)
    for _ in range(2):  # an object that shifted between looks takes a second round
        for look, moving in zip(looks, unrest > limit, strict=True):
            better = _more_seamless(look, plate, distance(look, plate) > limit, moving)
            plate[better] = look[better]
    return plate, median(unrest)


def median(x: np.ndarray, share: float = 0.5) -> np.ndarray:
    """A quantile along the first axis, without interpolation. Sorting is faster than selecting."""
    ordered = np.moveaxis(x, 0, -1).copy()
    ordered.sort(axis=-1)
    return ordered[..., int(share * len(x))].copy()


def distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The largest difference over the channels, which are the last axis."""
    difference = np.abs(a - b)
    result = difference[..., 0]
    for channel in range(1, difference.shape[-1]):
        result = np.maximum(result, difference[..., channel])
    return result


def _most_common(looks: np.ndarray, unrest: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """The mean of the largest group of agreeing looks around each place; still ones count most."""
    weights = np.array([1 / (1 + np.square(2 * cv2.blur(u / limit, (5, 5)))) for u in unrest])
    agree = np.array([distance(looks, look) <= limit for look in looks]) * weights
    votes = np.array([cv2.blur(vote, (5, 5)) for vote in agree.sum(axis=1)])
    chosen = np.take_along_axis(agree, votes.argmax(axis=0)[None, None], axis=0)[0]
    return (chosen[..., None] * looks).sum(axis=0) / chosen.sum(axis=0)[..., None]


def _more_seamless(
    look: np.ndarray, plate: np.ndarray, differs: np.ndarray, moving: np.ndarray
) -> np.ndarray:
    """The regions of `differs` in which `look` is still and the plate has the outline."""
    regions = cv2.morphologyEx(differs.view(np.uint8), cv2.MORPH_CLOSE, _SQUARE)
    grown = cv2.dilate(regions, _SQUARE)
    count, labels = cv2.connectedComponents(grown)
    outline = (grown > cv2.erode(regions, _SQUARE)).ravel()

    def summed(values: np.ndarray, where: np.ndarray) -> np.ndarray:
        return np.bincount(labels.ravel()[where], values, count)

    plate_slope, look_slope = (_slopes(picture)[outline] for picture in (plate, look))
    step = plate_slope - look_slope
    blame = summed((plate_slope * step).sum(axis=1), outline)
    contrast = summed(np.square(step).sum(axis=1), outline)
    inside = regions.view(bool).ravel()
    stillness = summed(0.5 - moving.ravel()[inside], inside)
    needed = 0.5 + DOUBT / np.sqrt(1 + np.bincount(labels.ravel()[outline], minlength=count))
    return ((blame > needed * contrast) & (stillness > 0))[labels]


def _slopes(picture: np.ndarray) -> np.ndarray:
    """A row for each pixel: the derivatives of all channels, across and down."""
    pixels = picture.shape[0] * picture.shape[1]
    orders = ((1, 0), (0, 1))
    return np.hstack([cv2.Sobel(picture, cv2.CV_32F, *d).reshape(pixels, -1) for d in orders])
