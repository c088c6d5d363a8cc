"""Import the extra, and find or fetch the weights."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path

from mlrpca_cli.foreground.sam.model import Model
from mlrpca_cli.runtime import notices
from mlrpca_cli.usage.errors import MlrpcaError, is_out_of_room, shortened

REPOSITORY = "facebook/sam2.1-hiera-tiny"
REVISION = "de431c4043854a71d8101e17995dfe596bf101a5"
"""Fixed, so that results repeat."""

FILES = "config.json", "model.safetensors"
_REMEDY = f"give --segmenter-weights a folder with the {' and '.join(FILES)} of {REPOSITORY}"


def load_model(weights: str | None, threads: int) -> Model:
    """SAM 2 with the weights in a folder, or else the hub's. Raises `MlrpcaError` if it cannot."""
    if weights and (lacking := [x for x in FILES if not Path(weights, x).is_file()]):
        raise MlrpcaError(f"there is no {Path(weights, lacking[0])}; {_REMEDY}")
    try:
        import torch

        from mlrpca_cli.foreground.sam import network  # noqa: F401
    except ImportError as error:
        raise MlrpcaError(
            f"--segmenter sam2 needs torch and transformers ({_brief(error)}); install mlrpca with "
            "its 'sam' extra: pip install '.[sam]'"
        ) from None
    torch.set_num_threads(threads)
    folder = Path(weights).absolute() if weights else _fetched()
    return _loaded(folder, (folder / FILES[1]).stat().st_mtime_ns)


@lru_cache(1)
def _loaded(folder: Path, _: int) -> Model:
    from mlrpca_cli.foreground.sam.network import Sam2

    try:
        with _quiet(bars=False):
            return Sam2(folder)
    except MemoryError:
        raise
    except Exception as error:  # each library on the way has its own
        raise MlrpcaError(
            f"{folder} does not hold SAM 2's weights ({_brief(error)}); {_REMEDY}"
        ) from None


def _fetched() -> Path:
    """The folder in the hub's cache. The hub is asked only if a file is not there."""
    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    paths = [try_to_load_from_cache(REPOSITORY, name, revision=REVISION) for name in FILES]
    if not all(isinstance(path, str) for path in paths):
        notices.tell(f"fetching {REPOSITORY} (156 MB); that is done once")
        try:
            with _quiet(bars=bool(notices.on_message) and sys.stderr.isatty()):
                paths = [hf_hub_download(REPOSITORY, name, revision=REVISION) for name in FILES]
        except Exception as error:
            if is_out_of_room(error):
                raise MlrpcaError(
                    f"there is no room for {REPOSITORY}; free some space, or set HF_HOME"
                ) from None
            raise MlrpcaError(
                f"cannot fetch {REPOSITORY} ({_brief(error)}); connect to the internet, or "
                f"{_REMEDY}"
            ) from None
    return Path(str(paths[0])).parent


@contextmanager
def _quiet(bars: bool) -> Iterator[None]:
    """Silence the libraries' logs, and unless `bars` are wanted, those too."""
    from huggingface_hub.utils import logging as hub
    from transformers.utils import logging

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        for log in hub, logging:
            stack.callback(log.set_verbosity, log.get_verbosity())
            log.set_verbosity(log.CRITICAL)
        if not bars and logging.is_progress_bar_enabled():
            stack.callback(logging.enable_progress_bar)
            logging.disable_progress_bar()
        yield


def _brief(error: Exception) -> str:
    return shortened(str(error).strip().partition("\n")[0] or type(error).__name__, 120)
