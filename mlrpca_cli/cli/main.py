"""The `mlrpca` command. Subcommands import the heavy libraries only when they run."""

import gc
import os
import sys
from typing import TYPE_CHECKING

import click

from mlrpca_cli.cli import batch, check, compare, evaluate, separate, synth
from mlrpca_cli.cli.console import say
from mlrpca_cli.runtime.process import DEBUG, Terminated, answer_signals, mute_libraries, tune
from mlrpca_cli.runtime.streams import settle
from mlrpca_cli.usage.errors import UsageError, explain
from mlrpca_cli.version import __version__

if TYPE_CHECKING:
    from mlrpca_cli.pipeline.chunks import Schedule


@click.group(
    commands=[
        separate.scan,
        *(m.command for m in (separate, batch, evaluate, check, compare, synth)),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="\b\nExample:\n  mlrpca separate video.mp4 --method ml-ialm --levels 4",
)
@click.version_option(__version__, prog_name="mlrpca")
def cli() -> None:
    """Split a video into a low-rank background and a sparse foreground by Robust PCA."""


def run(arguments: list[str] | None = None, schedule: "Schedule | None" = None) -> int:
    """Run a command line and return its exit status. Every failure becomes one line.

    A `schedule` sets the chunks of `separate` and `scan`, whatever the clip's frame rate.
    """
    try:
        return cli.main(arguments, prog_name="mlrpca", standalone_mode=False, obj=schedule) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        say(error.format_message(), verbatim=True)
        return UsageError.exit_status
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "mlrpca"
        say(f"error: {error.format_message().rstrip('.')}; see '{command} --help'")
        return UsageError.exit_status
    except Exception as error:
        # Click turns both Ctrl-C and any EOFError into Abort.
        cause = error.__cause__ if isinstance(error, click.Abort) and error.__cause__ else error
        if isinstance(cause, KeyboardInterrupt) or os.environ.get(DEBUG):
            raise cause from cause.__cause__
        say(f"error: {explain(cause)}")
        return getattr(error, "exit_status", 1)


def main() -> None:
    """Set the process up, run its command line, and exit."""
    answer_signals()
    mute_libraries()
    tune()
    try:
        status = run()
        settle()
        gc.freeze()  # the last collection would walk all of Numba's objects, for nothing
        sys.exit(status)
    except (KeyboardInterrupt, Terminated) as stop:
        say("error: interrupted; what was finished before is intact")
        # Everything is cleaned up by now, but a thread may be deep in a long native call.
        os._exit(128 + getattr(stop, "signal", 2))
