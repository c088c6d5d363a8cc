"""Import the optional libraries that only some formats need."""

import importlib
from pathlib import Path
from typing import Any

from mlrpca_cli.usage.errors import MlrpcaError


class MissingReader(MlrpcaError):
    """The library for a format is missing; the file itself may be intact."""


def library(name: str, path: Path, format: str) -> Any:
    """Import a module of the `formats` extra, or raise `MissingReader` with install advice."""
    try:
        return importlib.import_module(name)
    except ImportError:
        package = name.partition(".")[0].replace("_", "-")
        raise MissingReader(
            f"{path} is {format}, which needs {package}; install mlrpca with its "
            f"'formats' extra: pip install '.[formats]', or pip install {package}"
        ) from None
