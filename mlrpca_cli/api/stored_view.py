"""A fitted view without its sample: the arrays that it takes to mask a frame."""

from pathlib import Path
from typing import Self

import cv2
import numpy as np

from mlrpca_cli.background.extension import ExtendedLowRank
from mlrpca_cli.background.parameters import BACKGROUND
from mlrpca_cli.background.render import Pair, paired
from mlrpca_cli.background.segment import Fitted
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.foreground.features import Units
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.foreground.segmenter import Segmenter
from mlrpca_cli.frames.feed import grid_of
from mlrpca_cli.frames.scales import Extent, Scales
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.cells import distance
from mlrpca_cli.imaging.pictures import SQUARE, cell_averages, resized
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.output.background import Background
from mlrpca_cli.pipeline.run import ViewState
from mlrpca_cli.rpca.columns import Columns
from mlrpca_cli.rpca.regression import Regression, gains
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.scene.views import Signature
from mlrpca_cli.storage.model import damaged
from mlrpca_cli.usage.errors import UsageError

_SHADOWS = ("auto", "drop", "keep")


class StoredView:
    """L = coefficients × `basis`, and the segmenter that was calibrated on it.

    Parameters
    ----------
    basis : ndarray
        Images × height × width × channels, in the frames' units. The first is about the mean.
    known : ndarray
        Frames × images: the sample's coefficients, which are the regression's prior.
    shown : Tone
        The values that the segmenter takes for levels 0 and 255.
    segmenter : Segmenter
    background : ndarray
        The empty scene, unsigned. Its black and white stand for the ends of `scale`.
    scale : Tone
    """

    def __init__(
        self,
        basis: np.ndarray,
        known: np.ndarray,
        shown: Tone,
        segmenter: Segmenter,
        background: np.ndarray,
        scale: Tone,
    ) -> None:
        self._basis, self._known = basis.astype(np.float32), known.astype(np.float32)
        self._shown, self._segmenter = shown, segmenter
        self.background, self.scale, self.shape = background, scale, basis.shape[1:]
        self._cells = np.array([self._cells_of(image) for image in self._basis])
        self._regression = Regression(self._cells, self._known, seed=0)
        self.calibrated, self._in_view, self._checked_share = True, True, 0.0

    @classmethod
    def of(cls, state: ViewState) -> Self:
        """From a view that was fitted to predict beyond its sample."""
        assert state.model and state.segmenter
        low_rank, fitted = state.model.low_rank, state.segmenter
        assert isinstance(low_rank, ExtendedLowRank)
        window, factors, plate = low_rank.window, low_rank.basis.factors, Background()
        plate.add(low_rank.parts_of(window.matrix, slice(None), low_rank.known), ~low_rank.invalid)
        shown, scale, _ = window.scales
        depth = np.uint8 if window.matrix.dtype == np.uint8 else np.uint16
        background = scale.picture(plate.mean().reshape(window.shape), depth)
        segmenter = Segmenter(fitted.asked, None, fitted.overlays)
        segmenter.restore(fitted.measured, fitted.agreement)
        basis = factors.tall().T.reshape(-1, *window.shape)
        return cls(basis, factors.right, shown, segmenter, background, scale)

    @classmethod
    def of_picture(cls, background: np.ndarray, scale: Tone) -> Self:
        """From the empty scene alone. Its illumination is a gain, two ramps and an offset."""
        scene = scale.values(background)
        y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in scene.shape[:2]), indexing="ij")
        basis = scene, scene * y[..., None], scene * x[..., None], np.full_like(scene, scene.mean())
        known = np.eye(4)[0] + 0.2 * np.vstack([np.zeros(4), np.eye(4)[1:], -np.eye(4)[1:]])
        shown = Tone.for_range(float(scene.min()), float(scene.max()), scene.dtype)
        shown = scale if background.dtype == np.uint8 else shown
        view = cls(np.array(basis), known, shown, Segmenter(Settings()), background, scale)
        view._calibrate(paired(scene[None], None, scene[None], shown))
        view.calibrated = False
        return view

    @property
    def settings(self) -> Settings:
        """Those that its masks follow."""
        return self._segmenter.asked

    def regress(self, frame: np.ndarray) -> tuple[np.ndarray, float]:
        """A frame's coefficients, and its cells' median residual in standard levels at a gain of 1.

        NaN is a missing entry.
        """
        cells = self._cells_of(frame)[None]
        coefficients = self._regression(cells).astype(np.float32)
        residuals = np.abs(cells - coefficients @ self._cells)[~np.isnan(cells)]
        level = self._segmenter.measured.tolerances.units.level * self._shown.step
        typical = np.median(residuals) if residuals.size else 0
        return coefficients, float(typical / level / gains(coefficients)[0, 0])

    def mask(
        self, frame: np.ndarray, coefficients: np.ndarray, residual: float
    ) -> tuple[np.ndarray, bool]:
        """A frame's mask, and whether the model explains the frame, given what `regress` found."""
        if frame.dtype == np.uint8 and self._shown != (0, 255):
            frame = frame.astype(np.float32)
        low_rank, holes = np.tensordot(coefficients, self._basis, 1), np.isnan(frame)
        frame = np.where(holes, low_rank[0], frame) if holes.any() else frame
        pair = paired(frame[None], None, low_rank, self._shown)
        gain = gains(coefficients)[0, 0] / np.median(gains(self._known))
        measured = self._segmenter.measured
        noise = np.median(measured.noise[::4, ::4]) / measured.tolerances.units.level
        allowed = FOREGROUND.min_change / 2 + self.calibrated * noise / FOREGROUND.noise_multiple
        fits = residual < allowed and 1 / 8 < gain < 8
        if not self.calibrated:  # the noise of a frame that does not fit serves that frame alone
            self._calibrate(pair)
            self.calibrated = bool(fits)
        mask = self._segmenter(*pair)[0]
        # A knock leaves most cells as they were, so the view is checked when the mask jumps.
        share = np.count_nonzero(mask) / mask.size
        if abs(share - self._checked_share) > BACKGROUND.view_check_jump or not self._in_view:
            own, known = (Signature.of(stack[0]) for stack in pair)
            self._in_view, self._checked_share = known.relation(own).agrees, share
        return mask, bool(fits and self._in_view)

    def arrays(self) -> dict[str, np.ndarray]:
        """What model.npz holds of the view, besides its background."""
        segmenter, asked = self._segmenter, self._segmenter.asked
        tolerances, statistics, noise, _ = segmenter.measured
        options = asked.mask_threshold or 0, asked.min_object or 0, _SHADOWS.index(asked.shadows)
        boxes = [(y.start, y.stop, x.start, x.stop) for y, x in segmenter.overlays]
        return {
            "basis": self._basis,
            "coefficients": self._known,
            "levels": np.array([*self._shown, *tolerances.units], float),
            "options": np.array([*options, segmenter.agreement], float),
            "overlays": np.array(boxes, int).reshape(-1, 4),
            "thresholds": tolerances.planes,
            "reciprocal_brightness": tolerances.per_usual,
            "tile_thresholds": tolerances.gates,
            "statistics": statistics,
            "noise": noise,
        }

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Those of the `arrays` of any view of this size, with -1 for a free length."""
        free = {"basis": (-1, *self.shape), "coefficients": (-1, -1), "overlays": (-1, 4)}
        return {name: array.shape for name, array in self.arrays().items()} | free

    def restored(self, arrays: dict[str, np.ndarray], path: Path) -> Self:
        """This view's background with stored `arrays`, which have the right `shapes`."""
        black, white, lift, level = arrays["levels"].tolist()
        threshold, least, shadows, agreement = arrays["options"].tolist()
        basis, known = arrays["basis"], arrays["coefficients"]
        if not (known.size and known.shape[1] == len(basis) and white > black and level > 0):
            raise damaged(path)
        try:
            asked = Settings(
                mask_threshold=threshold or None,
                min_object=int(least) or None,
                shadows=_SHADOWS[int(shadows)],
            )
        except (UsageError, IndexError):
            raise damaged(path) from None
        real = {name: np.ascontiguousarray(x, np.float32) for name, x in arrays.items()}
        tolerances = self._segmenter.measured.tolerances._replace(
            planes=real["thresholds"],
            per_usual=real["reciprocal_brightness"],
            gates=real["tile_thresholds"],
            units=Units(lift, level),
            threshold=threshold,
        )
        measured = self._segmenter.measured._replace(
            tolerances=tolerances, statistics=real["statistics"], noise=real["noise"]
        )
        boxes = [np.s_[a:b, c:d] for a, b, c, d in arrays["overlays"].astype(int).tolist()]
        segmenter = Segmenter(asked, None, boxes)
        segmenter.restore(measured, agreement)
        return type(self)(basis, known, Tone(black, white), segmenter, self.background, self.scale)

    def _cells_of(self, picture: np.ndarray) -> np.ndarray:
        return cell_averages(picture, grid_of(self.shape)).ravel().astype(np.float32)

    def _calibrate(self, pair: Pair) -> None:
        with Workers(1) as workers:
            fitted = Segmenter(Settings()).fit(_OneFrame(pair), workers)
        self._segmenter.restore(fitted.measured, fitted.agreement)


class _OneFrame(Fitted):
    """A sample of one frame. What lies far above its median residual is taken for foreground."""

    def __init__(self, pair: Pair) -> None:
        frame, background = (stack[0].astype(np.float32) for stack in pair)
        columns, levels = Columns(frame.size, 1, frame.dtype), Tone(0, 255)
        columns.put(0, background)
        scales = Scales(levels, levels, Extent())
        self.window = Window(columns.matrix(1, 255), frame.shape, 0, [0], True, scales, Extent())
        self._pair, self.invalid = pair, np.zeros(1, bool)
        change = cv2.blur(distance(frame, background), (3, 3))
        flags = change > FOREGROUND.noise_multiple * np.median(change)
        self._flags = cv2.dilate(flags.view(np.uint8), SQUARE, iterations=2)

    def coarse_mask(self, j: int, size: tuple[int, ...]) -> np.ndarray:
        return resized(self._flags, size, cv2.INTER_NEAREST).view(bool)

    def pair(self, j: int) -> Pair:
        return self._pair
