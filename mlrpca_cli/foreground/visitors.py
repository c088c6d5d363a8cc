"""Keep the masks of a series of photos to the visitors that their timeline shows."""

from collections.abc import Iterable, Sequence

import numpy as np

from mlrpca_cli.background.photos.parameters import TIMELINE
from mlrpca_cli.background.photos.visitors import Sighting
from mlrpca_cli.foreground.segmenter import Masks
from mlrpca_cli.imaging.runs import FRAME, Runs


def of_visitors(masks: Masks, sightings: Sequence[Sighting], min_object: int | None) -> Masks:
    """Keep the regions that are sighted, and add what the segmenter passed over: specks, and in a
    photo that would have no mask, whatever was sighted. Those need `min_object` pixels."""
    found, seen = masks.objects, _stacked(one.pixels for one in sightings)
    mask = found.only(found.counts(seen) >= TIMELINE.min_sighted * found.areas)

    def apart(pixels: Runs) -> Runs:
        each = pixels.regions()
        return each.only((each.counts(mask) == 0) & (each.areas >= (min_object or 0)))

    mask |= apart(_stacked(one.specks for one in sightings))
    mask |= apart(seen.within(mask.areas(len(sightings)) == 0))
    found = mask.regions()
    return masks._replace(objects=found, outlined=np.ones(len(found.areas), bool))


def _stacked(frames: Iterable[Runs]) -> Runs:
    return Runs(np.concatenate([one.edges + j * FRAME for j, one in enumerate(frames)]))
