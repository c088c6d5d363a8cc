"""The events do not hang on the frames' size, rate, colour or mirroring."""

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mlrpca_cli import separate
from tests.recordings import Recording

VARIANTS = st.fixed_dictionaries(
    {
        "scale": st.sampled_from([1, 0.75, 0.5]),
        "step": st.sampled_from([1, 2]),
        "gray": st.booleans(),
        "mirrored": st.booleans(),
    }
)


def hall(seed):
    """Light from a door swells in one corner and stays. Later somebody crosses."""
    recording = Recording(0.7, seed, size=(176, 104))
    y, x = np.indices((104, 176))
    glow = np.exp(-((x - 150) ** 2 + (y - 30) ** 2) / 30**2)[..., None]
    recording.changed(lambda frame, t: frame * (0.6 + 0.5 * glow * np.clip((t - 12) / 14, 0, 1)))
    return recording.visit(50, 74, colour=(250, 235, 200), pace=12).noisy().frames


@settings(max_examples=8)
@given(st.integers(1, 4), VARIANTS)
@example(1, {"scale": 0.5, "step": 2, "gray": True, "mirrored": True})
def test_only_the_visit_is_an_event(seed, variant):
    options = dict(variant)
    np.save("in.npy", hall(seed)[:, :, :: -1 if options.pop("mirrored") else 1])
    fps = 12 / options["step"]
    report = separate("in.npy", "out", overwrite=True, outputs="objects", fps=fps, **options)
    (event,) = report["events"]
    assert abs(event["start"] - 50) <= 2 and abs(event["end"] - 74) <= 2
