"""Write synthetic data and its ground truth where `batch` and `compare` look for it."""

import json
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from mlrpca_cli.config.progress import Progress, silent
from mlrpca_cli.readers.source import check_size
from mlrpca_cli.storage.folder import lock, write_atomically
from mlrpca_cli.storage.layout import TRUTH_SUFFIX, fitted
from mlrpca_cli.synth.matrices import planted_matrix
from mlrpca_cli.synth.scenes import Scene
from mlrpca_cli.synth.settings import MATRIX, SCENE, SynthSettings
from mlrpca_cli.usage.errors import MlrpcaError, UsageError
from mlrpca_cli.usage.options import declared, flag
from mlrpca_cli.writers.encoders import Mp4
from mlrpca_cli.writers.files import encoded
from mlrpca_cli.writers.formats import open_sink, sink_name
from mlrpca_cli.writers.sink import Stream

_CAMERA = {"preset": "medium", "crf": "18"}
_FORMATS = {".mp4": "mp4", ".mkv": "mkv", ".npy": "npy", "": "png"}
_MANIFEST = ".mlrpca-synth"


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

    truth = path if format == "png" else path.with_name(fitted(path.stem, TRUTH_SUFFIX))
    old = _earlier(path, truth)
    if old and not overwrite:
        raise MlrpcaError(f"{path} exists; add --overwrite, or choose another -o")
    with lock(truth), tempfile.TemporaryDirectory(prefix=".mlrpca-", dir=truth) as name:
        staging = Path(name)
        data = staging / sink_name("input", format)
        if kind == "matrix":
            files = data, staging / "low_rank.npy", staging / "sparse.npy"
            for file, array in zip(files, planted_matrix(settings), strict=True):
                np.save(file, array)
        else:
            _write_scene(settings, format, data, progress)
        targets = {
            made: path if made == data else truth / made.relative_to(staging)
            for made in sorted(staging.rglob("*"))
            if made.is_file()
        }
        sizes = {_key(target, truth): made.stat().st_size for made, target in targets.items()}
        for target in set(targets.values()) - set(old):
            if target.exists():
                raise MlrpcaError(f"{target} exists and was not made by synth; choose another -o")
        for made, target in targets.items():
            target.parent.mkdir(exist_ok=True)
            made.replace(target)
        for stale in set(old) - set(targets.values()):
            stale.unlink()
        write_atomically(truth / _MANIFEST, json.dumps(sizes, indent=0) + "\n")
    return truth


def _earlier(path: Path, truth: Path) -> list[Path]:
    """The files that synth made for this very path, and that are still as it left them."""
    try:
        sizes = dict(json.loads((truth / _MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        sizes = {}
    files = [file for file in (path, *truth.rglob("*")) if file.is_file()]
    ours = [file for file in files if sizes.get(_key(file, truth)) == file.stat().st_size]
    if path.is_file() and path not in ours:
        raise MlrpcaError(f"{path} exists and was not made by synth; choose another -o")
    if files and (not sizes or (path != truth and _key(path, truth) not in sizes)):
        raise MlrpcaError(f"{truth} holds other files than this path's truth; choose another -o")
    return ours


def _key(file: Path, truth: Path) -> str:
    return Path(os.path.relpath(file, truth)).as_posix()


def _write_scene(settings: SynthSettings, format: str, data: Path, progress: Progress) -> None:
    scene, (width, height), depth = Scene(settings), settings.size, np.dtype(np.uint8)
    if format == "mp4" and (width % 2 or height % 2):
        raise UsageError("H.264 needs even sides; change --size, or write an .mkv")
    colour, grey = (Stream((height, width, channels), depth) for channels in (3, 1))
    with ExitStack() as stack:
        clip = stack.enter_context(
            Mp4(data, colour, _CAMERA) if format == "mp4" else open_sink(data, format, colour)
        )
        name, kind = ("groundtruth", "png") if format == "png" else ("masks.mkv", "mkv")
        masks = stack.enter_context(open_sink(data.with_name(name), kind, grey))
        for done, (frame, labels) in enumerate(scene.frames(), start=1):
            clip.add(frame)
            masks.add(labels)
            progress("writing", done, settings.frames)
        clip.finish()
        masks.finish()
    data.with_name("background.png").write_bytes(encoded(scene.background()))
