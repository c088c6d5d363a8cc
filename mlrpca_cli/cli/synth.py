"""`mlrpca synth`."""

from pathlib import Path
from typing import Any

import click

from mlrpca_cli.cli.console import Bars, say
from mlrpca_cli.cli.flags import (
    CommandOptions,
    Grouped,
    build,
    example,
    flags,
    given,
    output_flag,
)
from mlrpca_cli.synth.settings import SynthSettings


@click.command(
    "synth",
    cls=Grouped,
    short_help="Make a test clip or matrix with its ground truth.",
    epilog=example(
        "mlrpca synth -o street.mp4 --flicker --parked",
        "mlrpca synth -o matrix.npy --rows 5000 --frames 100 --rank 5 --missing 0.25",
    ),
)
@flags(SynthSettings)
@output_flag("An .mp4, .mkv or .npy file, or a folder.", metavar="PATH", required=True)
@flags(CommandOptions, only=["overwrite", "quiet"])
def command(output: Path, **values: Any) -> None:
    """Make a rendered scene or a planted matrix.

    The ground truth of a file goes into the folder <name>_truth beside it. A folder is laid out
    as a CDnet scene, with input/, groundtruth/ and background.png.
    """
    values = given(values)
    settings, conduct = build(SynthSettings, values), build(CommandOptions, values)

    from mlrpca_cli.jobs.synthesise import synthesise

    with Bars(conduct.quiet) as bars:
        truth = synthesise(output, settings, conduct.overwrite, bars)
    if not conduct.quiet:
        say(f"wrote {output}, with its ground truth in {truth}")
