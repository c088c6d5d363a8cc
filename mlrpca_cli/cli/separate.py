"""`mlrpca separate`, and `mlrpca scan`, which differs only in what it writes unasked."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import reduce
from pathlib import Path
from typing import Any

import click

from mlrpca_cli.cli.config import config_flag, merged
from mlrpca_cli.cli.console import Bars, say, show, warn
from mlrpca_cli.cli.findings import findings
from mlrpca_cli.cli.flags import (
    ClusterOptions,
    CommandOptions,
    F,
    Grouped,
    build,
    example,
    flags,
    given,
    local_path,
    output_flag,
)
from mlrpca_cli.config.settings import SCAN_OUTPUTS, Settings
from mlrpca_cli.reports.events_page import set_aside_text
from mlrpca_cli.reports.files import Json, dumps
from mlrpca_cli.reports.markup import period_text
from mlrpca_cli.runtime.process import first_signal
from mlrpca_cli.storage.layout import is_standard_input, result_name

MOST_LISTED = 100


def _options(settings: Callable[[F], F]) -> Callable[[F], F]:
    decorators = (
        click.argument("sources", metavar="INPUT", nargs=-1, required=True, type=local_path()),
        settings,
        output_flag("The result folder.  [default: <input name>_mlrpca]"),
        flags(CommandOptions),
        flags(ClusterOptions, only=["scheduler"]),
        config_flag,
    )
    return lambda function: reduce(lambda f, decorate: decorate(f), reversed(decorators), function)


@click.command(
    "separate",
    cls=Grouped,
    short_help="Split one clip into background and foreground.",
    epilog=example("mlrpca separate video.mp4 --method ml-ialm --levels 4"),
)
@_options(flags(Settings))
def command(sources: tuple[Path, ...], **values: Any) -> None:
    """Split INPUT into a low-rank background, a sparse foreground and a mask.

    INPUT is a video, a folder of frames, a stack (TIFF, HDF5, FITS, DICOM), an .npy, .npz or .mat
    array, or - for a video on standard input. With --join, it may be several, or a folder of parts.
    """
    _run(sources, values, {}, lists_events=False)


@click.command(
    "scan",
    cls=Grouped,
    short_help="Find when something was there in a long recording.",
    epilog=example(
        "mlrpca scan night.mp4", "ffmpeg -i night.mp4 -c copy -f mpegts - | mlrpca scan - -o out"
    ),
)
@_options(flags(Settings, automatic={"outputs": ",".join(SCAN_OUTPUTS)}))
def scan(sources: tuple[Path, ...], **values: Any) -> None:
    """Find the objects and the events in INPUT, at nearly the speed of decoding it.

    It is `separate` with other default --outputs, and it prints the events. Add clips to --outputs
    to cut them out. A run that is stopped goes on where it was when the command is given again.
    """
    _run(sources, values, {"outputs": SCAN_OUTPUTS}, lists_events=True)


def _run(
    sources: tuple[Path, ...], values: dict[str, Any], defaults: dict[str, Any], lists_events: bool
) -> None:
    scheduler = build(ClusterOptions, given(values)).scheduler  # a config's is meant for batches
    values = defaults | merged(values)
    settings, conduct = build(Settings, values), build(CommandOptions, values)
    destination = Path(values.get("output", result_name(sources[0])))

    from mlrpca_cli.jobs.separate import separate

    piped, schedule = is_standard_input(sources[0]), click.get_current_context().obj
    with Bars(conduct.quiet) as bars, first_signal() if piped else nullcontext() as stop:
        report = separate(
            sources, destination, settings, conduct.overwrite, bars, scheduler, stop, schedule
        )
    warn(report["warnings"])
    if not conduct.quiet:
        _summarise(report, destination)
        for line in findings(report, destination):
            say(line)
        if "events" in report and (lists_events or {"events", "clips"} & set(report["outputs"])):
            _list_events(report, destination)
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
    if rate := clip["assumed_fps"]:
        say(f"the input has no clock, so {rate:g} frames a second are assumed; --fps sets that")
    say(
        f"solved in {report['time_seconds']:.2f} s, {report['timings']['total']:.2f} s in all; "
        f"results in {destination}"
    )


def _list_events(report: Json, destination: Path) -> None:
    events, page = report["events"], report["outputs"].get("page")
    if aside := set_aside_text(report):
        say(f"set aside: {aside}")
    if not events:
        say("no events")
        return
    where = f"; review them in {destination / page}" if page else ""
    say(f"{len(events)} event(s), in {report['active_share']:.1%} of the frames{where}")
    for number, event in enumerate(events[:MOST_LISTED], 1):
        first, last = event["start"], event["end"] - 1
        frames = f"frames {first} to {last}" if last > first else f"frame {first}"
        say(f"{number:4d}  {period_text(event, ' to ')}  {frames}")
    if len(events) > MOST_LISTED:
        say(f"and {len(events) - MOST_LISTED} more, which the report lists")
