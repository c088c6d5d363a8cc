"""What `separate` says at its end, and the frames that its preview shows."""

import json
from pathlib import Path

import numpy as np
import pytest

from mlrpca_cli.output.highlights import of_events
from mlrpca_cli.output.preview import PreviewColumn
from tests.recordings import Recording
from tests.support import planted, saved


def ending(cli, array, *options):
    lines = cli.ok("separate", saved("a.npy", array), "-o", "out", *options).err.splitlines()
    return lines, json.loads(Path("out/report.json").read_text())


def test_a_run_ends_with_what_it_found_its_quality_and_what_to_open(cli):
    frames = Recording(1).visit(10, 30, pace=9).visit(70, 90, 60, pace=9).noisy().frames
    (*_, found, quality, first), report = ending(cli, frames, "--fps", 10)
    assert found.startswith("found 2 track(s) in 2 event(s) and 1 shot(s) from a fixed camera")
    assert f"{np.mean(np.load('out/mask.npy') > 0):.1%} of the pixels" in found
    assert f"mask quality {report['shots'][0]['quality']:.2f}" in quality
    assert first == f"open {Path('out/preview.png')} first"


@pytest.mark.parametrize(
    ("outputs", "found", "first"),
    [("mask", "found no foreground", "mask.npy"), ("sparse", "add mask", "report.json")],
)
def test_an_empty_scene_is_told_from_one_that_was_not_masked(cli, frames, outputs, found, first):
    lines, _ = ending(cli, frames[:1].repeat(12, axis=0), "--outputs", outputs)
    assert found in "\n".join(lines) and lines[-1] == f"open {Path('out', first)} first"


def test_a_matrix_has_its_share_of_outliers(cli):
    lines, _ = ending(cli, planted(130, 33, 2)[0])
    assert f"S non-zero in {np.mean(np.load('out/sparse.npy') != 0):.1%}" in "\n".join(lines)


@pytest.mark.parametrize("peak", [0, 40, 120, 239])
def test_the_preview_is_spread_over_a_long_event_and_has_its_best_moment(peak):
    blank = np.zeros((1, 1))
    numbers = range(5, 240, 10)
    moments = [PreviewColumn(n, *[blank] * 4, 1 / (1 + abs(n - peak - 0.5))) for n in numbers]
    shown = [moment.number for moment in of_events(moments, [range(240)])]
    assert len(shown) == 5 and min(abs(n - peak) for n in shown) <= 5
    assert np.diff([0, *shown, 240]).max() <= 240 / 3
