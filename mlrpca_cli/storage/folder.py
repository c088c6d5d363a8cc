"""A result folder that is replaced atomically.

Files are written to a hidden folder inside it and moved out by renaming at the end. The index, a
JSON file that lists the others under "outputs", is removed first and added last, so a folder that
has an index is complete. If the process is killed between those renames, the next run to open the
folder restores the earlier result.
"""

import csv
import errno
import json
import os
import shutil
from collections.abc import Callable, Collection, Iterable
from contextlib import ExitStack, nullcontext, suppress
from itertools import count
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, SoftFileLock, Timeout

from mlrpca_cli.storage.layout import CLIPS, EVENTS, EVENTS_CSV, fitted, frame_name, is_frame
from mlrpca_cli.usage.errors import MlrpcaError

_STAGING, _ASIDE, _LOCK, _JOURNAL = ".mlrpca-partial", ".mlrpca-previous", ".mlrpca-lock", ".moves"
_MARKER = ".mlrpca-busy"
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL, 524)
"""Errors that mean no `flock` support.

524 is the kernel's ENOTSUPP, which some file systems leak.
"""


class Busy(MlrpcaError):
    """Another run holds the folder's lock."""


def lock(folder: Path) -> ExitStack:
    """Create `folder` and keep other runs out of it. Folders left empty are removed again."""
    with ExitStack() as stack:
        if folder.exists() and not folder.is_dir():
            raise MlrpcaError(f"{folder} is a file; give -o a folder")
        if not folder.exists():
            folder.mkdir(parents=True, exist_ok=True)
            stack.callback(_attempt, folder.rmdir)
        try:
            _acquire(folder / _LOCK, stack)
        except Timeout:
            marker = folder / _MARKER
            raise Busy(
                f"another run is writing to {folder}; wait for it, or choose another -o"
                + (f" (if none is, delete {marker})" if marker.exists() else "")
            ) from None
        return stack.pop_all()


def _acquire(path: Path, stack: ExitStack) -> None:
    """Some cluster file systems have no `flock`. There the lock is a file that names its process,
    which the next run on the same machine clears if that process has died."""
    try:
        stack.enter_context(FileLock(path, timeout=0, fallback_to_soft=False))
        stack.callback(_attempt, path.unlink)
    except (OSError, NotImplementedError) as error:
        if getattr(error, "errno", errno.ENOSYS) not in _NO_FLOCK:
            raise
        _attempt(path.unlink)
        stack.enter_context(SoftFileLock(path.with_name(_MARKER), timeout=0.3))


