import json
import os
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from mlrpca_cli.cli.main import run
from mlrpca_cli.runtime.process import tune
from tests.support import noisy_frames, validated

settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_configure():
    """Each worker keeps to one core, as do the jobs that it starts, unless they ask for threads."""
    tune()
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, [cores[int(worker[2:]) % len(cores)]])


@dataclass
class Outcome:
    status: int
    out: str
    err: str


class Cli:
    """The command line, run in this process, in an empty current folder."""

    def __init__(self, capture):
        self._capture, self.schedule = capture, None

    def __call__(self, *arguments):
        self._capture.readouterr()
        return Outcome(run([str(a) for a in arguments], self.schedule), *self._capture.readouterr())

    def ok(self, *arguments):
        outcome = self(*arguments)
        assert outcome.status == 0, outcome.err
        return outcome

    def json(self, *arguments):
        return json.loads(self.ok(*arguments, "--json").out)

    def separate(self, source, *arguments, into="out"):
        """The report, checked against the schema."""
        return validated(self.json("separate", "-o", into, "--overwrite", source, *arguments))

    def refuses(self, *arguments, status=1):
        """The one line of a failure, which must name a remedy after its cause."""
        outcome = self(*arguments)
        assert outcome.status == status, outcome.err
        (line,) = outcome.err.splitlines()
        assert line.startswith("error: ") and "unexpected" not in line
        assert "; " in line or "--help" in line
        return line


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """No test can leave a file in the checkout. None needs its files to survive a power cut."""
    monkeypatch.setattr(os, "fsync", lambda _: None)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(own_folder, capsys, monkeypatch):
    monkeypatch.delenv("MLRPCA_DEBUG", raising=False)
    return Cli(capsys)


@pytest.fixture
def frames():
    return noisy_frames()


@pytest.fixture
def short_ranges(cli):
    """Chunks of 40 frames, for a job in this process."""
    from mlrpca_cli.pipeline.chunks import Schedule

    cli.schedule = Schedule(40, 80)
