"""The finished chunks of a long clip, kept in the result folder until the result is complete."""

import shutil
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, Self

from mlrpca_cli.storage.folder import flush

_FOLDER, _UNFINISHED, _CHECKSUM = ".mlrpca-ranges", ".partial", ".checksum"

_LAYOUT = 1
"""Seeds the checksums. Raise it when a chunk's files change, and older chunks are done again."""


class Checkpoints(NamedTuple):
    """A folder of finished chunks.

    Only the holder of the result folder's lock may `open` it; any process may then add chunks.
    """

    path: Path

    @classmethod
    @contextmanager
    def open(cls, result: Path, fingerprint: str | None) -> Iterator[Self]:
        """Open the checkpoints for `fingerprint`, deleting damaged ones and those of other runs.

        They are deleted on exit too, unless the block fails. Without a fingerprint they cannot be
        reused, and are always deleted.
        """
        root = result.absolute() / _FOLDER
        own = cls(root / (fingerprint or uuid.uuid4().hex)[:32])
        for other in set(root.glob("*")) - {own.path}:
            shutil.rmtree(other, ignore_errors=True)
        for damaged in [folder for folder in own.path.glob("*") if not _is_intact(folder)]:
            if damaged.is_dir():  # a worker of a killed run may still write in an unfinished one
                shutil.rmtree(damaged, ignore_errors=damaged.suffix == _UNFINISHED)
            else:
                damaged.unlink()
        try:
            yield own
            fingerprint = None
        finally:
            if not (fingerprint and any(own.path.glob("*[0-9]"))):
                shutil.rmtree(root, ignore_errors=True)

    def folder(self, chunk: range) -> Path:
        """Return a chunk's folder, which exists only once the chunk is finished."""
        return self.path / f"{chunk.start:09d}-{chunk.stop:09d}"

    @contextmanager
    def writing(self, chunk: range) -> Iterator[Path]:
        """Yield a temporary folder that becomes the chunk's folder if the block succeeds."""
        work = self.path / f"{uuid.uuid4().hex}{_UNFINISHED}"
        work.mkdir(parents=True)
        try:
            yield work
            (work / _CHECKSUM).write_bytes(_checksum(work, self.folder(chunk).name))
            for entry in [*work.rglob("*"), work]:
                flush(entry)
            if not self.folder(chunk).exists():  # a worker that was taken for dead may be first
                work.rename(self.folder(chunk))
            flush(self.path)
        finally:
            shutil.rmtree(work, ignore_errors=True)


def _is_intact(folder: Path) -> bool:
    with suppress(OSError):
        return (folder / _CHECKSUM).read_bytes() == _checksum(folder, folder.name)
    return False


def _checksum(folder: Path, name: str) -> bytes:
    """A CRC of a chunk's name, and of the names, sizes and contents of its files."""
    crc = zlib.crc32(name.encode(), _LAYOUT)
    for path in sorted(path for path in folder.rglob("[!.]*") if path.is_file()):
        facts = path.relative_to(folder).as_posix(), path.stat().st_size
        crc = zlib.crc32(ascii(facts).encode(), crc)
        with path.open("rb") as file:
            while piece := file.read(1 << 20):
                crc = zlib.crc32(piece, crc)
    return b"%08x\n" % crc
