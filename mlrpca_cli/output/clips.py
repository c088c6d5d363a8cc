"""A clip of each event: copied out of the input where that can be done, and otherwise encoded."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlrpca_cli.config.progress import Progress
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.imaging.pictures import resized
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.output.streams import profile_of
from mlrpca_cli.readers.source import Clip, Excerpt, Source
from mlrpca_cli.storage.layout import frame_name
from mlrpca_cli.writers.formats import H264_MOST_SIDE, open_sink
from mlrpca_cli.writers.sink import Stream


def write_clips(
    spans: Sequence[range],
    whole: Footage,
    tone: Tone,
    folder: Path,
    threads: int,
    progress: Progress,
) -> tuple[list[Clip | None], list[int]]:
    """Write a clip of each span of the input's frames.

    Returns each span's clip, or None if none of its frames can be read; and the indices of the
    clips that have no sound.
    """
    stems = [folder / frame_name(number, "") for number in range(1, len(spans) + 1)]
    files: dict[int, Clip] = {}
    silent: dict[int, Path] = {}

    def tell() -> None:
        progress("cutting", min(len(files) + len(silent), len(spans)), len(spans))

    def cut(wanted: Iterable[int]) -> None:
        """Copy out these spans, in one pass over each part of the input."""
        parts: dict[Source, dict[int, Excerpt]] = defaultdict(dict)
        for k in wanted:
            part, frames = whole.source.locate(spans[k])
            parts[part][k] = Excerpt(frames, stems[k], silent.get(k))
        for part, own in parts.items():
            made = zip(own, part.cut(list(own.values()), tell), strict=True)
            files.update((k, file) for k, file in made if file)

    cut(range(len(spans)))
    for k, (span, stem) in enumerate(zip(spans, stems, strict=True)):
        file = stem.with_suffix(".silent.mp4")
        if k not in files and _encode(whole, span, tone, file, threads, tell):
            silent[k] = file
    cut(silent)
    mute = [k for k in silent if k not in files]
    files |= {k: Clip(silent.pop(k).rename(stems[k].with_suffix(".mp4"))) for k in mute}
    for file in silent.values():
        file.unlink()
    return [files.get(k) for k in range(len(spans))], mute


def _encode(
    whole: Footage, span: range, tone: Tone, path: Path, threads: int, tell: Callable[[], None]
) -> bool:
    """Encode a span as a silent MP4. Returns False, and leaves no file, if it has no frame."""
    source, written = whole.source, False
    shrink = -(-max(whole.shape[:2]) // H264_MOST_SIDE)
    size = -(-whole.shape[0] // shrink), -(-whole.shape[1] // shrink)
    shape, aspect = (*size, whole.shape[2]), source.pixel_aspect
    stream = Stream(
        shape, np.dtype(np.uint8), whole.fps, aspect, threads, source.colour, whole.uneven
    )
    stream = replace(stream, profile=profile_of(whole))
    with (
        open_sink(path, "mp4", stream) as sink,
        closing(whole.part(span).frames(threads)) as frames,
    ):
        for values, _, number in frames:
            (prepared,), written = sink.prepare(resized(tone.picture(values), size)[None]), True
            sink.write(prepared, whole.period(number, span.start))
            tell()
        if written:
            sink.finish()
    if not written:
        path.unlink(missing_ok=True)
    return written
