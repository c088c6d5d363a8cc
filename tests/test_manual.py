"""The manual's commands and examples, run in this process on small stand-ins of their inputs."""

import re
import runpy
import shlex
import shutil
import subprocess
from contextlib import ExitStack, chdir
from pathlib import Path

import pytest

from mlrpca_cli.cli.main import cli as group
from mlrpca_cli.cli.main import run
from mlrpca_cli.foreground.sam import loading
from tests.cards import card
from tests.sam.stage import Oracle, Stage
from tests.streams import on_standard_input
from tests.support import ROOT, ffmpeg, noisy_frames, write_video

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CLIPS = ["video.mp4", "night.mp4", "more/a.mp4"]
CLIPS += [f"sample_data/{clip.name}" for clip in ROOT.glob("sample_data/*.mp4")]
SMALL = ["--size", "64x48", "--frames", "16"]
SMALLER = {"scene": SMALL, "matrix": ["--rows", "300"]}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


def command_lines(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


@pytest.fixture(scope="module")
def stand_ins(tmp_path_factory):
    """A folder with every input that the manual names."""

    def mlrpca(*arguments):
        assert run([*arguments, "--quiet"]) == 0

    folder = tmp_path_factory.mktemp("manual")
    with chdir(folder):
        shutil.copytree(ROOT / "configs", "configs")
        for name in ("sample_data", "more", "night"):
            Path(name).mkdir()
        mlrpca("synth", "-o", "sample_data/street.mp4", *SMALL)
        mlrpca("synth", "-o", "sample_data/parked.mp4", "--frames", "8")  # a box needs its size
        for name in CLIPS:
            if not Path(name).exists():
                shutil.copy("sample_data/street.mp4", name)
        for name in ("part1.avi", "part2.avi", "night/1.avi", "night/2.avi"):
            write_video(name, noisy_frames(8))
        mlrpca("synth", "-o", "highway", *SMALL)
        shutil.copytree("highway", "dataset/baseline/highway")
        mlrpca("separate", "highway")
        card(visits=(1,), bursts=4)
    return folder


@pytest.fixture
def in_process(monkeypatch):
    """A batch's clips run without worker processes, which have their own tests. So has SAM 2."""
    monkeypatch.setattr(loading, "load_model", lambda *_: Oracle(Stage(1)))
    monkeypatch.setattr(
        "mlrpca_cli.batch.run.run_locally", lambda tasks, jobs: (task.run() for task in tasks)
    )


def scheduler(stack):
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback)
    return stack.enter_context(cluster).scheduler_address


def follow(cli, words):
    """Do what a shell would with the line. `make` only plans, since its targets take long."""
    with ExitStack() as stack:
        if "|" in words:
            (program, *before), words = words[: words.index("|")], words[words.index("|") + 1 :]
            assert program == "ffmpeg"
            stack.enter_context(on_standard_input(ffmpeg(*before)))
        program, *arguments = words
        if program == "make":
            subprocess.run([*words, "--dry-run", "-C", ROOT], check=True, capture_output=True)
            return
        assert program == "mlrpca"
        if arguments[0] == "synth":
            arguments += SMALLER["matrix" if "--rows" in arguments else "scene"]
        if "baseline.json" in arguments:
            shutil.copy("results/summary.json", "baseline.json")
        cli.ok(*(scheduler(stack) if word == "$SCHEDULER" else word for word in arguments))


@pytest.mark.parametrize("page", [p for p in PAGES if command_lines(p)], ids=lambda page: page.name)
def test_the_commands_run(cli, stand_ins, in_process, page):
    shutil.copytree(stand_ins, ".", dirs_exist_ok=True)
    for clip in Path("sample_data").glob("*.mp4"):  # one clip shows that a batch runs
        if clip.name not in page.read_text("utf-8") and clip.stem != "street":
            clip.unlink()
    for words in command_lines(page):
        follow(cli, words)


def test_the_python_examples_run(stand_ins):
    shutil.copytree(stand_ins / "sample_data", "sample_data")
    examples = [block for page in PAGES for block in blocks(page, "python")]
    assert examples
    for example in examples:
        exec(example, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_block_escapes_these_tests(page):
    fences = re.findall(r"^```(\w*)", page.read_text("utf-8"), re.M)
    assert set(fences[::2]) <= {"sh", "python", "text"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_flags_and_sample_files_exist(page):
    options = (option for command in group.commands.values() for option in command.params)
    known = {flag for option in options for flag in option.opts + option.secondary_opts}
    text = re.sub(r"`python -m benchmarks.*?`", "", page.read_text("utf-8"))
    assert set(re.findall(r"(?<![\w-])--[a-z]+(?:-[a-z]+)*\b(?!-)", text)) - known <= {"--help"}
    paths = re.findall(r"(?:sample_data|configs)/[\w/]+\.\w+", text)
    assert [path for path in paths if not (ROOT / path).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings}


def test_the_readme_s_figures_are_the_benchmarks():
    figures = re.findall(r"\*\*([\d.]+)\*\*", (ROOT / "README.md").read_text("utf-8"))
    measured = re.findall(r"\| ([\d.]+)", (ROOT / "docs/benchmarks.md").read_text("utf-8"))
    assert figures and set(figures) <= set(measured)


def test_the_command_reference_is_current_and_lists_an_option_once():
    made = runpy.run_path(str(ROOT / "docs/make_reference.py"))["page"]()
    assert (ROOT / "docs/commands.md").read_text("utf-8") == made, "run `make reference`"
    assert made.count("--max-iter N") == 1
