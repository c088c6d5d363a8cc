"""`mlrpca compare`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from mlrpca_cli.cli.console import Bars, say, show, table, warn
from mlrpca_cli.cli.evaluate import LABELS, TRUTH, background_flag, masks_flag
from mlrpca_cli.cli.flags import (
    CommandOptions,
    Grouped,
    build,
    command_option,
    example,
    flags,
    given,
    local_path,
    output_flag,
)
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.reports.files import dumps
from mlrpca_cli.rpca.settings import METHODS, MULTILEVEL, applies
from mlrpca_cli.storage.layout import Truth, truth_folder, truth_in
from mlrpca_cli.usage.errors import MlrpcaError, UsageError
from mlrpca_cli.usage.options import Checked, choice, declared, flag, integer, listed, option

_NOT_HERE = (
    "min_event",
    "event_gap",
    "clip_margin",
    "method",
    "levels",
    "refine",
    "camera",
    "cuts",
    "fps",
    "outputs",
    "format",
    "window",
    "roi",
    "fit_frames",
    "model",
    "empty",
    "remove",
    "segmenter",
    "segmenter_weights",
)
_COLUMNS = {
    "label": "run",
    "time_seconds": "seconds",
    "iterations": "iterations",
    "objective": "objective",
    "rank": "rank",
    "sparsity": "sparsity",
    "feasibility_gap": "gap",
    "low_rank_error": "error(L)",
    "sparse_error": "error(S)",
    "f_measure": LABELS["f_measure"],
    "age": LABELS["age"],
}


@dataclass(frozen=True)
class CompareOptions(Checked):
    """The methods and level counts that `mlrpca compare` runs."""

    methods: tuple[str, ...] = option(METHODS, listed(choice(*METHODS)), "The methods.", "Runs")
    levels: tuple[int, ...] | None = option(
        None,
        listed(integer(1)),
        "The level counts to run each multilevel method at.",
        "Runs",
        automatic="as many as --rank-guess allows",
    )


@click.command(
    "compare",
    cls=Grouped,
    short_help="Run several methods on one input, side by side.",
    epilog=example("mlrpca compare video.mp4 -o side --methods ialm,ml-ialm --levels 2,4 --gray"),
)
@click.argument("source", metavar="INPUT", type=local_path())
@flags(CompareOptions)
@flags(Settings, only=[name for name, _, _ in declared(Settings) if name not in _NOT_HERE])
@command_option(
    "--truth",
    group=TRUTH,
    type=local_path(),
    metavar="DIR",
    help="A folder of ground truth as synth writes it.  [default: the one beside the input]",
)
@masks_flag
@background_flag
@output_flag("The folder.", required=True)
@flags(CommandOptions)
def command(
    source: Path,
    output: Path,
    truth: Path | None,
    masks: Path | None,
    background: Path | None,
    **values: Any,
) -> None:
    """Solve INPUT once by each method, without refinement, and print a table.

    The folder gets the table as JSON, a picture of each L and S, and convergence plots. With
    --time-limit and no --tol, every method runs for that time.
    """
    values = given(values)
    runs, conduct = _runs(values), build(CommandOptions, values)
    folder = truth or truth_folder(source)
    found = truth_in(folder)
    planted = folder if (folder / "low_rank.npy").exists() else None
    if truth and not planted and not any(found):
        raise MlrpcaError(f"{truth} holds no ground truth; give a folder as synth writes it")
    known = Truth(masks or found.masks, background or found.background)

    from mlrpca_cli.jobs.compare import compare

    with Bars(conduct.quiet) as bars:
        document = compare(source, output, runs, known, planted, conduct.overwrite, bars)
    rows = document["runs"]
    warn([*document["warnings"], *(f"{r['label']}: {w}" for r in rows for w in r["warnings"])])
    keys = [key for key in _COLUMNS if key in rows[0]]
    text = table([_COLUMNS[key] for key in keys], ([row[key] for key in keys] for row in rows))
    show(dumps(document) if conduct.json else text)
    if "plots" not in document["outputs"]:
        say("hint: plots need Matplotlib; install the 'plot' extra: pip install '.[plot]'")
    if not conduct.quiet:
        say(f"results in {output}")


def _runs(values: dict[str, Any]) -> list[Settings]:
    """Build the settings of each run, giving each method only the options that apply to it."""
    lineup = build(CompareOptions, values)
    if "time_limit" in values and "tol" not in values:
        values = {"tol": 1e-15, "max_iter": 10**6} | values
    limited = {name: d.methods for name, _, d in declared(Settings) if d.methods and name in values}
    for name, methods in limited.items():
        if not set(methods) & set(lineup.methods):
            raise UsageError(f"{flag(name)} applies to none of these methods; add {methods[0]}")
    runs = []
    for method in lineup.methods:
        own = {k: v for k, v in values.items() if k != "levels" and applies(k, v, method)}
        for levels in (lineup.levels if method in MULTILEVEL else None) or (None,):
            runs.append(build(Settings, own | {"method": method, "levels": levels}))
    return runs
