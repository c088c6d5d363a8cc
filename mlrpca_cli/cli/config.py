"""`--config`: options from a TOML file, or from the parameters of an earlier report."""

import json
import math
import re
import tomllib
from pathlib import Path
from typing import Any

from mlrpca_cli.cli.flags import ClusterOptions, CommandOptions, command_option, given, local_path
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.readers.text import as_path, invisible_sign, read_text
from mlrpca_cli.rpca.settings import RESOURCES, applies
from mlrpca_cli.usage.errors import UsageError, quoted, shortened
from mlrpca_cli.usage.options import PATH, SWITCH, Option, declared, key, suggestion

config_flag = command_option(
    "--config",
    group=RESOURCES,
    type=local_path(),
    metavar="FILE",
    help="Read options from a TOML file, or from a report.json to repeat its run. Flags win.",
)

_KNOWN: dict[str, tuple[str, Option]] = {
    key(name): (name, declaration)
    for options in (Settings, CommandOptions, ClusterOptions)
    for name, _, declaration in declared(options)
} | {"output": ("output", Option(PATH, "", ""))}

MOST_LETTERS, MOST_DOTS, LONGEST_PATH = 1 << 20, 1000, 32767
"""Limits on a TOML file's characters and dots, and on the length of a path in any config.

The parser's memory grows as the square of the dots in a key, and no key of ours has one.
"""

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
    """Merge command-line flags over the config, dropping config values that the flags rule out."""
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
            raise _refusal(f"{path} has the unknown key '{shortened(word)}'", word, hint)
        if name in values:
            raise UsageError(f"{path} sets '{shortened(word)}' twice, in two spellings; remove one")
        if value is None:
            continue
        try:
            if isinstance(value, str) and len(value) > LONGEST_PATH:
                raise ValueError
            values[name] = declaration.kind.convert(not value if negated else value)
        except (ValueError, TypeError, OverflowError, RecursionError):
            cause = f"{path}: '{shortened(word)}' cannot be {quoted(value)}"
            text = value if isinstance(value, str) else ""
            raise _refusal(cause, text, f"give {declaration.kind.expected}") from None
        if declaration.kind is PATH:
            values[name] = str(path.parent / as_path(values[name], path.parent))
        elif name == "pattern":
            values[name] = as_path(values[name], path.parent)
    return values


def _parsed(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return _of_report(path, text) if text.lstrip().startswith("{") else _of_toml(path, text)
    except UsageError:
        raise
    except (RecursionError, ValueError):
        raise UsageError(
            f"{path} has brackets or a number that go on too long; give a config or a report.json"
        ) from None


def _of_report(path: Path, text: str) -> dict[str, Any]:
    try:
        document = json.loads(text)
        # This machine has its own resources, and they do not change the result.
        values = dict(document.get("parameters", document), threads=None, memory_limit=None)
        values |= dict.fromkeys(_derived(document))
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        line = text.split("\n")[error.lineno - 1] if isinstance(error, json.JSONDecodeError) else ""
        cause = f"{path} is not a report ({shortened(str(error))})"
        raise _refusal(cause, line, "give a report.json") from None
    # With an explicit window, each would get its own background instead of a shared one.
    known = {str(word): value for word, value in values.items()}
    return known | ({"window": None} if document.get("shared_plate") else {})


def _of_toml(path: Path, text: str) -> dict[str, Any]:
    lines = text.split("\n")
    dots = sum(line.count(".") for line in lines if not line.lstrip().startswith("#"))
    if len(text) > MOST_LETTERS or dots > MOST_DOTS:
        raise UsageError(
            f"{path} is far too large for a config; give one with a line for each flag"
        )
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        location = re.search(r"at line (\d+)", str(error))
        line = lines[int(location[1]) - 1 if location else -1]
        remedy = 'write lines such as method = "ialm", with straight quotes and decimal points'
        if "\\" in line:
            remedy = "put a path with backslashes in 'single quotes'"
        cause = f"{path} is not valid TOML: {shortened(str(error), 120)}"
        raise _refusal(cause, line.partition("#")[0], remedy) from None


def _refusal(cause: str, text: str, remedy: str) -> UsageError:
    """Build the error.

    If the faulty text has an invisible character, name it as the likely cause.
    """
    if sign := invisible_sign(text):
        return UsageError(f"{cause}; it has a {sign}: delete that, or type a plain space")
    return UsageError(f"{cause}; {remedy}")


def _derived(report: dict[str, Any]) -> list[str]:
    """List a report's parameters that were derived from the clip's size and type, not requested.

    They are derived afresh, so that they suit another clip or a flag that changes the size.
    """
    if "automatic" in report or "windows" not in report:
        return [name for name in report.get("automatic", ()) if name in _FOLLOWING]
    clip, first = report["input"], report["windows"][0]  # 1.0.0 does not say, but they are known
    side = max(clip["height"] * clip["width"] * clip["channels"], first["end"] - first["start"])
    values = report["parameters"]
    usual = {"lambda": side**-0.5, "lambda_s": ((values.get("lambda_l") or 0) / 1000 / side) ** 0.5}
    return [name for name, value in usual.items() if math.isclose(values.get(name) or -1, value)]
