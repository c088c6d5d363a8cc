"""Write synthetic data and its ground truth where `batch` and `compare` look for it."""

import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from mlrpca_cli.errors import MlrpcaError, UsageError
from mlrpca_cli.media import sinks
from mlrpca_cli.media.layout import TRUTH_SUFFIX
from mlrpca_cli.media.source import check_size
from mlrpca_cli.options import declared, flag
from mlrpca_cli.pipeline.progress import Progress, silent
from mlrpca_cli.synth.matrices import planted_matrix
from mlrpca_cli.synth.scenes import Scene
from mlrpca_cli.synth.settings import MATRIX, SCENE, SynthSettings

_CAMERA = ("-c:v", "libx264", "-preset", "medium", "-crf", "18")
_FORMATS = {".mp4": "mp4", ".mkv": "mkv", ".npy": "npy", "": "png"}
_OURS = ("input", "groundtruth", "masks.mkv", "background.png", "low_rank.npy", "sparse.npy")
_MARK = ".mlrpca-synth"


def synthesise(
    path: Path, settings: SynthSettings, overwrite: bool = False, progress: Progress = silent
) -> Path:
    """Write `path`, a file or a CDnet-style scene folder. Returns the folder of its truth."""
    format = _FORMATS.get(path.suffix.lower())
    kind = settings.kind or ("matrix" if format == "npy" else "scene")
    if format is None or (kind == "matrix" and format != "npy"):
        wanted = "an .npy file" if kind == "matrix" else "an .mp4, .mkv or .npy file, or a folder"
        raise UsageError(f"a {kind} cannot be written to {path}; give -o {wanted}")
    for name, default, declaration in declared(settings):
        foreign = declaration.group == (SCENE if kind == "matrix" else MATRIX)
        if foreign and getattr(settings, name) != default:
            raise UsageError(f"{flag(name)} does not apply to a {kind}; drop it, or change --kind")
    check_size(path, *settings.size[::-1])

    truth = path if format == "png" else path.with_name(path.stem + TRUTH_SUFFIX)
    taken = [place for place in (path, truth) if place.is_file() or any(place.glob("*"))]
    if taken and not (truth / _MARK).exists():
        raise MlrpcaError(f"{taken[0]} exists and was not made by synth; choose another -o")
    if taken and not overwrite:
        raise MlrpcaError(f"{taken[0]} exists; add --overwrite, or choose another -o")

    path.absolute().parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".mlrpca-", dir=path.absolute().parent) as name:
        staging = Path(name)
        data = staging / sinks.sink_name("input", format)
        if kind == "matrix":
            for file, array in zip((data.name, *_OURS[-2:]), planted_matrix(settings), strict=True):
                np.save(staging / file, array)
        else:
            _write_scene(settings, format, data, progress)
        truth.mkdir(exist_ok=True)
        (truth / _MARK).write_text("mlrpca synth made this folder, and may overwrite it.\n")
        for old in (truth / file for file in _OURS):
            shutil.rmtree(old) if old.is_dir() else old.unlink(missing_ok=True)
        if format != "png":
            data.replace(path)
        for made in staging.iterdir():
            made.replace(truth / made.name)
    return truth


def _write_scene(settings: SynthSettings, format: str, data: Path, progress: Progress) -> None:
    scene, (width, height), depth = Scene(settings), settings.size, np.dtype(np.uint8)
    if format == "mp4" and (width % 2 or height % 2):
        raise UsageError("H.264 needs even sides; change --size, or write an .mkv")
    colour, plain = (sinks.Stream((height, width, channels), depth) for channels in (3, 1))
    with ExitStack() as stack:
        clip = stack.enter_context(
            sinks.Mp4(data, colour, _CAMERA)
            if format == "mp4"
            else sinks.open_sink(data, format, colour)
        )
        name, kind = ("groundtruth", "png") if format == "png" else ("masks.mkv", "mkv")
        masks = stack.enter_context(sinks.open_sink(data.with_name(name), kind, plain))
        for done, (frame, labels) in enumerate(scene.frames(), start=1):
            clip.write(clip.prepare(frame))
            masks.write(masks.prepare(labels))
            progress("writing", done, settings.frames)
        clip.finish()
        masks.finish()
    data.with_name("background.png").write_bytes(sinks.encoded(scene.background()))
