"""`--config`."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.support import METHODS, ROOT, noisy_frames, parts, planted, saved, write_folder

SHIPPED = {
    "surveillance": {"refine": True, "coarse": "adaptive"},
    "faces": {"rank_guess": 9, "refine": False, "format": "png"},
    "preview": {"step": 3, "outputs": ["background", "preview"]},
    "paper": {"levels": 4, "coarse": "interpolation", "refine": False, "fit_rows": 0},
}


@pytest.mark.parametrize("config", sorted(ROOT.glob("configs/*")), ids=lambda path: path.stem)
def test_the_shipped_configs(cli, config):
    report = cli.separate(write_folder("a", noisy_frames(24)), "--config", config)
    assert SHIPPED[config.stem].items() <= report["parameters"].items()


def test_flags_win_and_drop_what_they_make_meaningless(cli, frames):
    Path("c.toml").write_text(
        "levels = 2\nmax_iter = 7\ngray = true\nscale = 0.5\nno-refine = true"
    )
    flags = ["--method", "fwt", "--no-gray", "--resize", "20x10"]
    used = cli.separate(saved("a.npy", frames), "--config", "c.toml", *flags)["parameters"]
    expected = {"levels": 1, "max_iter": 7, "gray": False, "resize": "20x10", "refine": False}
    assert expected.items() <= used.items()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_config_as_windows_saves_it_with_paths_beside_it(cli, frames, encoding):
    Path("c").mkdir()
    saved("c/vu é.npy", np.ones(frames.shape))
    lines = ["# réglages", "observed = 'vu é.npy'", "output = 'there'", "jobs = 2", ""]
    Path("c/c.toml").write_bytes("\r\n".join(lines).encode(encoding))
    report = cli.json("separate", saved("a.npy", frames), "--config", "c/c.toml")
    assert report["parameters"]["observed"].endswith("vu é.npy") and Path("c/there").is_dir()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("level = 4", "did you mean 'levels'"),
        ("levels = 2.5", "whole number"),
        ("levels = true", "whole number"),
        ("gray = 'no'", "true or false"),
        ("[solver]\nlevels = 2", "[heading]"),
        ("method = ialm", "line 1"),
        ('observed = "C:\\masks"', "single quotes"),
        ("max-iter = 1\nmax_iter = 2", "twice"),
        ("levels =\u00a04", "no-break space"),
        ("levels = 4\u202f# four", "narrow no-break space"),
        ("method = 'ialm\u00a0'", "no-break space"),
        ('"levels\u200b" = 4', "zero width space"),
        ('{"levels":\u00a04}', "no-break space"),
        ('{"parameters": [[1, 2]]}', "unknown key '1'"),
        ('{"windows": [{"start": 0, "end": 0}], "input": 3}', "not a report"),
        pytest.param("crop = " + "[" * 3000 + "]" * 3000, "too long", id="nested TOML"),
        pytest.param('{"a":' * 200_000 + "1" + "}" * 200_000, "too long", id="nested JSON"),
        pytest.param("seed = " + "7" * 6000, "too long", id="digits"),
        pytest.param("seed = 0x" + "f" * 6000, "whole number", id="hexadecimal digits"),
        pytest.param("b." * 30_000 + "b = 1", "too large", id="dotted key"),
        pytest.param(f"method = '{'y' * 2_000_000}'", "too large", id="megabytes"),
        pytest.param(f"roi = '{'y' * 200_000}'", "give a path", id="long path"),
        pytest.param("y" * 200_000 + " = 1", "unknown key", id="long key"),
    ],
)
def test_bad_configs(cli, text, words):
    Path("c.toml").write_text(text + "\n", "utf-8")
    line = cli.refuses("separate", "a.npy", "--config", "c.toml", status=2)
    assert words in line and "c.toml" in line and len(line) < 300


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["frames", "matrix"])
def test_a_report_s_parameters_repeat_its_run(cli, method, kind):
    options = ["--method", method, "--sample-ratio", 0.8, "--seed", 5, "--start", 2]
    if kind == "frames":
        source = saved("a.npy", noisy_frames(40))
        options += ["--resize", "40x30", "--window", 25]
    else:
        source = saved("a.npy", planted(90, 30, 2)[0])
    first = cli.separate(source, *options, into="first")
    again = cli.separate(source, "--config", "first/report.json")
    assert again["parameters"] | {"memory_limit": 0} == first["parameters"] | {"memory_limit": 0}
    assert all(map(np.array_equal, parts(), parts("first")))


@pytest.mark.parametrize("known", [True, False], ids=["today", "1.0.0"])
def test_a_report_s_weight_follows_a_new_size_unless_it_was_asked_for(cli, frames, known):
    source, common = saved("a.npy", frames), ("--no-refine", "--outputs", "low_rank")
    for asked, expected in (((), (32 * 24 * 3) ** -0.5), (("--lambda", 0.01), 0.01)):
        report = cli.separate(source, *common, *asked)
        if not known:
            del report["automatic"]
        Path("r.json").write_text(json.dumps(report))
        again = cli.separate(source, "--config", "r.json", "--scale", 0.5)
        assert again["parameters"]["lambda"] == pytest.approx(expected)


def test_the_paper_s_config_keeps_every_method_to_the_paper(cli, frames):
    options = "--config", ROOT / "configs/paper.toml", "--method", "fwt"
    assert cli.separate(saved("a.npy", frames), *options)["parameters"]["coarse"] == "interpolation"
