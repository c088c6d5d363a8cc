"""What the earlier stages hand to this one."""

from typing import NamedTuple

from mlrpca_cli.pipeline.masks.mask import Masker
from mlrpca_cli.pipeline.solve.segment import Segment


class Stretch(NamedTuple):
    """What is to be written next."""

    segment: Segment
    masker: Masker | None
    begins_shot: bool
    quality: float | None
    """That of its masks, if there is anything to judge."""
