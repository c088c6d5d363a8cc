"""What a release wrote still opens, and what it offered is still there."""

import inspect
import json
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest

import mlrpca_cli
from mlrpca_cli.cli.main import cli as group
from tests.support import ROOT, contents, read_video, validated, write_folder

RELEASES = sorted(path for path in (ROOT / "tests/releases").iterdir() if path.is_dir())
CLIP = "clips/street.mp4"
TRUTH = ["--masks", "clips/street_truth", "--background", "clips/street_truth/background.png"]


@pytest.fixture(params=RELEASES, ids=lambda path: path.name, autouse=True)
def interface(request, cli):
    """Copies the release's files into the current folder."""
    shutil.copytree(request.param, ".", dirs_exist_ok=True)
    return stored("interface.json")


def stored(path):
    return json.loads(Path(path).read_text())


def keys(document, prefix=""):
    """Every key at any depth, as a dotted path."""
    if isinstance(document, list):
        return {key for item in document for key in keys(item, prefix)}
    items = document.items() if isinstance(document, dict) else ()
    return {key for name, v in items for key in {prefix + name} | keys(v, f"{prefix}{name}.")}


def test_a_stored_report_meets_today_s_schema():
    validated(stored("result/report.json"))
    validated(stored("batch/street/report.json"))


def test_evaluate_gives_a_stored_result_the_same_scores(cli):
    scores, then = cli.json("evaluate", "result", *TRUTH), stored("scores.json")
    assert {key: scores[key] for key in then} == pytest.approx(then, rel=1e-3)


@pytest.mark.parametrize("index", ["result/report.json", "batch/summary.json"])
def test_check_takes_a_stored_file_on_either_side(cli, index):
    cli.ok("check", Path(index).parent, "--against", index)
    worse = stored(index)
    worse.get("clips", [worse])[0]["converged"] = False
    Path("worse.json").write_text(json.dumps(worse))
    assert cli("check", "worse.json", "--against", index).status == 1


def test_a_stored_report_repeats_its_run_with_all_its_keys(cli):
    then, now = stored("result/report.json"), cli.separate(CLIP, "--config", "result/report.json")
    assert keys(then) <= keys(now) and now["outputs"] == then["outputs"]
    settings = then["parameters"].keys() - {"threads", "memory_limit"}
    assert {k: now["parameters"][k] for k in settings} == {
        k: then["parameters"][k] for k in settings
    }


def test_stored_configs_run(cli):
    reports = {p.stem: cli.separate(CLIP, "--config", p) for p in Path("configs").iterdir()}
    assert reports["paper"]["parameters"]["coarse"] == "interpolation"
    assert reports["preview"]["input"]["frames"] == 6 and len(reports) == 4


def test_overwrite_replaces_a_stored_result_whole(cli):
    Path("result/notes.txt").write_text("mine")
    earlier = contents("result")
    assert "--overwrite" in cli.refuses("separate", CLIP, "-o", "result")
    assert contents("result") == earlier
    cli.separate(CLIP, "--outputs", "preview", into="result")
    assert set(contents("result")) == {"notes.txt", "preview.png", "report.json"}


def test_overwrite_keeps_a_user_s_copy_of_a_stored_clip(cli):
    if "clips" not in stored("result/report.json")["outputs"]:
        pytest.skip("this release wrote no clips")
    shutil.copy("result/clips/000001.mp4", "result/clips/000001.mkv")
    cli.separate(CLIP, "--outputs", "preview", into="result")
    assert set(contents("result")) == {"clips/000001.mkv", "preview.png", "report.json"}


def test_a_batch_is_rerun_over_stored_results(cli):
    then, columns = stored("batch/summary.json"), Path("batch/summary.csv").read_text().split()[0]
    rerun = ["batch", "clips", "-o", "batch", "--outputs", "mask,background"]
    now = cli.json(*rerun)
    assert now["counts"]["failed"] == 0 and keys(then) <= keys(now)
    assert now["clips"][0]["f_measure"] > then["clips"][0]["f_measure"] - 0.03
    assert Path("batch/summary.csv").read_text().startswith(columns)
    assert cli.json(*rerun)["counts"]["skipped"] == 1


def test_commands_flags_and_choices_remain(cli, interface):
    for command, flags in interface["flags"].items():
        parameters = group.commands[command].params
        assert set(flags.split()) <= {s for p in parameters for s in p.opts + p.secondary_opts}
    for flag, choices in interface["choices"].items():
        command = ["synth", "-o", "x"] if flag == "--kind" else ["separate", CLIP]
        offered = cli.refuses(*command, flag, "?", status=2).partition("one of ")[2]
        assert set(choices.split()) <= set(offered.split(", "))


