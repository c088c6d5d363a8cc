"""The JSON files that the commands write and read."""

import json
from pathlib import Path
from typing import Any

from mlrpca_cli.usage.errors import MlrpcaError
from mlrpca_cli.usage.spelling import legible, native, respelled

Json = dict[str, Any]

SCHEMA_VERSION = 1
"""Keys may be added within a version; removing or redefining a key needs a new version."""

REPORT, SUMMARY, SUMMARY_CSV = "report.json", "summary.json", "summary.csv"
PAGE, COMPARISON = "index.html", "comparison.json"
SCHEMA = Path(__file__).with_name("report.schema.json")


def dumps(document: Json) -> str:
    """Serialise to strict, ASCII-only JSON, so that any file name survives any terminal."""
    return json.dumps(respelled(document, legible), indent=2, allow_nan=False) + "\n"


def load(path: Path, *names: str) -> Json:
    """Load a JSON file that mlrpca wrote. For a folder, load the first of `names` that it holds."""
    if path.is_dir():
        found = next((path / name for name in names if (path / name).is_file()), None)
        if found is None:
            raise MlrpcaError(f"{path} holds no {' or '.join(names)}; give a finished result")
        path = found
    try:
        document = json.loads(path.read_bytes())  # which detects UTF-16 and byte-order marks
        document = respelled(document, lambda text: native(legible(text)))
        version = int(document["schema_version"])
    except FileNotFoundError:
        raise MlrpcaError(f"{path} does not exist; give a result folder or its JSON file") from None
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise MlrpcaError(
            f"{path} was not written by mlrpca; give a {' or '.join(names)}"
        ) from None
    if version > SCHEMA_VERSION:
        raise MlrpcaError(f"{path} has the newer format {version}; upgrade mlrpca to read it")
    return document
