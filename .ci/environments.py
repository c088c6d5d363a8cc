"""Choose the interpreter and the versions for the environments of `try-install`.

`newest` and `lowest` print an interpreter's path, and `pins` prints constraints for pip.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
TOOLS = ("test", "dev", "bench", "train")
"""The extras that users do not install, and whose versions are no promise."""

# Wheels are made only for CPython's ordinary releases, and `venv` needs `ensurepip`.
_PROBE = """
import ensurepip, sys, sysconfig
assert sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:3], sys.executable)
"""


def candidates() -> Iterator[Path]:
    """What is named like an interpreter, among pyenv's versions and on the PATH."""
    root = os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv"
    if pyenv := shutil.which("pyenv"):
        root = subprocess.check_output([pyenv, "root"], text=True).strip()
    yield from sorted(Path(root).glob("versions/*/bin/python3"))
    for folder in map(Path, os.get_exec_path()):
        yield from (p for p in folder.glob("python3*") if re.fullmatch(r"python3(\.\d+)?", p.name))


def interpreters() -> dict[tuple[int, ...], str]:
    """Those that work, by version. A shim for a version that is not active does not."""
    found: dict[tuple[int, ...], str] = {}
    for path in filter(shutil.which, candidates()):
        done = subprocess.run([path, "-I", "-c", _PROBE], capture_output=True, text=True)
        if done.returncode == 0:
            *version, executable = done.stdout.strip().split(" ", 3)
            found.setdefault(tuple(map(int, version)), executable)
    return found


def interpreter(environment: str) -> str:
    least = PROJECT["requires-python"].removeprefix(">=")
    floor, found = tuple(map(int, least.split("."))), interpreters()
    fit = [v for v in found if (v >= floor if environment == "newest" else v[:2] == floor)]
    if not fit:
        sys.exit(f"found no Python {least}; install it with pyenv, or put it on the PATH")
    return found[max(fit)]


def pins() -> Iterator[str]:
    extras = PROJECT["optional-dependencies"]
    for group in (PROJECT["dependencies"], *(extras[name] for name in extras if name not in TOOLS)):
        for requirement in group:
            bound = re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)[^;]*(;.*)?", requirement)
            if not bound:
                sys.exit(f"{requirement} has no lowest version; give it one in pyproject.toml")
            yield "{}=={}{}".format(*bound.groups(""))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["newest" | "lowest" as environment]:
            print(interpreter(environment))
        case ["pins"]:
            print(*pins(), sep="\n")
        case _:
            sys.exit(__doc__)
