"""`mlrpca compare`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from mlrpca_cli.cli.batch import follower, tally
from mlrpca_cli.cli.console import Bars, say, show, table, warn
from mlrpca_cli.cli.evaluate import LABELS, TRUTH, background_flag, masks_flag
from mlrpca_cli.cli.flags import (
    ClusterOptions,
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
from mlrpca_cli.reports.files import Json, dumps
from mlrpca_cli.rpca.settings import IALM, METHODS, MULTILEVEL, applies
from mlrpca_cli.storage.layout import Truth, clip_name, fitted, truth_folder, truth_in
from mlrpca_cli.usage.errors import MlrpcaError, UsageError
from mlrpca_cli.usage.options import (
    SWITCH,
    Checked,
    choice,
    declared,
    flag,
    integer,
    listed,
    option,
)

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
    "alpha",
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
    "pcp": "PCP objective",
    "penalised": "FW-T objective",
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
    """What `mlrpca compare` runs."""

    methods: tuple[str, ...] = option(METHODS, listed(choice(*METHODS)), "The methods.", "Runs")
    levels: tuple[int, ...] | None = option(
        None,
        listed(integer(1)),
        "The level counts to run each multilevel method at.",
        "Runs",
        automatic="as many as --rank-guess allows",
    )
    refine: bool = option(
        False,
        SWITCH,
        "Compare what `separate` delivers, with refinement, cuts and a moving camera.",
        "Runs",
        automatic="plain decompositions",
    )


@click.command(
    "compare",
    cls=Grouped,
    short_help="Run several methods on one input or a data set, side by side.",
    epilog=example(
        "mlrpca compare video.mp4 -o side --methods ialm,ml-ialm --levels 2,4 --gray",
        "mlrpca compare dataset/ --refine --jobs 4",
    ),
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
@output_flag("The folder.  [default: <input name>_comparison, or _refined_comparison]")
@flags(CommandOptions)
@flags(ClusterOptions)
def command(
    source: Path,
    output: Path | None,
    truth: Path | None,
    masks: Path | None,
    background: Path | None,
    **values: Any,
) -> int:
    """Solve INPUT by each method, and print a table.

    For one clip, the folder gets the table as JSON, a picture of each L and S, and convergence
    plots. With --time-limit and no --tol, every method runs for that time.

    INPUT may be a data set in CDnet's layout: CATEGORY/SCENE/ with input/, groundtruth/ and perhaps
    ROI.bmp and temporalROI.txt. The folder then gets comparison.csv, with CDnet's seven measures
    for each scene and method, their means in comparison.md and comparison.tex, and each run's
    result. So it does with --refine. These runs resume and take workers as `batch` does.
    """
    values = given(values)
    runs, conduct = _runs(values), build(CommandOptions, values)
    dispatch, refine = build(ClusterOptions, values), bool(runs[0].refine)
    output = output or Path(fitted(clip_name(source), "_refined" * refine + "_comparison"))
    folder = truth or truth_folder(source)
    found = truth_in(folder)
    planted = folder if (folder / "low_rank.npy").exists() else None
    if truth and not planted and not any(found):
        raise MlrpcaError(f"{truth} holds no ground truth; give a folder as synth writes it")
    known = Truth(masks or found.masks, background or found.background)

    from mlrpca_cli.batch.comparison import method_tasks, run_comparison
    from mlrpca_cli.batch.discovery import find_scenes
    from mlrpca_cli.frames.footage import Footage
    from mlrpca_cli.jobs.compare import compare
    from mlrpca_cli.jobs.evaluate import open_masks
    from mlrpca_cli.jobs.roi import SPATIAL, TEMPORAL

    scenes = [] if runs[0].join else find_scenes(source)
    if scenes and (truth or masks or background):
        raise UsageError(
            "a data set's scenes hold their own ground truth; leave --truth, --masks and "
            "--background out"
        )
    if not scenes and known.masks and any((source / x).exists() for x in (SPATIAL, TEMPORAL)):
        warn(
            [
                f"a single scene is scored whole; for {SPATIAL} and {TEMPORAL} to count, give the "
                "folder that holds it"
            ]
        )
    with Bars(conduct.quiet) as bars:
        if scenes or refine:
            # What would fail every run is refused once.
            for path in filter(None, (*runs[0].files.values(), *known)):
                open_masks(path)
            if not scenes:
                Footage.open(source, runs[0])
            tasks = method_tasks(source, scenes, known, runs, output, conduct.overwrite)
            tell = follower(bars, "comparing", len(tasks))
            document = run_comparison(
                source, tasks, output, dispatch.jobs, dispatch.scheduler, tell
            )
        elif dispatch.jobs not in (None, 1) or dispatch.scheduler:
            Footage.open(source, runs[0])  # or it may be no clip at all
            raise UsageError(
                "one clip's plain decompositions run in turn; leave --jobs and --scheduler out"
            )
        else:
            document = compare(source, output, runs, known, planted, conduct.overwrite, bars)
    _print(document, bool(scenes), conduct, output)
    return int(any(row.get("status") == "failed" for row in document["runs"]))


def _print(document: Json, is_tree: bool, conduct: CommandOptions, output: Path) -> None:
    from mlrpca_cli.reports.comparison import HEADINGS, cells, what_ran

    rows, batched = document["runs"], "counts" in document
    if not batched:
        warn([*document["warnings"], *(f"{r['label']}: {w}" for r in rows for w in r["warnings"])])
    text = table(HEADINGS, map(cells, document["means"])) if is_tree else _side_by_side(rows)
    show(dumps(document) if conduct.json else text)
    if not batched and "plots" not in document["outputs"]:
        say("hint: plots need Matplotlib; install the 'plot' extra: pip install '.[plot]'")
    if conduct.quiet:
        return
    if not is_tree and len({row["method"] in IALM for row in rows}) > 1:
        say(
            "the two objectives cannot be compared: IALM minimises PCP's, in the input's units, "
            "and FW-T a penalised one, for data of norm 1"
        )
    say(what_ran(document["refine"]) + "; --refine adds it" * (not document["refine"]))
    say(f"{tally(document)}; results in {output}" if batched else f"results in {output}")


def _side_by_side(runs: list[Json]) -> str:
    """One clip's table. Each of the two problems has a column for its objective."""
    rows = [r | {"pcp" if r["method"] in IALM else "penalised": r["objective"]} for r in runs]
    keys = [key for key in _COLUMNS if any(row.get(key) is not None for row in rows)]
    return table([_COLUMNS[key] for key in keys], ([row.get(key) for key in keys] for row in rows))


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
            chosen = {"method": method, "levels": levels, "refine": lineup.refine}
            runs.append(build(Settings, own | chosen))
    return runs
