"""`batch --scheduler`, against a real scheduler and worker processes on loopback."""

import json
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from distributed import Client

from mlrpca_cli.runtime import cluster as backend
from tests.recordings import Recording, events_of
from tests.support import COMMAND, ENDLESS, contents, noisy_frames, wait_for, write_video

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder, file = folder, folder / "scheduler.json"
        self.scheduler = self._start("dask_scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().strip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def add_worker(self, *options):
        return self._start("dask_worker", self.address, "--nthreads", "1", "--no-nanny", *options)

    def _start(self, program, *options):
        command = [sys.executable, "-m", f"distributed.cli.{program}", *LOOPBACK, *options]
        process = self.enter_context(
            psutil.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
        )
        self.callback(lambda: process.poll() is None and process.kill())
        return process


@pytest.fixture
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as running:
        yield running


@pytest.fixture
def clips(cli):
    Path("in").mkdir()
    return [write_video(f"in/{seed}.mkv", noisy_frames(30, seed=seed)) for seed in range(5)]


def kill_when_busy(worker):
    wait_for(lambda: any(f.path.endswith("mask.mkv") for f in worker.open_files()))
    worker.kill()


def test_the_results_are_the_local_ones_though_a_worker_is_killed(cli, cluster, clips):
    workers = [cluster.add_worker(), cluster.add_worker()]
    with Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)

    with ThreadPoolExecutor() as pool:
        killed = pool.submit(kill_when_busy, workers[0])
        remote = cli.json(
            "batch", "in", "-o", "remote", "--format", "mkv", "--scheduler", cluster.address
        )
        killed.result()
    local = cli.json("batch", "in", "-o", "local", "--format", "mkv", "--jobs", 1)
    assert remote["counts"] == {"done": 5, "skipped": 0, "failed": 0}
    for there, here in zip(remote["clips"], local["clips"], strict=True):
        assert there | {"time_seconds": 0} == here | {"time_seconds": 0}
    there, here = contents("remote"), contents("local")
    assert there.keys() == here.keys()
    assert all(there[name] == here[name] for name in here if name.endswith((".mkv", ".png")))

    cli.ok("synth", "-o", "set/c/a", "--size", "64x48", "--frames", 12)
    one = ["--methods", "ml-ialm"]
    (there,) = cli.json("compare", "set", *one, "--scheduler", cluster.address)["runs"]
    (here,) = cli.json("compare", "set/c/a", *one)["runs"]
    assert (there["category"], there["scene"], there["pwc"]) == ("c", "a", here["pwc"])


def test_a_stopped_batch_stops_its_clips_and_a_lost_scheduler_is_named(cli, cluster, clips):
    cluster.add_worker()
    batch = ["batch", clips[0], clips[1], "-o", "out", "--scheduler", cluster.address]
    working = Path("out/0/.mlrpca-partial/mask.mp4")

    def started():
        process = psutil.Popen([*COMMAND, *batch, *ENDLESS], stderr=subprocess.PIPE, text=True)
        wait_for(working.exists)
        return process

    for stop in (psutil.Popen.terminate, psutil.Popen.kill):
        stop(process := started())
        process.communicate(timeout=60)
        wait_for(lambda: not Path("out/0").exists())
        assert {path.name for path in Path("out").glob("*")} <= {".mlrpca-lock"}
    process = started()
    cluster.scheduler.kill()
    lines = process.communicate(timeout=120)[1].splitlines()
    assert process.returncode == 1 and len(lines) == 3
    assert all("the scheduler was lost" in line for line in lines[:2])


def test_one_clip_is_spread_with_the_local_result_though_a_worker_is_killed(cli, cluster):
    clip = Recording(13, size=(64, 48)).visit(580, 620, 10).visit(1400, 1440, 10).write()
    options = ["--fit-frames", 32, "--outputs", "objects,mask", "--format", "mkv"]
    workers = [cluster.add_worker(), cluster.add_worker()]
    with Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    with ThreadPoolExecutor() as pool:
        killed = pool.submit(kill_when_busy, workers[0])
        remote = cli.separate(clip, *options, "--scheduler", cluster.address, into="remote")
        killed.result()
    local = cli.separate(clip, *options)
    assert events_of(remote) == events_of(local) == [(580, 620), (1400, 1440)]
    assert len(remote["windows"]) == 3 and remote["objective"] == local["objective"]
    assert contents("remote") | {"report.json": 0} == contents("out") | {"report.json": 0}


def test_a_path_that_a_worker_cannot_see(cli, cluster, clips, tmp_path_factory):
    blind = tmp_path_factory.mktemp("preload") / "blind.py"
    blind.write_text(
        "import os\n"
        "os.path.exists = lambda p, real=os.path.exists: real(p) and '3.mkv' not in str(p)\n"
    )
    cluster.add_worker("--preload", blind)
    line = cli.refuses("batch", "in", "-o", "out", "--scheduler", cluster.address)
    assert "cannot see" in line and "3.mkv" in line and not Path("out").exists()


def test_a_cluster_without_workers(cli, cluster, clips, monkeypatch):
    monkeypatch.setattr(backend, "WORKER_SECONDS", 0.5)
    assert "no workers" in cli.refuses("batch", "in", "-o", "out", "--scheduler", cluster.address)


def test_an_unreachable_scheduler(cli, clips, monkeypatch):
    monkeypatch.setattr(backend, "CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert address in cli.refuses("batch", "in", "-o", "out", "--scheduler", address)
        assert address in cli.refuses("scan", clips[0], "-o", "out", "--scheduler", address)


def test_without_dask(cli, clips, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "'cluster' extra" in cli.refuses("batch", "in", "-o", "out", "--scheduler", "unused")
