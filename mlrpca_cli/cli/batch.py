"""`mlrpca batch`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from mlrpca_cli.cli.config import config_flag, merged
from mlrpca_cli.cli.console import Bars, say, show, table, warn
from mlrpca_cli.cli.evaluate import LABELS
from mlrpca_cli.cli.flags import (
    ClusterOptions,
    CommandOptions,
    Grouped,
    build,
    command_option,
    example,
    flags,
    local_path,
    output_flag,
)
from mlrpca_cli.config.settings import INPUT, OUTPUT, Settings
from mlrpca_cli.reports.files import PAGE, SUMMARY, Json, dumps
from mlrpca_cli.usage.errors import UsageError

_LISTED = ("precision", "recall", "f_measure", "age")


@click.command(
    "batch",
    cls=Grouped,
    short_help="Separate many clips, here or on a cluster.",
    epilog=example("mlrpca batch dataset/ 'more/*.mp4' -o results --jobs 4"),
)
@click.argument("inputs", metavar="INPUT...", nargs=-1, type=click.Path(readable=False))
@flags(Settings)
@command_option(
    "--from-list",
    group=INPUT,
    type=local_path(),
    metavar="FILE",
    help="Also take the inputs in this file, one a line.",
)
@output_flag("The folder for the results and the summary.  [required]")
@command_option("--dry-run", group=OUTPUT, is_flag=True, help="List the plan and do nothing.")
@flags(CommandOptions)
@flags(ClusterOptions)
@config_flag
def command(inputs: tuple[str, ...], from_list: Path | None, dry_run: bool, **values: Any) -> int:
    """Separate each clip in INPUT..., with a result folder for each and a summary of all.

    An INPUT is a clip, a glob, or a tree of clips, scenes and frame folders. A rerun skips the
    clips that are finished with the same input and settings, unless --overwrite is given.
    """
    values = merged(values)
    settings, conduct = build(Settings, values), build(CommandOptions, values)
    dispatch = build(ClusterOptions, values)
    if not inputs and not from_list:
        raise UsageError("there are no inputs; name clips or folders, or give --from-list")
    if "output" not in values:
        raise UsageError("there is nowhere to put the results; give -o DIR")
    destination = Path(values["output"])

    from mlrpca_cli.batch.discovery import find_clips, read_list
    from mlrpca_cli.batch.run import run_batch
    from mlrpca_cli.batch.task import Task
    from mlrpca_cli.readers.opening import open_source

    for path in settings.files.values():  # or every clip would fail for it
        open_source(path)
    entries = [*inputs, *(read_list(from_list) if from_list else [])]
    clips, others = find_clips(entries, destination, settings.join)
    if others and not conduct.quiet:
        names = ", ".join(str(file) for file in others[:3]) + ", ..." * (len(others) > 3)
        say(f"passed over {len(others)} file(s) that are not clips: {names}")
    tasks = [
        Task(name, path, destination / name, settings, conduct.overwrite) for name, path in clips
    ]
    if dry_run:
        plan = [{"clip": t.name, "action": t.action(), "input": str(t.source)} for t in tasks]
        rows = [one.values() for one in plan]
        show(dumps({"clips": plan}) if conduct.json else table(list(plan[0]), map(list, rows)))
        return 0

    with Bars(conduct.quiet) as bars:
        tell = follower(bars, "clips", len(tasks))
        summary = run_batch(tasks, others, destination, dispatch.jobs, dispatch.scheduler, tell)
    warn(summary["warnings"])
    if not conduct.quiet:
        _list_scores(summary["clips"])
        say(f"{tally(summary)}; see {destination / (SUMMARY if summary['warnings'] else PAGE)}")
    if conduct.json:
        show(dumps(summary))
    return int(summary["counts"]["failed"] > 0)


def follower(bars: Bars, stage: str, total: int) -> Callable[[Json, int], None]:
    """Start a bar of `total` tasks. The callback moves it, and prints a row's error or warnings."""

    def tell(row: Json, finished: int) -> None:
        bars.clear()
        if row["status"] == "failed":
            say(f"error: {row['clip']}: {row['error']}")
        elif row["status"] == "done":
            warn(f"{row['clip']}: {warning}" for warning in row["warnings"])
        bars(stage, finished, total)

    bars(stage, 0, total)
    return tell


def tally(document: Json) -> str:
    """Say how many tasks were done, skipped and failed, and in what time."""
    counts = ", ".join(f"{count} {status}" for status, count in document["counts"].items())
    return f"{counts} in {document['total_seconds']:.1f} s"


def _list_scores(rows: list[Json]) -> None:
    """Print the scores of the clips that have ground truth, skipped ones included."""
    keys = [key for key in _LISTED if any(row[key] is not None for row in rows)]
    scored = [row for row in rows if any(row[key] is not None for key in keys)]
    if scored:
        lines = ([row[key] for key in ("clip", *keys)] for row in scored)
        say(table(["clip", *(LABELS.get(key, key) for key in keys)], lines), verbatim=True)
