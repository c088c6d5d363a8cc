"""`batch` on this machine."""

import csv
import json
import os
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile
from astropy.io import fits

from mlrpca_cli.batch import run as batch_run
from mlrpca_cli.batch.discovery import find_clips
from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.readers.source import ReadOptions
from mlrpca_cli.reports import summary
from mlrpca_cli.reports.spreadsheet import as_csv
from mlrpca_cli.storage.folder import write_atomically
from tests.support import (
    COMMAND,
    ENDLESS,
    contents,
    gone,
    noisy_frames,
    saved,
    wait_for,
    write_folder,
    write_video,
)


def plan(cli, *arguments):
    clips = cli.json("batch", *arguments, "-o", "out", "--dry-run")["clips"]
    return {clip["clip"]: clip["action"] for clip in clips}


def rows(folder="out"):
    return {
        row["clip"]: row for row in json.loads(Path(folder, "summary.json").read_text())["clips"]
    }


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(b"x")


def test_a_data_set_tree_is_mirrored(cli):
    for scene in ("set/day/road", "set/night/road"):
        touch(*(f"{scene}/{part}/{k}.png" for part in ("input", "groundtruth") for k in (1, 2)))
        touch(f"{scene}/ROI.bmp", f"{scene}/ROI.jpg")
    touch("set/faces/B01/a.pgm", "set/faces/B01/b.pgm", "set/faces/B01/x.info", "set/logo.png")
    touch("set/v/a.mp4", "set/v/a.avi", "set/v/b.MOV", "set/v/._b.MOV", "set/v/b_truth/masks.mkv")
    touch("set/old/sparse.mp4", "set/notes.txt", "set/v/report.json")
    Path("set/old/report.json").write_text('{"schema_version": 1, "outputs": {}}')
    Path("set/v/loop").symlink_to(Path("set").absolute())
    assert list(plan(cli, "set")) == [
        "day/road",
        "faces/B01",
        "night/road",
        "v/a.avi",
        "v/a.mp4",
        "v/b",
    ]
    assert list(plan(cli, "set/*/road/input")) == ["day/road", "night/road"]
    assert list(plan(cli, "set/day/road", "set/day/road/input")) == ["road"]
    assert list(plan(cli, "set/v/*.mp4")) == ["a"]
    assert not Path("out").exists()


