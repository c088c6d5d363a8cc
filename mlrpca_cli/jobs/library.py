"""`separate`, as Python calls it."""

from collections.abc import Collection, Sequence
from contextlib import closing
from dataclasses import fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from mlrpca_cli.config.settings import Settings
from mlrpca_cli.jobs import separate as job
from mlrpca_cli.jobs.evaluate import stored_background, stored_masks
from mlrpca_cli.output.objects import stored_tracks
from mlrpca_cli.reports.files import REPORT, Json, load
from mlrpca_cli.storage.layout import result_name
from mlrpca_cli.usage.errors import MlrpcaError, UsageError
from mlrpca_cli.usage.options import suggestion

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
            raise MlrpcaError(f"{self.folder} has no tracks; add objects to the outputs")
        return stored_tracks(self._unchanged() / self["outputs"]["objects"])

    def _unchanged(self) -> Path:
        if load(self.folder, REPORT)["fingerprint"] != self["fingerprint"]:
            raise MlrpcaError(
                f"{self.folder} now holds another result; give each run its own folder"
            )
        return self.folder


def separate(
    path: PathName | Sequence[PathName],
    output: PathName | None = None,
    *,
    overwrite: bool = False,
    scheduler: str | None = None,
    **options: Any,
) -> Separation:
    """Do what `mlrpca separate` does, and print nothing.

    `path` is a clip, or a list of parts with `join=True`. The result folder `output` defaults to
    `<input name>_mlrpca`. The options are the command's but `--config`, with underscores.

    Raises `UsageError` for a bad option, `MlrpcaError` for bad input, and `OSError` as files do.
    """
    check_names("separate", options, [item.name for item in fields(Settings)])
    several = path if isinstance(path, Sequence) and not isinstance(path, str) else [path]
    if not several or not all(map(_is_path, several)):
        raise UsageError("separate takes a path or a list of paths; for an array, use decompose")
    if output is not None and not _is_path(output):
        raise UsageError(f"the output {output!r} is not a path; name a folder, or leave it out")
    paths = [Path(one) for one in several]
    folder = Path(result_name(paths[0]) if output is None else output)
    threads = cv2.getNumThreads()
    try:
        return Separation(
            job.separate(paths, folder, Settings(**options), overwrite, scheduler=scheduler), folder
        )
    finally:
        cv2.setNumThreads(threads)


def _is_path(value: object) -> bool:
    return isinstance(value, PathLike) or (isinstance(value, str) and value != "")


def check_names(function: str, given: Collection[str], known: list[str]) -> None:
    for name in set(given).difference(known):
        hint = suggestion(name, known, f"choose from {', '.join(known)}")
        raise UsageError(f"{function} has no option '{name}'; {hint}")
