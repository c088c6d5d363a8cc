"""`mlrpca evaluate`."""

from pathlib import Path

import click

from mlrpca_cli.cli.console import show, table, warn
from mlrpca_cli.cli.flags import CommandOptions, Grouped, command_option, example, flags, local_path
from mlrpca_cli.reports.files import SCHEMA_VERSION, dumps
from mlrpca_cli.reports.summary import SCORES
from mlrpca_cli.storage.layout import Truth
from mlrpca_cli.usage.errors import UsageError

TRUTH = "Ground truth"
LABELS = {
    "f_measure": "F",
    "boundary_f_measure": "boundary F",
    "age": "AGE",
    "psnr": "PSNR",
    "peps": "pEPs",
}

masks_flag = command_option(
    "--masks",
    group=TRUTH,
    type=local_path(),
    metavar="FOLDER",
    help="True masks with CDnet's labels: a folder, for all frames or some; or a video.",
)
background_flag = command_option(
    "--background", group=TRUTH, type=local_path(), metavar="IMAGE", help="The true background."
)


@click.command(
    "evaluate",
    cls=Grouped,
    short_help="Score a result against ground truth.",
    epilog=example("mlrpca evaluate highway_mlrpca --masks highway/groundtruth"),
)
@click.argument("folder", metavar="DIR", type=local_path())
@masks_flag
@command_option(
    "--first-frame",
    group=TRUTH,
    type=click.IntRange(0),
    metavar="N",
    help="The number that the masks' names give the input's first frame.  "
    "[default: from the frames' names]",
)
@background_flag
@flags(CommandOptions, only=["json"])
def command(
    folder: Path, masks: Path | None, first_frame: int | None, background: Path | None, json: bool
) -> None:
    """Score the result in DIR: precision, recall, F and boundary F of its masks; AGE, PSNR and
    pEPs of its background."""
    if not masks and not background:
        raise UsageError("there is nothing to score against; give --masks, --background or both")
    if first_frame is not None and not masks:
        raise UsageError("--first-frame has no masks to pair; give --masks, or leave it out")

    from mlrpca_cli.jobs.evaluate import evaluate

    scores = evaluate(folder, Truth(masks, background), first_frame)
    if masks and scores["f_measure"] is None:
        warn(
            [f"neither side has foreground where {masks} is scored; its labels 85 and 170 are not"]
        )
    if json:
        show(dumps({"schema_version": SCHEMA_VERSION, **scores}))
    else:
        rows = [(LABELS.get(name, name), scores[name]) for name in SCORES if name in scores]
        show(table(("score", "value"), rows))
