"""In the `newest` environment, a deprecation really is an error."""

import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from astropy.utils.exceptions import AstropyDeprecationWarning
from numpy.exceptions import VisibleDeprecationWarning

from mlrpca_cli.readers.stacks.stack import parsing
from mlrpca_cli.usage.errors import MlrpcaError

KINDS = [
    DeprecationWarning,
    PendingDeprecationWarning,
    FutureWarning,
    VisibleDeprecationWarning,
    AstropyDeprecationWarning,
]


@pytest.mark.parametrize("kind", KINDS)
def test_in_a_test(kind):
    with pytest.raises(kind):
        warnings.warn("going away", kind, stacklevel=1)


@pytest.mark.parametrize("kind", KINDS)
def test_in_a_subprocess(kind):
    code = (
        f"import warnings, {kind.__module__} as m; warnings.warn('going away', m.{kind.__name__})"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 1 and f"{kind.__name__}: going away" in done.stderr


@pytest.mark.parametrize("kind", KINDS)
def test_where_a_reader_silences_its_library(kind):
    with pytest.raises(MlrpcaError, match="going away"), parsing(Path("a.tif"), "a TIFF"):
        warnings.warn("an oddity of the file", stacklevel=1)
        warnings.warn("going away", kind, stacklevel=1)
