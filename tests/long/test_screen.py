"""What a model's screen lets through, and how that is segmented."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from mlrpca_cli.background.extension import Fit
from mlrpca_cli.background.screen import Screen
from mlrpca_cli.imaging.tone import Tone
from tests.recordings import Recording
from tests.support import f_measure, saved

MASKS = "--fit-frames", 24, "--outputs", "mask", "--format", "npy"


@given(st.integers(0, 10**6), st.sampled_from([1, 3]), st.sampled_from([0, 0.01, 0.3]))
def test_the_flags_are_those_of_each_frame_s_own_l_however_the_light_flickers(
    seed, channels, flicker
):
    random, shape = np.random.default_rng(seed), (6, 5, 37, channels)
    pictures = np.array([random.uniform(20, 240, shape[1:]), random.normal(0, 60, shape[1:])])
    amounts = random.normal((1, 0), flicker, (6, 2)).clip((0.5, -1), 2)
    low_rank = np.tensordot(amounts, pictures, 1).clip(0, 255)
    cells = (low_rank + random.normal(0, 2.5, shape)).round().clip(0, 255).astype(np.uint8)
    cells[1:, 0] = cells[0, 0]  # these stay as they were, though the light changes
    gates = np.where(random.random(shape[1:3]) < 0.1, np.inf, random.uniform(5, 9, shape[1:3]))
    fit = Fit(amounts.astype(np.float32), np.zeros((6, 0), bool))
    model = SimpleNamespace(
        window=SimpleNamespace(scales=SimpleNamespace(shown=Tone(0, 255))),
        basis=SimpleNamespace(cells=pictures.reshape(2, -1).astype(np.float32)),
        stationary_objects=[],
        cells=cells,
        known=fit,
        invalid=np.zeros(6, bool),
    )
    red, green, blue = np.moveaxis(np.broadcast_to(cells - low_rank, (*shape[:3], 3)), 3, 0)
    luma = 0.299 * red + 0.587 * green + 0.114 * blue
    change = np.linalg.norm([luma, 0.713 * (red - luma), 0.564 * (blue - luma)], axis=0)
    beyond = change / np.sqrt(amounts[:, :1, None].clip(0.25, 1)) - gates
    shares, flags = Screen(model, gates)(cells, fit)
    clear = np.abs(beyond) > 1e-3
    assert np.array_equal(flags[clear], beyond[clear] > 0)
    assert np.allclose(shares, flags.sum(axis=(1, 2)) / np.isfinite(gates).sum())


def test_a_box_far_from_the_corner_keeps_to_the_region_and_its_position(cli):
    recording = Recording(1, size=(320, 160)).visit(40, 90, top=100)
    region = np.full((160, 320), 255, np.uint8)
    region[:, 200:230] = region[118:] = 0
    Image.fromarray(region).save("roi.png")
    cli.separate(saved("a.npy", recording.frames), *MASKS, "--roi", "roi.png")
    masks = np.load("out/mask.npy") > 0
    assert not masks[:, region == 0].any()
    assert f_measure(masks, recording.truth * region) > 0.95


@pytest.mark.parametrize("smeared", [False, True])
def test_only_whole_rows_are_a_smear(cli, smeared):
    """Either way, only some cells of a row differ, and these have lost all detail."""
    blocks = np.random.default_rng(0).integers(60, 200, (12, 80), np.uint8)
    frames = np.tile(blocks.repeat(8, 0).repeat(8, 1), (120, 1, 1))
    if smeared:
        frames[:, :, :256] = frames[:, :, 416:] = frames[50:56, 48:] = 128
    else:
        frames[50:56, 48:, 8:136] = 230
    report = cli.separate(saved("a.npy", frames), *MASKS)
    assert report["extended_frames"] == 120
    assert report["set_aside"]["smeared_frames"] == 6 * smeared
    assert np.load("out/mask.npy")[50:56, 56:, 16:128].mean() / 255 == pytest.approx(1 - smeared)
