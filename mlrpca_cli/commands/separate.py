"""`mlrpca separate`."""

from pathlib import Path
from typing import Any

import click

from mlrpca_cli.commands.config import config_flag, merged
from mlrpca_cli.commands.console import Bars, say, show, warn
from mlrpca_cli.commands.flags import (
    Conduct,
    Grouped,
    build,
    example,
    flags,
    local_path,
    output_flag,
)
from mlrpca_cli.pipeline.settings import Settings
from mlrpca_cli.reports.files import Json, dumps
from mlrpca_cli.storage.layout import result_name


@click.command(
    "separate",
    cls=Grouped,
    short_help="Split one clip into background and foreground.",
    epilog=example("mlrpca separate video.mp4 --method ml-ialm --levels 4"),
)
@click.argument("sources", metavar="INPUT", nargs=-1, required=True, type=local_path())
@flags(Settings)
@output_flag("The result folder.  [default: <input name>_mlrpca]")
@flags(Conduct)
@config_flag
def command(sources: tuple[Path, ...], **values: Any) -> None:
    """Split INPUT into a low-rank background, a sparse foreground and a mask.

    INPUT is a video, a folder of frames, a stack (TIFF, HDF5, FITS, DICOM), or an .npy, .npz or
    .mat array. With --join, it may be several, or a folder of parts.
    """
    values = merged(values)
    settings, conduct = build(Settings, values), build(Conduct, values)
    destination = Path(values.get("output", result_name(sources[0])))

    from mlrpca_cli.jobs.separate import separate

    with Bars(conduct.quiet) as bars:
        report = separate(sources, destination, settings, conduct.overwrite, bars)
    warn(report["warnings"])
    if not conduct.quiet:
        _summarise(report, destination)
    if conduct.json:
        show(dumps(report))


def _summarise(report: Json, destination: Path) -> None:
    clip = report["input"]
    size = f"{clip['frames']} frames of {clip['width']}x{clip['height']}"
    if clip["kind"] == "matrix":
        size = f"a {clip['height']}x{clip['frames']} matrix"
    levels = f" at {report['levels']} levels" if report["levels"] > 1 else ""
    say(
        f"{report['method']}{levels} on {size}: rank {report['rank']} "
        f"(effective {report['effective_rank']}), "
        f"gap {report['feasibility_gap']:.1e}, {report['iterations']} iterations"
    )
    say(
        f"solved in {report['time_seconds']:.2f} s, {report['timings']['total']:.2f} s in all; "
        f"results in {destination}"
    )
