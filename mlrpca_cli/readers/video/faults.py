"""What can go wrong with a video, whichever library reads it."""

from pathlib import Path

from mlrpca_cli.usage.errors import MlrpcaError


class NoDecoder(MlrpcaError):
    """PyAV has no working decoder for the codec; the file itself may be intact."""


def loss(path: Path, decoded: int, promised: int) -> str:
    """Word the warning for a damaged video, from its decoded and declared frame counts."""
    counts = f"{decoded} frames decode and its header promises {promised}"
    if decoded == promised:  # some formats have no count, and it is worked out from the file
        counts = f"{decoded} frames decode, with errors in them or between them"
    return (
        f"{path} is damaged, cut short or mislabelled: {counts}; "
        "the result covers those that decode"
    )
