"""Errors that a user can fix. Each message is one line: the cause, then the remedy."""

import errno

from mlrpca_cli.usage.spelling import legible

LONGEST_LINE = 2000
"""In characters. A longer message loses its middle, so that its cause and its remedy stay."""


class MlrpcaError(Exception):
    """The job cannot be done as asked."""

    exit_status = 1


class UsageError(MlrpcaError, ValueError):
    """An option or argument is wrong, whatever the files hold."""

    exit_status = 2


def is_out_of_room(error: BaseException) -> bool:
    """Whether an error means a full disk, an exceeded quota, or a file that is too large."""
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def explain(error: BaseException) -> str:
    """One line for the user about any failure."""
    if isinstance(error, MlrpcaError):
        text = str(error)
    elif isinstance(error, MemoryError):
        text = "out of memory; lower --memory-limit, or shrink the job with --scale or --gray"
    elif isinstance(error, OSError) and is_out_of_room(error):
        text = f"no room to write ({error.strerror}); free some space or choose another -o"
    elif isinstance(error, OSError):
        prefix = f"{error.filename}: " if error.filename else ""
        text = f"{prefix}{error.strerror or error}; check the path and its permissions"
    else:
        text = (
            f"unexpected {type(error).__name__}: {error}; "
            "set MLRPCA_DEBUG=1 to get a traceback for a bug report"
        )
    return printable(shortened(text, LONGEST_LINE))


def shortened(text: str, most: int = 80) -> str:
    """Cut the middle out of a text that is longer than `most` characters."""
    return text if len(text) <= most else f"{text[: most // 2]}...{text[-most // 2 :]}"


def quoted(value: object) -> str:
    """Return the repr of a user's value, shortened for an error message."""
    try:
        return shortened(repr(value))
    except (ValueError, RecursionError):  # thousands of digits, or of brackets
        return "so large"


def printable(text: str) -> str:
    """Escape what a file name can hold but a terminal line or an XML file cannot."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in legible(text))