def test_names_never_collide(cli):
    touch("x/Clip.mp4", "x/clip.avi", "x/a.mp4", "x/a/b.mp4", "x/summary.json.mp4", "x/[1].mp4")
    names = list(plan(cli, "x"))
    assert len({name.lower() for name in names} - {"summary.json", "a"}) == 6
    assert list(plan(cli, "x/[1].mp4")) == ["[1]"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_a_list_as_windows_saves_it(cli, encoding):
    touch("data/café 1.mp4", "data/sub/b.mp4", "data/sub/c.mp4", "data/unlisted.mp4")
    lines = ["# clips", "", ' "café 1.mp4" ', "sub\\b.mp4\t", "data/sub/c*"]
    Path("data/list.txt").write_bytes("\r\n".join(lines).encode(encoding))
    assert list(plan(cli, "--from-list", "data/list.txt")) == ["café 1", "sub/b", "sub/c"]


def test_a_list_finds_accents_however_they_are_composed(cli):
    touch("caf\u00e9.mp4", "the\u0301.mp4")
    Path("list.txt").write_text("cafe\u0301.mp4\nth\u00e9.mp4", "utf-8")
    clips = cli.json("batch", "--from-list", "list.txt", "-o", "out", "--dry-run")["clips"]
    assert [Path(clip["input"]).exists() for clip in clips] == [True, True]


def test_a_list_in_a_legacy_code_page_is_not_guessed(cli):
    Path("list.txt").write_bytes("a.mp4\ncafé.mp4".encode("cp1252"))
    assert "line 2" in cli.refuses("batch", "--from-list", "list.txt", "-o", "out", status=2)


def test_bad_clips_fail_alone_and_a_rerun_does_only_what_is_needed(cli, frames):
    touch("in/broken.mp4")
    write_video("in/video.mkv", frames)
    write_folder("in/frames", frames)
    saved("in/array.npy", frames)
    outcome = cli("batch", "in", "in/absent.mp4", "-o", "out", "--jobs", 2, "--pattern", "*.png")
    assert outcome.status == 1 and "broken.mp4 is not a video" in outcome.err
    statuses = {name: row["status"] for name, row in rows().items()}
    assert statuses == dict.fromkeys(["array", "frames", "video"], "done") | dict.fromkeys(
        ["broken", "absent"], "failed"
    )
    assert "does not exist" in rows()["absent"]["error"]
    assert rows()["video"]["objective"] == cli.separate("in/video.mkv", into="alone")["objective"]

    same = ["in", "--pattern", "*.png"]
    assert plan(cli, *same, "--threads", 1) == {
        "array": "skip",
        "broken": "run",
        "frames": "skip",
        "video": "skip",
    }
    assert set(plan(cli, *same, "--levels", 2).values()) == {"run"}
    assert set(plan(cli, *same, "--overwrite").values()) == {"run"}

    before = contents("out/video")
    write_video("in/broken.mp4", frames, "")
    write_folder("in/frames", frames[::-1])
    Path("out/array/sparse.npy").unlink()
    assert cli.json("batch", *same, "-o", "out")["counts"] == {"done": 3, "skipped": 1, "failed": 0}
    assert contents("out/video") == before and rows()["video"]["rank"] >= 1


def test_ground_truth_beside_the_input_is_scored(cli):
    for path in ("in/scene", "in/clip.mkv"):
        cli.ok("synth", "-o", path, "--size", "160x120", "--frames", 40)
    printed = cli.ok("batch", "in", "-o", "out", "--jobs", 1).err.splitlines()
    keys = "precision", "recall", "f_measure", "age"
    assert [line.split() for line in printed[-4:-1]] == [
        ["clip", "precision", "recall", "F", "AGE"],
        *([name, *(f"{row[key]:.4g}" for key in keys)] for name, row in rows().items()),
    ]
    alone = cli.json("evaluate", "out/scene", "--masks", "in/scene/groundtruth")
    assert rows()["scene"]["f_measure"] == rows()["clip"]["f_measure"] == alone["f_measure"] > 0.8
    with Path("out/summary.csv").open(newline="") as file:
        table = list(csv.DictReader(file))
    assert [(row["clip"], float(row["age"])) for row in table] == [
        (k, v["age"]) for k, v in rows().items()
    ]


@pytest.mark.parametrize(
    "name", ["=1+1", "+x", "-x", "@x", " =x", "007", "1e5", "2024-01-02", "mar 1", "TRUE"]
)
def test_names_stay_text_in_a_spreadsheet(name):
    text = as_csv(summary.COLUMNS, [summary.row(name, 'a,"b"\n=c', "done", rank=3)])
    (row,) = csv.DictReader(text.splitlines())
    assert (row["clip"], row["input"], row["rank"]) == ("'" + name, 'a,"b"\\n=c', "3")


@pytest.mark.parametrize("separator", ",;|\t: ")
@pytest.mark.parametrize("formula", ["=1+1", '"=1+1"', " @SUM(1)", "+1+1"])
def test_no_separator_lays_a_formula_bare(separator, formula):
    name = f"a{separator}{formula}"
    text = as_csv(
        summary.COLUMNS, [summary.row(name, name, "failed", error=name, warnings=[name, name])]
    )
    header, line = text.splitlines()
    assert header == ",".join(summary.COLUMNS)
    assert [cell for cell in line.split(separator) if cell.lstrip('" ')[:1] in set("=+@")] == []
    (row,) = csv.DictReader([header, line])
    assert row["status"] == "failed" and row["clip"] == row["input"] == row["error"]
    assert row["clip"].replace("'", "") == name.replace("\t", "\\t")


def test_a_name_with_a_semicolon_is_quoted():
    line = as_csv(summary.COLUMNS, [summary.row("a;=1+1", "a;b", "done", rank=3)]).splitlines()[1]
    assert line.startswith('"a;\'=1+1",done,,,3,') and ',"a;b",' in line


@pytest.fixture
def here(monkeypatch):
    """Batches run in this process, which saves starting a worker."""
    monkeypatch.setattr(batch_run, "run_locally", lambda tasks, _: (task.run() for task in tasks))


def test_a_stopped_batch_keeps_the_earlier_summary_and_check_knows_it(
    cli, frames, here, monkeypatch
):
    def stopped(tasks, _):
        yield tasks[0].run()
        raise KeyboardInterrupt

    batch = ["batch", saved("a.npy", frames), saved("b.npy", frames), "-o", "out"]
    cli.ok(*batch)
    before = {name: data for name, data in contents("out").items() if "/" not in name}
    Path("old.json").write_bytes(before["summary.json"])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(batch_run, "run_locally", stopped)
        cli(*batch, "--overwrite")
    assert len(before) == 3 and before.items() <= contents("out").items()
    for new in ("out", "out/summary.json"):
        outcome = cli("check", new, "--against", "old.json", "--junit", "j.xml")
        assert outcome.status == 1 and "2 checked, 1 regressed" in outcome.out
        assert "REGRESSED  a  result" in outcome.out
        assert "run the batch again" in Path("j.xml").read_text()
    assert "baseline is older" in cli.ok("check", "old.json", "--against", "out").err
    assert cli.json(*batch)["counts"]["skipped"] == 2
    assert not cli.ok("check", "out", "--against", "old.json").err


@pytest.mark.parametrize("stem", ["x" * 250, "a" + "語" * 83], ids=["ascii", "three bytes"])
def test_names_as_long_as_names_can_be(cli, here, stem):
    small = ["--size", "64x48", "--frames", 12]
    for end in "12":
        cli.ok("synth", "-o", f"in/{stem}{end}.mkv", *small)
    summarised = cli.json("batch", "in", "-o", "out", "--outputs", "background")["clips"]
    assert [row["clip"] for row in summarised] == [stem + "1", stem + "2"]
    assert all(row["age"] is not None for row in summarised)
    for end in "12":
        cli.ok("separate", f"in/{stem}{end}.mkv", "--outputs", "background")
    folders = [path.name for path in Path().glob("*_mlrpca")]
    assert len(folders) == 2 and all(n.isprintable() and n[:70] == stem[:70] for n in folders)
    write_atomically(Path(stem + "1.csv"), "whole")
    assert Path(stem + "1.csv").read_text() == "whole"


def test_long_names_that_collide_still_fit(cli):
    touch(f"in/{'x' * 251}.mp4", f"in/{'X' * 251}.mp4")
    names = plan(cli, "in")
    assert len({name.lower() for name in names}) == len(os.listdir("in"))
    assert max(map(len, names)) == 255


def test_names_in_a_list_and_a_config_are_found_under_any_locale(cli, frames):
    write_video("café 語.mkv", frames)
    write_folder("zoné", 0 * frames[:1] + 255)
    Path("list.txt").write_text("café 語.mkv\ncafé*.mkv", "utf-8")
    Path("c.toml").write_text('roi = "zoné/0.png"\noutput = "résultats"', "utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [*COMMAND, "batch", "--from-list", "list.txt", "--config", "c.toml"]
    done = subprocess.run(command, env=os.environ | ascii_only, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert len(rows("résultats")) == 1 and Path("résultats/café 語/report.json").exists()
    (row,) = json.loads(Path("résultats/summary.json").read_text())["clips"]
    assert (row["clip"], row["input"]) == ("café 語", "café 語.mkv")
    for name in ("summary.csv", "index.html"):
        text = Path("résultats", name).read_text("utf-8")
        assert "café 語.mkv" in text and "udc" not in text
    assert cli.json(*command[len(COMMAND) :])["counts"]["skipped"] == 1
    Path("résultats/café 語/mask.mp4").unlink()
    done = subprocess.run(command, env=os.environ | ascii_only, capture_output=True)
    assert b"1 done" in done.stderr


@pytest.mark.parametrize(
    ("options", "file"),
    [
        ("--outputs events,clips", "clips/000001.mp4"),
        ("--outputs mask --format png", "mask/000003.png"),
    ],
)
def test_a_result_is_skipped_for_as_long_as_it_has_all_its_files(cli, frames, options, file):
    arguments = write_video("a.mp4", frames, "-c:v libx264 -g 4"), *options.split()
    cli.ok("batch", *arguments, "-o", "out")
    assert plan(cli, *arguments) == {"a": "skip"}
    Path("out/a", file).write_bytes(b"")
    assert plan(cli, *arguments) == {"a": "run"}
    Path("out/a", file).rename(Path("out/a", file).with_name("mine"))
    assert plan(cli, *arguments) == {"a": "run"}


def _start_slow_batch():
    """Only the first clip is hard enough never to finish."""
    Path("in").mkdir()
    write_video("in/a.mkv", noisy_frames(60))
    write_video("in/b.mkv", 0 * noisy_frames(5))
    command = [*COMMAND, "batch", "in", "-o", "out", "--jobs", "1", *ENDLESS]
    batch = psutil.Popen(command, stderr=subprocess.PIPE)
    wait_for(Path("out/a/.mlrpca-partial/mask.mp4").exists)
    (worker,) = (p for p in batch.children() if "spawn_main" in " ".join(p.cmdline()))
    return batch, worker


def test_a_killed_worker_fails_its_clip_alone(cli):
    batch, worker = _start_slow_batch()
    worker.kill()
    batch.communicate(timeout=120)
    assert batch.returncode == 1
    assert "worker process died" in rows()["a"]["error"] and rows()["b"]["status"] == "done"
    assert not Path("out/a/report.json").exists()


@pytest.mark.parametrize("how", ["terminate", "kill"])
def test_stopping_a_batch_stops_its_workers(cli, how):
    batch, worker = _start_slow_batch()
    getattr(batch, how)()
    batch.communicate(timeout=120)
    wait_for(lambda: gone(worker))
    assert not any(name for name in contents("out") if not name.startswith("."))


def test_a_stranger_s_summary_is_kept(cli):
    touch("a.mp4", "out/summary.csv")
    assert "summary.csv" in cli.refuses("batch", "a.mp4", "-o", "out")
    assert os.listdir("out") == ["summary.csv"]


def test_a_batch_writes_over_neither_a_scene_nor_another_input_s_result(cli, frames):
    write_folder("d/scene/input", frames)
    cli.separate(saved("clip.npy", frames), into="d/clip")
    before = contents("d/clip")
    assert cli("batch", "d/scene", write_video("d/clip.mkv", frames), "-o", "d").status == 1
    assert "own folder" in rows("d")["scene"]["error"] and os.listdir("d/scene") == ["input"]
    assert "clip.npy" in rows("d")["clip"]["error"] and contents("d/clip") == before


def test_every_readable_file_is_found_and_the_rest_are_counted(cli, frames):
    Path("in").mkdir()
    write_video("in/a.264", frames, "-c:v libx264 -f h264")
    write_video("in/b.export", frames, "-c:v wmv2 -f asf")
    tifffile.imwrite("in/c.btf", frames, bigtiff=True)
    Path("in/notes.txt").write_text("no clip")
    Path("in/noise.bin").write_bytes(np.random.default_rng(0).bytes(50_000))
    planned = cli.ok("batch", "in", "-o", "out", "--dry-run", "--json")
    assert [one["clip"] for one in json.loads(planned.out)["clips"]] == ["a", "b", "c"]
    assert "passed over 2 file(s)" in planned.err and "notes.txt" in planned.err


@pytest.mark.parametrize("join", [False, True])
def test_a_stray_file_does_not_hide_a_folder_s_footage(cli, frames, join):
    write_folder("in/frames", frames)
    np.save("in/frames/poses.npy", np.ones((12, 6)))
    for folder in ("in/sky", "in/stacks"):
        write_folder(folder, frames[:1], "AVG.tif" if "stacks" in folder else "preview.jpg")
    for t, frame in enumerate(frames):
        fits.writeto(f"in/sky/{t}.fits", frame[..., 0])
    for name in ("one", "two"):
        tifffile.imwrite(f"in/stacks/{name}.tif", frames)
    clips = dict(find_clips(["in"], Path("out"), join).clips)
    stacks = {"stacks"} if join else {"stacks/one", "stacks/two"}
    assert set(clips) == {"frames", "frames/poses", "sky", *stacks}
    assert all(
        open_source(clips[name], ReadOptions(join=join)).count == 12 for name in ("frames", "sky")
    )


def test_a_list_s_folder_is_not_a_pattern(cli):
    touch("a.mp4", "set [2024]/a.mp4", "set [2024]/b.mp4", "set 2/c.mp4")
    Path("set [2024]/list.txt").write_text("*.mp4")
    plan = cli.json("batch", "--from-list", "set [2024]/list.txt", "-o", "out", "--dry-run")
    assert [one["input"] for one in plan["clips"]] == ["set [2024]/a.mp4", "set [2024]/b.mp4"]


def test_no_name_escapes_the_result_folder(cli):
    names = ["...mp4", "..mp4", ".mlrpca-lock.mp4"]
    touch(*names)
    plan = cli.json("batch", *names, "-o", "out", "--dry-run")
    folders = {Path("out", one["clip"]).resolve() for one in plan["clips"]}
    assert len(folders) == 3 and {folder.parent for folder in folders} == {Path("out").resolve()}
    assert not any(folder.name.startswith(".mlrpca-") for folder in folders)


def test_stacks_are_found_among_their_projections(cli, frames):
    Path("day").mkdir()
    for name in ("a", "b"):
        tifffile.imwrite(f"day/{name}.tif", frames)
        for kind in ("AVG", "MAX", "STD"):
            tifffile.imwrite(f"day/{kind}_{name}.tif", frames[0])
    plan = cli.json("batch", "day", "-o", "out", "--dry-run")
    assert [clip["clip"] for clip in plan["clips"]] == ["a", "b"]
