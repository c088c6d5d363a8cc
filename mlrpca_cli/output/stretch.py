"""What the earlier stages hand to this one."""

from typing import NamedTuple

from mlrpca_cli.background.segment import Segment
from mlrpca_cli.foreground.segmenter import Segmenter


class Stretch(NamedTuple):
    """What is to be written next."""

    segment: Segment
    segmenter: Segmenter | None
    begins_shot: bool
    quality: float | None
    """That of its masks, if there is anything to judge."""
