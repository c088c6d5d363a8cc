"""A result appears whole or not at all, and nothing of the user's is lost."""

import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import av
import psutil
import pytest

from mlrpca_cli.storage.folder import ResultFolder, lock
from mlrpca_cli.writers.encoders import Mp4
from tests.support import (
    COMMAND,
    ENDLESS,
    contents,
    noisy_frames,
    saved,
    wait_for,
    write_folder,
    write_video,
)

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture
def earlier(cli, frames):
    """The files of a result in `out`."""
    cli.separate(write_video("a.mkv", frames))
    return contents("out")


def visible(folder):
    return {name: data for name, data in contents(folder).items() if not name.startswith(".")}


def test_a_result_needs_overwrite(cli, earlier):
    assert "--overwrite" in cli.refuses("separate", "a.mkv", "-o", "out")
    assert contents("out") == earlier


def test_overwrite_replaces_only_our_files(cli, frames):
    source = saved("a.npy", frames)
    cli.separate(source, "--format", "png")
    theirs = {"notes.txt": b"1", "mask/000000.tiff": b"2", "sparse/sub/x": b"3"}
    Path("out/sparse/sub").mkdir()
    for name, data in theirs.items():
        Path("out", name).write_bytes(data)
    cli.separate(source, "--format", "png", "--end", 3, "--outputs", "mask")
    ours = {"report.json", "mask/000000.png", "mask/000001.png", "mask/000002.png"}
    assert contents("out").keys() == ours | theirs.keys()
    cli.separate(source, "--outputs", "low_rank")
    cli.separate(source, "--format", "tiff", "--outputs", "sparse", "--end", 2)
    assert theirs.items() <= contents("out").items() and len(contents("out")) == 6


@pytest.mark.parametrize("name", ["background.png", "report.json"])
def test_a_stranger_s_file_of_the_same_name_is_kept(cli, frames, name):
    Path("out").mkdir()
    Path("out", name).write_text("{}")
    assert name in cli.refuses("separate", saved("a.npy", frames), "-o", "out", "--overwrite")
    assert contents("out") == {name: b"{}"}


def test_an_edited_report_cannot_delete_outside_its_folder(cli, earlier):
    report = Path("out/report.json")
    report.write_text(report.read_text().replace('"preview.png"', '"../a.mkv"'))
    cli.separate("a.mkv", "--outputs", "mask")
    assert Path("a.mkv").exists()


def test_the_input_is_never_replaced(cli, earlier, frames):
    for options in ([], ["--outputs", "preview"]):
        line = cli.refuses("separate", "out/sparse.mp4", "-o", "out", "--overwrite", *options)
        assert "is an input" in line and contents("out") == earlier
    assert "is the input" in cli.refuses("separate", write_folder("f", frames), "-o", "f")


def test_two_runs_do_not_mix(cli, earlier):
    with lock(Path("out")):
        assert "another run" in cli.refuses("separate", "a.mkv", "-o", "out", "--overwrite")
    assert contents("out") == earlier


def _busy_run():
    """A run that has its three encoders going and will not finish."""
    write_video("b.mkv", noisy_frames(60))
    arguments = ["separate", "b.mkv", "-o", "out", "--overwrite", *ENDLESS]
    process = psutil.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True)
    wait_for(Path("out/.mlrpca-partial/mask.mp4").exists)
    return process


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_leaves_the_earlier_result(cli, earlier, name):
    if name == "SIGINT":  # a test runner in the background has it ignored, and passes that on
        signal.signal(signal.SIGINT, signal.default_int_handler)
    process = _busy_run()
    process.send_signal(getattr(signal, name))
    said = process.communicate(timeout=60)[1]
    assert visible("out") == earlier
    if name != "SIGKILL":
        assert process.returncode == 128 + getattr(signal, name)
        assert len(said.splitlines()) == 1 and contents("out") == earlier
    cli.separate("a.mkv")
    assert contents("out").keys() == earlier.keys()


def test_a_failing_encoder(cli, earlier, monkeypatch):
    def fail(*_):
        raise av.error.ExternalError(0, "Generic error in an external library")

    monkeypatch.setattr(Mp4, "_frame", fail)
    assert "encoder failed" in cli.refuses("separate", "a.mkv", "-o", "out", "--overwrite")
    assert contents("out") == earlier


@posix
@pytest.mark.parametrize("format", ["npy", "mkv"])
def test_running_out_of_room_while_writing(cli, earlier, format):
    import resource

    write_video("b.mkv", noisy_frames(200))
    cli.separate("b.mkv", "--format", format, into="warm")  # the kernels' cache needs room too
    done = subprocess.run(
        [*COMMAND, "separate", "b.mkv", "-o", "out", "--overwrite", "--format", format],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
        capture_output=True,
        text=True,
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and "space" in line
    assert contents("out") == earlier


class _Killed(BaseException):
    pass


def test_a_kill_between_any_two_renames_is_repaired_by_the_next_run(cli, earlier, monkeypatch):
    names, rename = ["low_rank.mp4", "mask.npy"], Path.rename

    def enter(path):
        return ResultFolder(Path(path), "report.json", names, [], overwrite=True)

    for allowed in itertools.count():
        calls = itertools.count()

        def mortal(source, target, allowed=allowed, calls=calls):
            if next(calls) == allowed:
                shutil.copytree("out", f"frozen{allowed}")  # the folder as a kill would leave it
                raise _Killed
            return rename(source, target)

        try:
            with enter("out") as folder, monkeypatch.context() as patch:
                for name in names:
                    (folder.staging / name).write_text("new")
                patch.setattr(Path, "rename", mortal)
                folder.commit("{}")
            break
        except _Killed:
            assert contents("out") == earlier
        frozen = f"frozen{allowed}"
        assert "report.json" not in os.listdir(frozen) or visible(frozen) == earlier
        with enter(frozen):
            pass
        assert contents(frozen) == earlier
    assert allowed == 9 and contents("out").keys() == {"report.json", *names}


@posix
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_runs_are_kept_apart_without_flock(cli, earlier, monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", unsupported)
    with lock(Path("out")):
        assert "another run" in cli.refuses("separate", "a.mkv", "-o", "out", "--overwrite")
    cli.separate("a.mkv")
    assert contents("out").keys() == earlier.keys()


@posix
def test_every_frame_is_on_the_disk_before_the_report_appears(cli, frames, monkeypatch):
    flushed = set()

    def note(descriptor):
        if not Path("out/report.json").exists():
            flushed.add(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(os, "fsync", note)
    cli.separate(saved("a.npy", frames), "--format", "png")
    assert {path.stat().st_ino for path in Path("out").rglob("*")} <= flushed
