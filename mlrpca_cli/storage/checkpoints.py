"""The finished ranges of a long clip, kept in the result folder until the result is whole."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, Self

from mlrpca_cli.storage.folder import flush

_FOLDER, _UNFINISHED = ".mlrpca-ranges", ".partial"


class Checkpoints(NamedTuple):
    """Whoever holds the result folder's lock may `open` them. Any process may then add to them."""

    path: Path

    @classmethod
    @contextmanager
    def open(cls, result: Path, fingerprint: str | None) -> Iterator[Self]:
        """Those of another input or other settings go, and so do these unless the block fails.
        Without a fingerprint, none can be of use again."""
        root = result.absolute() / _FOLDER
        own = cls(root / (fingerprint or uuid.uuid4().hex)[:32])
        for stale in [*root.glob("*"), *own.path.glob(f"*{_UNFINISHED}")]:
            if stale != own.path:
                shutil.rmtree(stale, ignore_errors=True)
        try:
            yield own
            fingerprint = None
        finally:
            if not (fingerprint and any(own.path.glob("*[0-9]"))):
                shutil.rmtree(root, ignore_errors=True)

    def folder(self, places: range) -> Path:
        """It exists only once the range is finished."""
        return self.path / f"{places.start:09d}-{places.stop:09d}"

    @contextmanager
    def writing(self, places: range) -> Iterator[Path]:
        """A folder that becomes the range's if the block succeeds."""
        work = self.path / f"{uuid.uuid4().hex}{_UNFINISHED}"
        work.mkdir(parents=True)
        try:
            yield work
            for entry in [*work.rglob("*"), work]:
                flush(entry)
            if not self.folder(places).exists():  # a worker that was taken for dead may be first
                work.rename(self.folder(places))
            flush(self.path)
        finally:
            shutil.rmtree(work, ignore_errors=True)
