"""Tell whether a result was made from this input, with these settings, by this version."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mlrpca_cli.config.settings import Settings
from mlrpca_cli.readers.formats import format_of
from mlrpca_cli.readers.opening import open_inputs
from mlrpca_cli.readers.source import ReadOptions
from mlrpca_cli.storage.layout import IMAGE_SUFFIXES, frames_folder, visible_files
from mlrpca_cli.usage.spelling import legible, respelled
from mlrpca_cli.version import __version__


def fingerprint(
    paths: Sequence[Path], settings: Settings, parts: Sequence[Path] | None = None
) -> str:
    """Return a SHA-256 of the version, the settings and the input files' names, sizes and mtimes.

    File contents are not hashed. `parts` is the open source's `parts`; without it, a stack is
    opened to find them.
    """
    asked = replace(
        settings, threads=None, memory_limit=None, observed=None, roi=None, model=None
    ).parameters()
    mask_reading = ReadOptions(memory_limit=settings.memory_limit)
    masks = {name: _stamps([path], mask_reading) for name, path in settings.files.items()}
    reading = ReadOptions(*(getattr(settings, name) for name in ReadOptions._fields))
    facts = respelled([__version__, asked, _stamps(paths, reading, parts), masks], legible)
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def _stamps(
    paths: Sequence[Path], reading: ReadOptions, parts: Sequence[Path] | None = None
) -> list[tuple[str, int, int]]:
    files = [file for path in paths for file in _files(path, reading.join)]
    # A frame of a folder is only ever its own first page.
    stacks = files if reading.join else paths
    if any(format_of(file) in ("hdf5", "tiff") for file in stacks):
        known = {file.resolve() for file in (*paths, *map(frames_folder, paths), *files)}
        parts = open_inputs(paths, reading).parts if parts is None else parts
        files += [part for part in parts if part.resolve() not in known]
    stats = ((file.name, file.stat()) for file in files if file.exists())
    return [(name, stat.st_size, stat.st_mtime_ns) for name, stat in stats]


def _files(path: Path, join: bool) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = visible_files(frames_folder(path))
    frames = [file for file in files if file.suffix.lower() in IMAGE_SUFFIXES]
    return frames if len(frames) > 1 and not join else files  # a lone picture is a thumbnail
