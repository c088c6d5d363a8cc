"""`separate`, as Python calls it."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from mlrpca_cli.api.arguments import ProgressCallback, as_progress, checking_names
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.jobs import separate as job
from mlrpca_cli.jobs.evaluate import stored_background, stored_masks
from mlrpca_cli.output.objects import stored_tracks
from mlrpca_cli.reports.files import REPORT, Json, load
from mlrpca_cli.storage.layout import result_name
from mlrpca_cli.usage.errors import MlrpcaError, UsageError

PathName = str | PathLike[str]


class Separation(dict[str, Any]):
    """The report of a result `folder`. Its mask, background and tracks are read on first use."""

    def __init__(self, report: Json, folder: Path) -> None:
        super().__init__(report)
        self.folder = folder.absolute()

    @cached_property
    def mask(self) -> np.ndarray:
        """Frames × height × width, true on the foreground."""
        with closing(stored_masks(self._unchanged(), self)) as masks:
            return np.array(list(masks))

    @cached_property
    def background(self) -> np.ndarray:
        """The clean plate in the input's units: height × width, and × 3 if it is in colour."""
        values = stored_background(self._unchanged(), self)
        return values[..., 0] if values.shape[2] == 1 else values

    @cached_property
    def tracks(self) -> dict[int, np.ndarray]:
        """By its number, each track's rows of objects.csv, as records with the numeric columns."""
        if "objects" not in self["outputs"]:
            raise MlrpcaError(
                f"{self.folder} has no objects.csv to read tracks from; add objects to the outputs"
            )
        return stored_tracks(self._unchanged() / self["outputs"]["objects"])

    def _unchanged(self) -> Path:
        if load(self.folder, REPORT)["fingerprint"] != self["fingerprint"]:
            raise MlrpcaError(
                f"{self.folder} now holds another result; give each run its own folder"
            )
        return self.folder


@checking_names
def separate(
    path: PathName | Sequence[PathName],
    output: PathName | None = None,
    *,
    overwrite: bool = False,
    scheduler: str | None = None,
    progress: ProgressCallback | None = None,
    method: str = "ml-ialm",
    levels: int | None = None,
    rank_guess: int = 1,
    lambda_: float | None = None,
    lambda_l: float | None = None,
    lambda_s: float | None = None,
    mu_growth: float | None = None,
    tol: float | None = None,
    max_iter: int = 1000,
    time_limit: float | None = None,
    dtype: str | None = None,
    seed: int = 0,
    coarse: str | None = None,
    fit_rows: int | None = None,
    refine: bool | None = None,
    camera: str = "auto",
    cuts: bool | None = None,
    fit_frames: int | None = None,
    model: PathName | None = None,
    empty: str | Sequence[str] | None = None,
    remove: str | Sequence[str] | None = None,
    segmenter: str = "builtin",
    segmenter_weights: PathName | None = None,
    mask_threshold: float | None = None,
    min_object: int | None = None,
    shadows: str = "auto",
    roi: PathName | None = None,
    min_event: int | str | None = None,
    event_gap: int | str | None = None,
    clip_margin: int | str | None = None,
    observed: PathName | None = None,
    sample_ratio: float | None = None,
    gray: bool = False,
    crop: str | Sequence[int] | None = None,
    resize: str | Sequence[int] | None = None,
    scale: float | None = None,
    start: int | str = 0,
    end: int | str | None = None,
    step: int = 1,
    fps: float | None = None,
    pattern: str | None = None,
    join: bool = False,
    order: str | None = None,
    channel: int | None = None,
    plane: int | None = None,
    skip_bad_frames: bool = False,
    variable: str | None = None,
    frame_axis: str | None = None,
    outputs: str | Sequence[str] | None = None,
    format: str | None = None,
    alpha: str = "hard",
    threads: int | None = None,
    memory_limit: int | str | None = None,
    window: int | None = None,
) -> Separation:
    """Do what `mlrpca separate` does, and print nothing.

    The parameters from `method` on are the command's flags, with underscores. See `mlrpca separate
    --help` for their units and their automatic values.

    Parameters
    ----------
    path : str, path-like, or a list of them
        A clip, or its parts with `join=True`.
    output : str or path-like, optional
        The result folder; by default `<input name>_mlrpca`.
    overwrite : bool
        Whether to replace an earlier result.
    scheduler : str, optional
        The address of a Dask scheduler, to spread a long clip's chunks over.
    progress : callable, optional
        Is called as `progress(stage, done, total)`, in frames or iterations. `total` is None where
        it is unknown. An exception from it stops the job.

    Returns
    -------
    Separation
        The report, with the result's `folder`, `mask`, `background` and `tracks`.

    Raises
    ------
    UsageError
        For a bad option.
    MlrpcaError
        For bad input. Files may raise `OSError` too.
    """
    given = locals()
    settings = Settings(**{item.name: given[item.name] for item in fields(Settings)})
    several = path if isinstance(path, Sequence) and not isinstance(path, str) else [path]
    if not several or not all(map(_is_path, several)):
        raise UsageError("separate takes a path or a list of paths; for an array, use decompose")
    if output is not None and not _is_path(output):
        raise UsageError(f"the output {output!r} is not a path; name a folder, or leave it out")
    paths = [Path(one) for one in several]
    folder = Path(result_name(paths[0]) if output is None else output)
    threads = cv2.getNumThreads()
    try:
        report = job.separate(paths, folder, settings, overwrite, as_progress(progress), scheduler)
        return Separation(report, folder)
    finally:
        cv2.setNumThreads(threads)


def _is_path(value: object) -> bool:
    return isinstance(value, PathLike) or (isinstance(value, str) and value != "")
