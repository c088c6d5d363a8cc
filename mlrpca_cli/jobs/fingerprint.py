"""Tell whether a result was made from this input, with these settings, by this version."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mlrpca_cli.pipeline.settings import Settings
from mlrpca_cli.storage.layout import IMAGE_SUFFIXES, frames_folder, visible_files
from mlrpca_cli.version import __version__


def fingerprint(paths: Sequence[Path], settings: Settings) -> str:
    """Files are known by name, size and time of change, which costs no reading."""
    asked = replace(settings, threads=None, memory_limit=None, observed=None, roi=None).parameters()
    masks = {name: _files(path) for name, path in settings.files.items()}
    files = [file for path in paths for file in _files(path, settings.join)]
    facts = json.dumps([__version__, asked, files, masks], sort_keys=True)
    return hashlib.sha256(facts.encode()).hexdigest()


def _files(path: Path, join: bool = False) -> list[tuple[str, int, int]]:
    files = [path]
    if path.is_dir():
        files = visible_files(frames_folder(path))
        frames = [file for file in files if file.suffix.lower() in IMAGE_SUFFIXES]
        files = frames if frames and not join else files
    stats = ((file.name, file.stat()) for file in files if file.exists())
    return [(name, stat.st_size, stat.st_mtime_ns) for name, stat in stats]
