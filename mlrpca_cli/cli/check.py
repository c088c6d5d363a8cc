"""`mlrpca check`."""

from pathlib import Path
from typing import Any

import click

from mlrpca_cli.cli.console import show, warn
from mlrpca_cli.cli.flags import Grouped, build, command_option, example, flags, given, local_path
from mlrpca_cli.reports import files, summary
from mlrpca_cli.reports.regression import OUTDATED, Change, Tolerances, as_junit, compare
from mlrpca_cli.usage.errors import UsageError, printable


@click.command(
    "check",
    cls=Grouped,
    short_help="Fail if results have regressed.",
    epilog=example("mlrpca check results --against baseline.json --junit check.xml"),
)
@click.argument("new", type=local_path())
@command_option(
    "--against",
    group="Files",
    type=local_path(),
    metavar="OLD",
    required=True,
    help="The baseline.",
)
@command_option(
    "--junit", group="Files", type=local_path(), metavar="FILE", help="Write JUnit XML here."
)
@flags(Tolerances)
def command(new: Path, against: Path, junit: Path | None, **values: Any) -> int:
    """Compare NEW with OLD, print what moved, and exit with 1 on a regression or a missing clip.

    Both are reports or both are batch summaries; a folder stands for the one it holds. Changed
    parameters and new warnings are printed too, and fail nothing.
    """
    tolerances = build(Tolerances, given(values))
    if junit and junit.is_file():
        with junit.open("rb") as file:
            if (start := file.read(200)) and b"<testsuite" not in start:
                raise UsageError(f"--junit {junit} exists and is not JUnit XML; name another file")
    documents = [files.load(path, files.SUMMARY, files.REPORT) for path in (new, against)]
    changes = compare(documents[0], documents[1], tolerances)
    for clip in summary.outdated(new, documents[0]):
        changes[clip] = [OUTDATED]
    if replaced := summary.outdated(against, documents[1]):
        warn(
            [
                f"the baseline is older than {len(replaced)} result(s) beside it, such as "
                f"{replaced[0]}; if those are meant, run their batch again"
            ]
        )
    now, then = (document.get("version") for document in documents)
    if now != then:
        warn(
            [
                f"the baseline was made by mlrpca {then} and these results by {now}; results "
                "move between versions, so review the changes and renew the baseline"
            ]
        )
    failed = sum(any(change.regressed for change in moved) for moved in changes.values())
    try:
        _list(changes)
        show(f"{len(changes)} checked, {failed} regressed")
    finally:  # the XML does not depend on standard output
        if junit:
            junit.parent.mkdir(parents=True, exist_ok=True)
            junit.write_text(as_junit(changes), encoding="utf-8")
    return int(failed > 0)


def _list(changes: dict[str, list[Change]]) -> None:
    for clip, moved in changes.items():
        for change in moved:
            show(
                printable(
                    f"{'REGRESSED' if change.regressed else 'moved    '}  {clip}  {change.text}"
                )
            )
