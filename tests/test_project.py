"""The help and the shape of the package."""

import ast
import importlib
import os
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import numba
import numpy as np
import pytest

import mlrpca_cli
from mlrpca_cli.cli.main import cli as group
from tests.support import COMMAND, ROOT

STAGES = ["frames", "scene", "background", "foreground", "tracking", "output"]
LAYERS = [
    {"cli", "api"},
    {"batch"},
    {"jobs"},
    {"pipeline"},
    *({stage} for stage in reversed(STAGES)),
    {"config"},
    {"rpca", "readers", "writers", "reports", "synth"},
    {"storage", "imaging"},
    {"runtime"},
    {"usage", "version"},
]


@pytest.mark.parametrize("command", group.commands)
def test_help_has_an_example_and_loads_nothing_heavy(command):
    arguments = [sys.executable, "-X", "importtime", *COMMAND[1:], command, "--help"]
    done = subprocess.run(
        arguments, capture_output=True, text=True, env=os.environ | {"MLRPCA_DEBUG": "1"}
    )
    assert f"Example:\n    mlrpca {command}" in done.stdout
    assert " click" in done.stderr and not re.search(r" (numpy|numba|cv2)\b", done.stderr)


def test_version_and_completion(cli):
    assert mlrpca_cli.__version__ in cli.ok("--version").out
    typed = {"COMP_WORDS": "mlrpca separate --method ml", "COMP_CWORD": "3"}
    environment = os.environ | typed | {"_MLRPCA_COMPLETE": "bash_complete"}
    offered = subprocess.run(COMMAND, env=environment, capture_output=True, text=True).stdout
    assert offered.split() == ["plain,ml-ialm", "plain,ml-fwt"]


def imports(files):
    """Each file's path within the package, with the path of each name that it takes from it."""
    for file in ROOT.glob(f"mlrpca_cli/{files}"):
        own = file.relative_to(ROOT).with_suffix("").parts[1:]
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(n.name.startswith("mlrpca_cli") for n in node.names), file
            if isinstance(node, ast.ImportFrom) and node.module.startswith("mlrpca_cli"):
                yield from ((own, (*node.module.split(".")[1:], n.name)) for n in node.names)


def test_imports_point_down_the_layers():
    depth = {name: k for k, layer in enumerate(LAYERS) for name in layer}
    crossings = [(own, used) for own, used in imports("*/**/*.py") if own[0] != used[0]]
    assert len(crossings) > 100
    assert [(o, u) for o, u in crossings if depth.get(u[0], -1) <= depth[o[0]]] == []


def test_no_imports_go_round_in_a_circle():
    """Those inside functions count too."""
    links = list(imports("**/*.py"))
    modules, graph = {own for own, _ in links}, TopologicalSorter()
    for own, used in links:
        graph.add(own, used if used in modules else used[:-1])
    assert len(list(graph.static_order())) > 100


def test_the_plate_knows_nothing_of_the_model_that_it_guides():
    links = [used for _, used in imports("background/plate/*.py") if used[0] == "background"]
    assert {used[1] for used in links} == {"plate"}


def test_only_the_solvers_know_the_layout_of_their_matrix():
    private = {"kernels", "WIDTH", "padded", "pack", "unpack"}
    outside = [(own, used) for own, used in imports("**/*.py") if own[0] != "rpca"]
    assert [(own, used) for own, used in outside if private & set(used)] == []


def test_a_run_loads_no_kernel_that_it_does_not_use(frames):
    script = """if True:
        import gc, numba
        from mlrpca_cli.cli.main import run
        assert run(["separate", "a.npy", "--outputs", "background", "-q"]) == 0
        kernels = (x for x in gc.get_objects() if isinstance(x, numba.core.dispatcher.Dispatcher))
        print(*{x.py_func.__module__ for x in kernels if x.signatures})"""
    np.save("a.npy", frames)
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "kernels.ialm" in loaded
    assert not re.search(r"foreground|tracking|runs|writers|fwt|kernels\.light", loaded)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_terminal_is_told_once_of_compiling(capsys, monkeypatch, terminal):
    from mlrpca_cli.cli.console import Bars

    Path(f"halving{terminal}.py").write_text(
        "from mlrpca_cli.runtime.jit import kernel\n@kernel\ndef half(x): return x / 2"
    )
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path.cwd()))
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    half = importlib.import_module(f"halving{terminal}").half
    with Bars(quiet=False):
        assert half(4) == half(4.0) == 2
    assert capsys.readouterr().err.count("compiling") == terminal
