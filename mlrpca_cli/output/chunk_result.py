"""The record that one chunk of a clip leaves in its folder, beside its output files."""

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.output.preview import PreviewColumn
from mlrpca_cli.output.stills import Shot
from mlrpca_cli.output.totals import ChunkTotals

_FACTS, _MOMENTS = "range.json", "moments.npz"


@dataclass
class ChunkResult:
    """What joining and the report need to know of one processed chunk."""

    totals: ChunkTotals
    set_aside: dict[str, int]
    """For each reason, the number of frames from whose masks something was left out."""
    masked: int
    """The number of foreground pixels in all its masks."""
    shots: list[Shot]
    continues: bool
    """Whether its first shot continues the last of the chunk before."""
    clocks: list[list[int]]
    """The left, top, width and height of each burnt-in clock, in the input's pixels."""
    scales: list[Tone]
    """`Scales.shown` and `Scales.lossless`."""
    source_frames: int
    source_warnings: list[str]
    skipped: list[int]
    laps: dict[str, float]
    spilled: bool
    scores: list[tuple[int, float]] = field(default_factory=list)
    """The number and `Sighting.score` of each photo in a series."""
    moments: list[PreviewColumn] = field(default_factory=list)
    """Candidate columns of the preview. `load` leaves them on disk; see `stored_moments`."""

    def tone(self, footage: Footage) -> Tone:
        """The scale of its 8-bit pictures."""
        shown, lossless = self.scales
        return lossless if footage.source.graded else shown

    def save(self, folder: Path) -> None:
        """Write the moments to `folder` as .npz, and everything else as JSON."""
        arrays = {
            f"{k}_{name}": x
            for k, one in enumerate(self.moments)
            for name, x in one._asdict().items()
        }
        np.savez_compressed(folder / _MOMENTS, **arrays)
        (folder / _FACTS).write_text(json.dumps(asdict(replace(self, moments=[]))), "ascii")

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read what `save` wrote, without the moments."""
        facts = json.loads((folder / _FACTS).read_bytes())
        facts["totals"] = ChunkTotals(**facts["totals"])
        facts["shots"] = [Shot(**shot) for shot in facts["shots"]]
        facts["scales"] = list(map(Tone._make, facts["scales"]))
        return cls(**facts)


def stored_moments(folder: Path) -> list[PreviewColumn]:
    """Read the preview's candidate columns that `ChunkResult.save` wrote."""
    with np.load(folder / _MOMENTS, allow_pickle=False) as arrays:
        count = len(arrays) // len(PreviewColumn._fields)
        return [
            PreviewColumn._make(arrays[f"{k}_{name}"] for name in PreviewColumn._fields)
            for k in range(count)
        ]
