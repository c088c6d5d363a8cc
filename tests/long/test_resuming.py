"""A run that is stopped goes on where it was."""

import os
import subprocess
from pathlib import Path

import pytest

from mlrpca_cli.jobs import chunks
from tests.recordings import Recording, events_of
from tests.support import COMMAND, contents, wait_for

OPTIONS = ["--fit-frames", "16", "--outputs", "objects,mask,background,preview", "-o", "out"]


@pytest.fixture
def begun(monkeypatch):
    """The first frames of the chunks that this process works on. `fail_at` makes one fail."""

    class Begun(list):
        fail_at = None

    def process_chunk(clip, plan, chunk, *rest, real=chunks.process_chunk):
        if chunk.start == starts.fail_at:
            raise OSError(28, "No space left on device")
        starts.append(chunk.start)
        return real(clip, plan, chunk, *rest)

    starts = Begun()
    monkeypatch.setattr(chunks, "process_chunk", process_chunk)
    return starts


def without_report(folder):
    return contents(folder) | {"report.json": None}


def test_a_killed_run_does_only_what_is_left_and_gives_the_same_files(cli, begun):
    clip = Recording(13, size=(64, 48)).visit(580, 620, 10).visit(1400, 1440, 10).write()
    with subprocess.Popen([*COMMAND, "scan", clip, *OPTIONS]) as process:
        wait_for(lambda: any(Path("out").glob(".mlrpca-ranges/*/000000000-*")))
        process.kill()
    assert not [name for name in os.listdir("out") if not name.startswith(".")]
    assert "no report.json" in cli.refuses("evaluate", "out", "--masks", "none")
    report = cli.json("scan", clip, *OPTIONS)
    assert 0 not in begun and events_of(report) == [(580, 620), (1400, 1440)]
    whole = cli.json("scan", clip, *OPTIONS, "-o", "whole")
    assert without_report("out") == without_report("whole")
    assert all(report[key] == whole[key] for key in ("objective", "shots", "active_share"))


@pytest.mark.parametrize("change", ["nothing", "setting", "input"])
def test_a_changed_input_or_setting_starts_afresh(cli, begun, short_ranges, change):
    clip = Recording(0.7, size=(64, 48)).visit(10, 60, 10).write()
    begun.fail_at = 40
    assert "no room" in cli.refuses("scan", clip, *OPTIONS)
    begun.fail_at = None
    if change == "input":
        Recording(0.7, size=(64, 48)).visit(20, 70, 10).write()
    report = cli.json("scan", clip, *OPTIONS, *["--min-object", 5] * (change == "setting"))
    assert begun == [0] * (1 + (change != "nothing")) + [40]
    assert events_of(report) == [(20, 70) if change == "input" else (10, 60)]
    assert not [name for name in os.listdir("out") if name.startswith(".")]


def flipped(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 4
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("name", "harm"),
    [
        ("regions.bin", lambda path: path.write_bytes(b"")),
        ("range.json", lambda path: os.truncate(path, 100)),
        ("mask.mp4", flipped),
        ("moments.npz", Path.unlink),
        (".checksum", Path.unlink),
    ],
)
def test_a_range_that_is_no_longer_as_it_was_stored_is_done_again(
    cli, begun, short_ranges, name, harm
):
    clip = Recording(1, size=(64, 48)).visit(10, 60, 10).write()
    begun.fail_at = 80
    assert "no room" in cli.refuses("scan", clip, *OPTIONS)
    begun.fail_at = None
    harm(next(Path("out").glob(f".mlrpca-ranges/*/000000040-*/{name}")))
    report = cli.json("scan", clip, *OPTIONS)
    assert begun == [0, 40, 40, 80] and events_of(report) == [(10, 60)]