def test_the_other_json_keys_remain(cli, interface):
    documents = {
        "compare": cli.json("compare", CLIP, "-o", "side", "--gray"),
        "dry_run": cli.json("batch", "clips", "-o", "planned", "--dry-run"),
    }
    for name, document in documents.items():
        assert set(interface["keys"][name].split()) <= keys(document)


def test_exit_statuses_remain(cli):
    """128 + N after signal N is tested with the signals."""
    Path("clips/broken.mp4").write_text("not a video")
    assert cli("separate", CLIP, "--max-iter", 1).status == 0
    assert cli("separate", "clips/broken.mp4").status == 1
    assert cli("batch", "clips", "-o", "mixed").status == 1
    assert cli("separate", CLIP, "--levels", 0).status == 2


def test_public_names_remain(interface):
    assert set(interface["names"].split()) <= set(mlrpca_cli.__all__)
    assert issubclass(mlrpca_cli.UsageError, mlrpca_cli.MlrpcaError)
    assert issubclass(mlrpca_cli.UsageError, ValueError)
    options = dict.fromkeys(interface["decompose_options"].split())
    options |= {"method": "ml-ialm", "rank_guess": 1, "max_iter": 50, "seed": 0}
    options |= {"shadows": "auto"} if "shadows" in options else {}
    result = mlrpca_cli.decompose(D=np.outer(np.arange(20.0), np.ones(9)), observed=None, **options)
    assert isinstance(result, mlrpca_cli.Decomposition)
    assert set(interface["decomposition"].split()) <= set(dir(result))
    assert set(interface["decomposition_parameters"].split()) <= set(result.parameters)
    assert np.allclose(result.left @ result.right.T, result.low_rank)


def test_the_columns_of_objects_remain(cli, interface):
    if "objects" not in stored("result/report.json")["outputs"]:
        pytest.skip("this release wrote no objects")
    cli.separate(CLIP, "--outputs", "objects")
    then, now = (Path(x, "objects.csv").read_text().split()[0] for x in ("result", "out"))
    assert now.split(",")[: then.count(",") + 1] == then.split(",")


def test_the_columns_of_tracks_photos_and_comparisons_remain(cli, interface):
    if "columns" not in interface:
        pytest.skip("this release had none of these tables")
    write_folder("card", read_video(CLIP)[0], "{}.jpg")
    cli.ok("scan", "card", "--fps", 0.001, "--outputs", "events,tracks", "-o", "a")
    cli.ok("compare", CLIP, "--refine", "--methods", "ml-ialm", "-o", "b")
    then = interface["columns"] | {"tracks.csv": Path("result/tracks.csv").read_text().split()[0]}
    for name, columns in then.items():
        (file,) = Path().glob(f"[ab]/{name}")
        assert file.read_text("utf-8-sig").startswith(columns)


def test_the_classes_keep_their_methods_and_the_order_of_their_parameters(interface):
    if "classes" not in interface:
        pytest.skip("this release had no such classes")
    for name, methods in interface["classes"].items():
        for method, then in methods.items():
            now = inspect.signature(getattr(getattr(mlrpca_cli, name), method)).parameters
            assert " ".join(x for x in now if x != "self").startswith(then)


def test_separate_keeps_its_options_and_its_result(interface):
    if "separation" not in interface:
        pytest.skip("this release had no `separate` for Python")
    report = stored("result/report.json")
    options = {"lambda_" if k == "lambda" else k: v for k, v in report["parameters"].items()}
    result = mlrpca_cli.separate(CLIP, "out", **options | {"memory_limit": None})
    assert keys(report) <= keys(result)
    assert all(getattr(result, name) is not None for name in interface["separation"].split())
    assert mlrpca_cli.Separation(report, Path("result")).mask.shape == result.mask.shape


def test_a_stored_model_gives_its_scene_and_the_columns_of_events_remain(cli):
    if "model" not in stored("result/report.json")["outputs"]:
        pytest.skip("this release wrote neither a model nor events")
    report = cli.separate(CLIP, "--config", "result/report.json", "--model", "result/model.npz")
    assert not any("model" in warning for warning in report["warnings"])
    then, now = (cv2.imread(f"{x}/background.png").astype(int) for x in ("result", "out"))
    assert np.abs(now - then).mean() < 2
    then, now = (Path(x, "events.csv").read_text().split()[0] for x in ("result", "out"))
    assert now.startswith(then)
