"""`BackgroundSubtractor`: a background model that masks one frame at a time."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mlrpca_cli.api.arguments import as_array, as_source
from mlrpca_cli.api.separate import PathName
from mlrpca_cli.api.stored_view import StoredView
from mlrpca_cli.background.model import ViewSample
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.config.plan import draft
from mlrpca_cli.config.progress import silent
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.sample import read_sample
from mlrpca_cli.imaging.pictures import evenly_spaced
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.pipeline.run import Run, ViewState
from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.scene.camera import motion
from mlrpca_cli.scene.clocks import find_ticking_clocks
from mlrpca_cli.scene.views import Views
from mlrpca_cli.storage.model import MOST_BACKGROUNDS, load_arrays, load_model, save_model
from mlrpca_cli.usage.errors import MlrpcaError, UsageError


class BackgroundSubtractor:
    """Learn a fixed camera's background from some frames, and then mask any frame of that camera.

    Unlike OpenCV's subtractors it does not adapt in `apply`: whoever stops stays foreground. The
    illumination is fitted anew for each frame. Doubtful results give a `UserWarning`.

    Parameters
    ----------
    method : {"ml-ialm", "ialm", "fwt", "ml-fwt"}
        The solver.
    levels, mask_threshold, min_object, shadows, seed, threads
        As in `decompose`.

    Examples
    --------
    >>> subtractor = BackgroundSubtractor().fit(frames)  # doctest: +SKIP
    >>> mask = subtractor.apply(frame)  # doctest: +SKIP
    """

    def __init__(
        self,
        method: str = "ml-ialm",
        *,
        levels: int | None = None,
        mask_threshold: float | None = None,
        min_object: int | None = None,
        shadows: str = "auto",
        seed: int = 0,
        threads: int | None = None,
    ) -> None:
        self._settings = Settings(
            method=method,
            levels=levels,
            mask_threshold=mask_threshold,
            min_object=min_object,
            shadows=shadows,
            seed=seed,
            threads=threads,
        )
        self._views: list[StoredView] = []

    def fit(self, frames: ArrayLike | Iterable[np.ndarray] | PathName) -> Self:
        """Fit a model to each view in a sample of the frames, in lieu of any earlier one.

        Parameters
        ----------
        frames : array-like, iterable of ndarray, or path
            Frames × height × width, with or without a last axis of RGB, in order of time. They may
            show objects. NaN is a missing entry. A path is anything that `separate` reads.

        Returns
        -------
        BackgroundSubtractor
            This one.
        """
        footage = self._opened(frames)
        plan, views = draft(self._settings, footage.source.kind, footage.count), []
        indices = evenly_spaced(footage.count, PLATE.sample_frames)
        with Run(footage, plan) as run:
            sample = read_sample(footage, indices, None, np.empty, run.workers, silent)
            if sample is None:
                raise MlrpcaError(
                    f"under two frames of {footage.source.path} can be read; check it"
                )
            count, groups = sample.window.length, Views(sample.window, 1, run.workers).groups()
            scattered = len(groups) > MOST_BACKGROUNDS // 2 or 2 * sum(map(len, groups)) < count
            for group in groups[:MOST_BACKGROUNDS] or [np.arange(count)]:
                window, cells = sample.some(group)
                moves = motion(window, np.zeros(len(group)), run.workers) == "moving"
                if moves or (groups and scattered):
                    run.warnings.append(
                        "the camera moves, or the view keeps changing, so there is no one "
                        "background; `separate` follows that"
                    )
                clocks = find_ticking_clocks(window, footage.time) or None
                state = ViewState(
                    ViewSample(window, plan.solver, "drifting", overlays=clocks, cells=cells)
                )
                run.fit(state)
                views.append(StoredView.of(state))
        self._views = views
        for warning in dict.fromkeys([*footage.source.warnings, *run.warnings]):
            warnings.warn(warning, stacklevel=2)
        return self

    def apply(self, frame: ArrayLike) -> np.ndarray:
        """Mask a frame.

        Parameters
        ----------
        frame : array-like
            One frame with the size, channels and units of the fitted ones.

        Returns
        -------
        ndarray of uint8
            Height × width: 255 on the foreground, and 0 elsewhere.
        """
        picture, shape = as_array("the frame", frame), self._fitted()[0].shape
        if shape[2] == 3 and picture.shape == (*shape[:2], 4):  # as `fit` drops alpha
            picture = picture[..., :3]
        if picture.shape not in (shape, shape[: 2 + (shape[2] > 1)]):
            raise UsageError(
                f"the frame has the shape {picture.shape}, and the model's have {shape}; give one "
                "frame like those"
            )
        if picture.dtype.kind not in "buif" or np.isinf(picture).any():
            raise UsageError("the frame holds more than finite real numbers; mark holes by NaN")
        picture = np.ascontiguousarray(picture.reshape(shape))
        if picture.dtype != np.uint8:
            picture = picture.astype(np.float32)
        fits = [(*view.regress(picture), view) for view in self._views]
        coefficients, residual, view = min(fits, key=lambda fit: fit[1])
        mask, explained = view.mask(picture, coefficients, residual)
        if not explained:
            warnings.warn(
                "the model does not explain this frame, so its mask is doubtful; give it the "
                "fitted frames' units and order of colours, or fit anew if the view has changed",
                stacklevel=2,
            )
        return mask

    def save(self, path: PathName) -> None:
        """Write the model, which `load` and `--model` read.

        Parameters
        ----------
        path : str or path-like
            A file name that ends in ".npz". Any such file is replaced.
        """
        views, file = self._fitted(), Path(path)
        if file.suffix.lower() != ".npz":
            raise UsageError(f"--model would not know {file} for a model; end its name in .npz")
        scale, pictures = views[0].scale, [view.background for view in views]
        own = [view.arrays() for view in views] if all(view.calibrated for view in views) else []
        arrays = {f"view_{k}_{name}": x for k, one in enumerate(own) for name, x in one.items()}
        save_model(file, pictures, scale, arrays)

    @classmethod
    def load(cls, path: PathName) -> Self:
        """Read a model, with the mask options that it was saved with.

        Parameters
        ----------
        path : str or path-like
            A file from `save`, a model.npz from `--outputs model`, or a picture of the empty scene.
            The last two hold no noise, which is measured on the first frame that shows the scene.

        Returns
        -------
        BackgroundSubtractor
        """
        subtractor, file = cls(), Path(path)
        if file.suffix.lower() != ".npz":
            subtractor._views = [StoredView.of_picture(*_picture(file))]
            return subtractor
        pictures, scale = load_model(file)
        for k, picture in enumerate(pictures):
            view = StoredView.of_picture(picture, Tone(*scale))
            if arrays := load_arrays(file, f"view_{k}_", view.shapes()):
                view = view.restored(arrays, file)
            subtractor._views.append(view)
        subtractor._settings = subtractor._views[0].settings
        return subtractor

    def _opened(self, frames: ArrayLike | Iterable[np.ndarray] | PathName) -> Footage:
        if isinstance(frames, str | os.PathLike):
            footage = Footage.open(Path(frames), self._settings)
        else:
            array = as_array("the frames", _thinned(frames))
            one_picture = array.ndim == 3 and array.shape[2] in (3, 4)
            if one_picture or array.ndim < 3 or array.shape[3:] not in ((), (1,), (3,), (4,)):
                raise UsageError(
                    f"the frames have the shape {array.shape}; give frames x height x width, "
                    "with any colours last"
                )
            footage = Footage(as_source("the frames", array), self._settings)
        if footage.is_matrix:
            raise UsageError(f"{footage.source.path} is a matrix; give frames x height x width")
        return footage

    def _fitted(self) -> list[StoredView]:
        if not self._views:
            raise UsageError(
                "this BackgroundSubtractor has no model; use fit, or what load returns"
            )
        return self._views


def _thinned(frames: Any) -> Any:
    """Copies of an iterable's frames: all, or one to two samples' worth. An array is kept whole."""
    if hasattr(frames, "__array__") or not isinstance(frames, Iterable):
        return frames
    kept, step = list[Any](), 1
    for number, frame in enumerate(frames):
        if number % step == 0:
            kept.append(np.array(as_array("a frame", frame)))  # a reader may reuse its buffer
        if len(kept) > 2 * PLATE.sample_frames:
            kept, step = kept[::2], 2 * step
    return kept


def _picture(path: Path) -> tuple[np.ndarray, Tone]:
    """An unsigned picture of the empty scene, and its scale."""
    source = open_source(path)
    if source.count != 1 or source.dtype.kind != "u":
        raise MlrpcaError(f"{path} is not one 8- or 16-bit picture; give that, or a model.npz")
    ((_, picture),) = source.frames()
    return picture, Tone.full(picture.dtype)
