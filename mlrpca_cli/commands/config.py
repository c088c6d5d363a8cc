"""`--config`: options from a TOML file, or from the parameters of an earlier report."""

import json
import math
import re
import tomllib
from pathlib import Path
from typing import Any

from mlrpca_cli.commands.flags import Conduct, Dispatch, given, local_path, plain
from mlrpca_cli.pipeline.settings import Settings
from mlrpca_cli.readers.text import as_path, read_text
from mlrpca_cli.solvers.settings import RESOURCES, applies
from mlrpca_cli.usage.errors import UsageError
from mlrpca_cli.usage.options import PATH, SWITCH, Option, declared, key, suggestion

config_flag = plain(
    "--config",
    group=RESOURCES,
    type=local_path(),
    metavar="FILE",
    help="Read options from a TOML file, or from a report.json to repeat its run. Flags win.",
)

_KNOWN: dict[str, tuple[str, Option]] = {
    key(name): (name, declaration)
    for options in (Settings, Conduct, Dispatch)
    for name, _, declaration in declared(options)
} | {"output": ("output", Option(PATH, "", ""))}

_FOLLOWING = (
    "lambda",
    "lambda_l",
    "lambda_s",
    "mu_growth",
    "levels",
    "fit_rows",
    "fit_frames",
    "window",
    "tol",
    "dtype",
    "format",
    "scale",
    "fps",
)


def merged(values: dict[str, Any]) -> dict[str, Any]:
    """The typed flags over the config's values, less those that the flags make meaningless."""
    typed = given(values)
    stored = read_config(typed["config"]) if "config" in typed else {}
    if "method" in typed:
        stored = {k: v for k, v in stored.items() if applies(k, v, typed["method"].lower())}
    if "resize" in typed or "scale" in typed:
        stored.pop("resize", None)
        stored.pop("scale", None)
    return stored | typed


def read_config(path: Path) -> dict[str, Any]:
    """Checked values by field name. Paths in the file are relative to the file."""
    values: dict[str, Any] = {}
    for word, value in _parsed(path).items():
        spelled = word.lstrip("-").replace("-", "_")
        negated = spelled.startswith("no_") and isinstance(value, bool)
        name, declaration = _KNOWN.get(spelled[3:] if negated else spelled, (None, None))
        if name is None or declaration is None or (negated and declaration.kind is not SWITCH):
            keys = [known.replace("_", "-") for known in _KNOWN]
            hint = suggestion(word, keys, "the keys are the flags of `mlrpca separate --help`")
            if isinstance(value, dict):
                hint = "put the keys at the top of the file, under no [heading]"
            raise UsageError(f"{path} has the unknown key '{word}'; {hint}")
        if name in values:
            raise UsageError(f"{path} sets '{word}' twice, in two spellings; remove one")
        if value is None:
            continue
        try:
            values[name] = declaration.kind.convert(not value if negated else value)
        except (ValueError, TypeError, OverflowError):
            raise UsageError(
                f"{path}: '{word}' cannot be {value!r}; give {declaration.kind.expected}"
            ) from None
        if declaration.kind is PATH:
            values[name] = str(path.parent / as_path(values[name], path.parent))
        elif name == "pattern":
            values[name] = as_path(values[name], path.parent)
    return values


def _parsed(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if text.lstrip().startswith("{"):
        try:
            document = json.loads(text)
            # This machine has its own resources, and they do not change the result.
            values = dict(document.get("parameters", document), threads=None, memory_limit=None)
            values |= dict.fromkeys(_derived(document))
            # Windows that are asked for would each get a plate of their own.
            return values | ({"window": None} if document.get("shared_plate") else {})
        except (ValueError, TypeError, LookupError) as error:
            raise UsageError(f"{path} is not a report ({error}); give a report.json") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        remedy = 'write lines such as method = "ialm", with straight quotes and decimal points'
        if "\\" in line:
            remedy = "put a path with backslashes in 'single quotes'"
        raise UsageError(f"{path} is not valid TOML: {error}; {remedy}") from None


def _derived(report: dict[str, Any]) -> list[str]:
    """A report's parameters that were not asked for, and followed from the clip's size and type.

    They follow again, so that they suit another clip or a flag that changes the size.
    """
    if "automatic" in report or "windows" not in report:
        return [name for name in report.get("automatic", ()) if name in _FOLLOWING]
    clip, first = report["input"], report["windows"][0]  # 1.0.0 does not say, but they are known
    side = max(clip["height"] * clip["width"] * clip["channels"], first["end"] - first["start"])
    values = report["parameters"]
    usual = {"lambda": side**-0.5, "lambda_s": ((values.get("lambda_l") or 0) / 1000 / side) ** 0.5}
    return [name for name, value in usual.items() if math.isclose(values.get(name) or -1, value)]