class ResultFolder:
    """Write `names` into `staging`, then `commit`. Anything else in the folder is left alone."""

    def __init__(
        self, path: Path, index: str, names: Iterable[str], inputs: Iterable[Path], overwrite: bool
    ) -> None:
        self.path, self.staging = path, path / _STAGING
        self._index, self._names = index, list(names)
        self._inputs, self._overwrite = [source.resolve() for source in inputs], overwrite

    def __enter__(self) -> Self:
        if self.path.resolve() in self._inputs:
            raise MlrpcaError(f"{self.path} is the input; choose another -o")
        with lock(self.path) as stack:
            self._recover()
            self._check()
            stack.callback(self._recover)
            self.staging.mkdir()
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def commit(self, index_text: str, names: Iterable[str] | None = None) -> None:
        """Replace the earlier result with the staged files. `names` overrides the initial list."""
        self._names = self._names if names is None else list(names)
        (self.staging / self._index).write_text(index_text, encoding="utf-8")
        for entry in [*self.staging.rglob("*"), self.staging]:
            flush(entry)
        old, extent = self._check()
        aside = self.path / _ASIDE
        aside.mkdir()
        journal = {"new": self._names, **extent}
        write_atomically(aside / _JOURNAL, json.dumps(journal))
        for name in old:
            (self.path / name).rename(aside / name)
        for name in [*self._names, self._index]:
            if (self.path / name).is_dir():  # holds nothing of ours, as `_check` has seen
                (self.path / name).rename(aside / name)
            if name == self._index:
                flush(self.path)  # so that a power cut cannot leave the index without the rest
            (self.staging / name).rename(self.path / name)
        flush(self.path)

    def _check(self) -> tuple[list[str], dict[str, Any]]:
        """Refuse to overwrite inputs or foreign files, and describe the earlier result.

        Returns its entries (index first), and a dict with its last frame's name and its event
        files.
        """
        old, extent = self._earlier()
        if old and not self._overwrite:
            raise MlrpcaError(
                f"{self.path} already holds a result; add --overwrite, or choose another -o"
            )
        for name in {self._index, *self._names, *old}:
            target = self.path / name
            if any(source.is_relative_to(self.path.resolve() / name) for source in self._inputs):
                raise MlrpcaError(f"{target} is an input and would be replaced; choose another -o")
            if name in old or not os.path.lexists(target):
                continue
            usable = target.is_dir() and "." not in name  # a folder of the user's, without frames
            if not usable or any(entry.name[:6].isdigit() for entry in target.iterdir()):
                raise MlrpcaError(
                    f"{target} is in the way and is not part of a result; move it, "
                    "or choose another -o"
                )
        return old, extent

    def _earlier(self) -> tuple[list[str], dict[str, Any]]:
        try:
            index = json.loads((self.path / self._index).read_bytes())
            names, _ = set(index["outputs"].values()), index["schema_version"]
            suffix = f".{index.get('parameters', {}).get('format')}"
            last = frame_name(index["input"]["frames"] - 1, suffix)
            extent = {"last": last, "event_files": self._event_files(index)}
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return [], {"last": ""}
        # Going by the folder's own listing means that an edited index cannot reach outside it.
        present = [entry.name for entry in self.path.iterdir() if entry.name in names]
        return [self._index, *(name for name in present if name != self._index)], extent

    def _event_files(self, index: dict[str, Any]) -> list[str]:
        """List the earlier result's event files.

        A 1.2.0 report lacks them, so they are inferred.
        """
        if "event_files" in index:
            return list(map(str, index["event_files"]))
        numbers = range(1, len(index.get("events", ())) + 1)
        files = [f"{EVENTS}/{frame_name(number, '.jpg')}" for number in numbers]
        if EVENTS_CSV in index["outputs"].values():
            with suppress(OSError, KeyError, csv.Error):
                lines = (self.path / EVENTS_CSV).read_text("utf-8-sig", "replace").splitlines()
                files += [row["clip"] for row in csv.DictReader(lines)]
        return files

    def _recover(self) -> None:
        """Finish or undo a commit, whichever it had come to, and clear the hidden folders."""
        aside = self.path / _ASIDE
        if (aside / _JOURNAL).exists():
            journal = json.loads((aside / _JOURNAL).read_bytes())
            moved = [entry for entry in aside.iterdir() if entry.name != _JOURNAL]
            if (self.staging / self._index).exists():
                for name in journal["new"]:
                    if not (self.staging / name).exists():
                        (self.path / name).rename(self.staging / name)
                for entry in sorted(moved, key=lambda entry: entry.name == self._index):
                    entry.rename(self.path / entry.name)
            else:
                for entry in moved:
                    self._rescue(entry, journal["last"], set(journal.get("event_files", ())))
            (aside / _JOURNAL).unlink()
        for hidden in (aside, self.staging):
            shutil.rmtree(hidden, ignore_errors=True)

    def _rescue(self, old: Path, last: str, event_files: Collection[str]) -> None:
        """Move back whatever the user had added to a folder that was replaced. Where a new file
        has taken its name, it gets `.kept` after that."""
        if not old.is_dir() or old.is_symlink():
            return
        for entry in old.iterdir():
            if old.name in (EVENTS, CLIPS):
                ours = f"{old.name}/{entry.name}" in event_files
            else:
                ours = is_frame(entry.name, last)
            if entry.is_dir() or not ours:
                (folder := self.path / old.name).mkdir(exist_ok=True)
                names = (folder / fitted(entry.name, ".kept" * k) for k in count())
                entry.rename(next(name for name in names if not os.path.lexists(name)))


def write_atomically(path: Path, text: str) -> None:
    """Write UTF-8 text to a temporary file, sync it, and rename it over `path`."""
    partial = path.with_name(fitted(f".{path.name}", f".{os.getpid()}.partial"))
    try:
        partial.write_bytes(text.encode())
        flush(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Sync a file or folder to disk with fsync. Not every system supports that for folders."""
    folder = path.is_dir()
    with suppress(OSError) if folder else nullcontext():
        descriptor = os.open(path, os.O_RDONLY if folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _attempt(action: Callable[[], object]) -> None:
    with suppress(OSError):
        action()
