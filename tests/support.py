"""Inputs for tests, made without the code under test where that matters."""

import json
import subprocess
import sys
import time
from functools import lru_cache
from pathlib import Path

import cv2
import imageio_ffmpeg
import jsonschema
import numpy as np
import psutil
from PIL import Image

from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.readers.source import ReadOptions
from mlrpca_cli.reports.files import SCHEMA
from mlrpca_cli.synth.scenes import Scene
from mlrpca_cli.synth.settings import SynthSettings

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "mlrpca_cli"]
METHODS = ["ialm", "ml-ialm", "fwt", "ml-fwt"]
_SCHEMA = json.loads(SCHEMA.read_text())
_VALIDATOR = jsonschema.validators.validator_for(_SCHEMA)(_SCHEMA)


def planted(m, n, rank, corruption=0.05, seed=0, right=None):
    """D, L and S."""
    generator = np.random.default_rng(seed)
    right = generator.standard_normal((n, rank)) if right is None else right
    low_rank = generator.standard_normal((m, rank)) @ right.T
    errors = generator.uniform(-10, 10, (m, n)) * low_rank.std()
    sparse = errors * (generator.random((m, n)) < corruption)
    return low_rank + sparse, low_rank, sparse


def error(found, true):
    return np.linalg.norm(np.asarray(found, float) - true) / np.linalg.norm(true)


def noisy_frames(n=12, height=48, width=64, seed=0):
    """RGB frames, all different: a smooth picture whose channels differ, and a moving square."""
    generator = np.random.default_rng(seed)
    coarse = generator.uniform(0, 60, (4, 4, 3)) + np.array([150, 100, 40])
    frames = np.tile(cv2.resize(coarse, (width, height)), (n, 1, 1, 1))
    for t, frame in enumerate(frames):
        left = 4 * t % max(1, width - 12)
        frame[8:20, left : left + 12] = (20, 30, 220)
    return np.clip(frames + generator.normal(0, 1, frames.shape), 0, 255).round().astype(np.uint8)


def rendered(**options):
    """A synthetic scene's frames, labels and background."""
    return tuple(array.copy() for array in _rendered(**options))


@lru_cache(8)
def _rendered(**options):
    scene = Scene(SynthSettings(**{"size": (160, 120), "frames": 80, "seed": 1} | options))
    frames, labels = map(np.array, zip(*scene.frames(), strict=True))
    return frames, labels, scene.background()


def texture(height, width, seed=0):
    generator = np.random.default_rng(seed)
    layers = (
        cv2.GaussianBlur(generator.normal(0, s, (height, width)), (0, 0), s) for s in (1.5, 4)
    )
    return np.clip(128 + 90 * sum(layers), 0, 255).astype(np.uint8)[..., None]


def shots_of(report):
    return [(shot["start"], shot["end"], shot["camera"]) for shot in report["shots"]]


def f_measure(masks, labels):
    found, true = masks > 0, labels == 255
    return 2 * (found & true).sum() / (found.sum() + true.sum())


def masks_of(cli, frames, *options):
    report = cli.separate(saved("clip.npy", frames), "--outputs", "mask,background", *options)
    return np.load("out/mask.npy"), report


def plate_error(background):
    return np.abs(cv2.imread("out/background.png")[..., ::-1] - background.astype(float))


def ffmpeg(*arguments, data=None):
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y", *map(str, arguments)]
    return subprocess.run(command, input=data, capture_output=True, check=True).stdout


def write_video(path, frames, options="-c:v ffv1 -pix_fmt bgr0", fps=10):
    deep, colour = frames.dtype == np.uint16, frames.ndim == 4
    pixels = [["gray", "rgb24"], ["gray16le", "rgb48le"]][deep][colour]
    size = f"{frames.shape[2]}x{frames.shape[1]}"
    source = ["-f", "rawvideo", "-pix_fmt", pixels, "-s", size, "-r", fps, "-i", "-"]
    ffmpeg(*source, *options.split(), f"file:{path}", data=frames.tobytes())
    return Path(path)


def read_video(path):
    """RGB frames and their rate, by OpenCV."""
    capture = cv2.VideoCapture(str(path))
    frames = []
    while (frame := capture.read()[1]) is not None:
        frames.append(frame[..., ::-1])
    return np.array(frames), capture.get(cv2.CAP_PROP_FPS)


def write_folder(folder, frames, name="{}.png", **options):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for t, frame in enumerate(frames):
        Image.fromarray(frame).save(folder / name.format(t), **options)
    return folder


def read_folder(folder):
    pictures = [cv2.imread(str(p), cv2.IMREAD_UNCHANGED) for p in sorted(Path(folder).iterdir())]
    return np.array([p[..., ::-1] if p.ndim == 3 else p for p in pictures])


def saved(path, array):
    np.save(path, array)
    return Path(path)


def parts(folder="out"):
    return np.load(Path(folder) / "low_rank.npy"), np.load(Path(folder) / "sparse.npy")


def seen_by(cli, source, *arguments):
    """The frames that a job really worked on, as L + S, and its report."""
    exact = ["--format", "npy", "--outputs", "low_rank,sparse", "--no-refine", "--tol", "1e-7"]
    report = cli.separate(source, *exact, *arguments)
    return sum(parts()), report


def frames_of(path, **reading):
    """What the reader gives, without a solve."""
    return np.array(
        [frame for _, frame in open_source(Path(path), ReadOptions(**reading)).frames()]
    )


def exactly(cli, source, frames, *options):
    seen, report = seen_by(cli, source, *options)
    assert seen.shape == frames.shape and np.array_equal(seen.round(), frames)
    return report


def validated(report):
    _VALIDATOR.validate(report)
    return report


def contents(folder):
    files = sorted(path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def wait_for(condition, seconds=120):
    """The condition's first true value. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


ENDLESS = ["--method", "fwt", "--tol", "1e-300", "--lambda-l", "1e-6", "--max-iter", "100000000"]
"""Options under which a noisy clip's solve goes on until it is stopped."""
