"""Standard streams that are closed, broken or full."""

import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support import COMMAND, ROOT, saved

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs a shell and /dev/full")

BASELINE = ROOT / ".ci" / "baseline.json"
CHECK = [*COMMAND, "check", BASELINE, "--against", BASELINE, "--junit", "j.xml"]


def redirected(how, *command):
    arguments = ["sh", "-c", f'exec "$@" {how}', "sh", *command]
    return subprocess.run(arguments, capture_output=True, text=True)


def cases():
    return len(ElementTree.parse("j.xml").findall(".//testcase"))


@pytest.mark.parametrize("how", [">&-", "<&- >&- 2>&-"])
def test_check_writes_its_xml_with_closed_streams(how):
    done = redirected(how, *CHECK)
    assert (done.returncode, done.stderr, cases()) == (0, "", 7)


def test_a_reader_that_has_left_changes_nothing():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(CHECK, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr, cases()) == (0, b"", 7)


def test_a_result_that_cannot_be_printed_is_a_failure():
    done = redirected(">/dev/full", *CHECK)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, cases()) == (1, 7) and "standard output" in line
    done = redirected(">/dev/full", *COMMAND, "--help")
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)


@pytest.mark.parametrize("how", ["2>&-", "2>/dev/full"])
def test_an_error_keeps_its_status_and_stays_off_standard_output(how):
    done = redirected(how, *COMMAND, "separate", "a.mp4", "--levels", "0")
    assert (done.returncode, done.stdout) == (2, "")


def test_no_file_takes_the_number_of_a_closed_stream():
    script = (
        "import os; from mlrpca_cli.runtime.streams import occupy; occupy(); file = open('a', 'w');"
        "os.system('echo out && echo err >&2') or file.write(str(file.fileno() > 2)); file.close()"
    )
    redirected("<&- >&- 2>&-", sys.executable, "-c", script)
    assert Path("a").read_text() == "True"


def test_a_batch_and_its_worker_need_no_streams(frames):
    done = redirected("<&- >&- 2>&-", *COMMAND, "batch", saved("a.npy", frames), "-o", "out")
    assert done.returncode == 0 and Path("out/a/report.json").exists()
