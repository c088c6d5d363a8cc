"""What the commands show: messages and bars on stderr, results on stdout."""

import sys
import time
from collections.abc import Iterable, Sequence
from typing import Any, Self

from mlrpca_cli.runtime.notices import on_compiling, on_message
from mlrpca_cli.runtime.streams import abandon
from mlrpca_cli.usage.errors import MlrpcaError, printable

_UNITS = {
    "solving": " iterations",
    "clips": " clips",
    "comparing": " runs",
    "cutting": " events",
    "picturing": " events",
}


def say(text: str, verbatim: bool = False) -> None:
    """Print a message on stderr, escaped unless `verbatim`. A failed write is ignored."""
    try:
        print(text if verbatim else printable(text), file=sys.stderr, flush=True)
    except OSError:
        abandon(sys.stderr)


def show(text: str) -> None:
    """Print a result on stdout, escaping characters that its encoding lacks.

    A broken pipe, as from `head`, is ignored. Any other failure loses the result, and raises.
    """
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.rstrip("\n").encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        abandon(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise MlrpcaError(
                f"cannot write to standard output ({error.strerror}); send it somewhere else"
            ) from None


def warn(warnings: Iterable[str]) -> None:
    """Print each message on stderr with the prefix "warning:"."""
    for warning in warnings:
        say(f"warning: {warning}")


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Format rows as a text table: the first column left-aligned, the rest right-aligned."""

    def text(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.7g}" if abs(value) >= 1e4 else f"{value:.4g}"
        return "-" if value is None else printable(str(value))

    lines = [list(header), *([text(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
        for line in lines
    )


class Bars:
    """A `Progress` that shows a bar for the current stage, on a terminal only."""

    def __init__(self, quiet: bool) -> None:
        self._shown = not quiet and sys.stderr.isatty()
        self._listeners = [] if quiet else [say]
        self._stage: str | None = None
        self._bar: Any = None
        self._began = 0.0, 0.0

    def __enter__(self) -> Self:
        self._told = not self._shown
        on_compiling.append(self._tell)
        on_message.extend(self._listeners)
        return self

    def __exit__(self, *_: object) -> None:
        on_compiling.remove(self._tell)
        on_message.clear()
        self.clear()

    def _tell(self) -> None:
        told, self._told = self._told, True
        if not told:
            from tqdm import tqdm

            tqdm.write(
                "compiling for this machine; that is done once, in under a minute", sys.stderr
            )

    def __call__(self, stage: str, done: int, total: int | None, seconds: float = 0.0) -> None:
        """Move the bar of a stage. See `Progress`."""
        if not self._shown:
            return
        if stage != self._stage:
            from tqdm import tqdm

            self.clear()
            unit = _UNITS.get(stage, " frames")
            self._stage, self._began = stage, (time.perf_counter(), seconds)
            self._bar = tqdm(
                desc=stage, total=total, initial=done, unit=unit, leave=False, smoothing=0
            )
        if (covered := seconds - self._began[1]) > 0:
            pace = covered / (time.perf_counter() - self._began[0])
            self._bar.set_postfix_str(f"{pace:.{int(pace < 10)}f}x real time", refresh=False)
        self._bar.total = total
        self._bar.update(done - self._bar.n)

    def clear(self) -> None:
        """Remove the current bar, so that a message can be printed."""
        if self._bar is not None:
            self._bar.close()
        self._stage = self._bar = None
