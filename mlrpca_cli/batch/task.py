"""One clip of a batch, as any worker runs it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mlrpca_cli.config.progress import Progress, silent
from mlrpca_cli.config.settings import STREAMS, Settings
from mlrpca_cli.jobs.fingerprint import fingerprint
from mlrpca_cli.readers.formats import inapplicable
from mlrpca_cli.reports import files, summary
from mlrpca_cli.reports.files import Json
from mlrpca_cli.storage.layout import Truth, clip_location, frame_name, truth_folder, truth_in
from mlrpca_cli.usage.errors import MlrpcaError, explain


@dataclass(frozen=True)
class Task:
    """A picklable job that separates `source` into `folder`. With `redo`, it is never skipped."""

    name: str
    source: Path
    folder: Path
    settings: Settings
    redo: bool

    def action(self) -> str:
        """Return "skip" if an up-to-date result exists, and otherwise "run"."""
        return "run" if self._finished() is None else "skip"

    def with_resources(self, threads: int, memory_limit: int) -> "Task":
        """Return a copy limited to this many threads and bytes of memory."""
        settings = replace(self.settings, threads=threads, memory_limit=max(1, memory_limit))
        return replace(self, settings=settings)

    def row(self, status: str, report: Json | None = None, **more: Any) -> Json:
        """Return the clip's summary row, with `more` values of its columns."""
        return summary.row(self.name, str(self.source), status, report, **more)

    def failed(self, reason: str) -> Json:
        """Return the clip's summary row for a failure with this error message."""
        return self.row("failed", error=reason)

    def run(self, progress: Progress = silent) -> Json:
        """Process the clip and return its summary row.

        Errors are recorded in the row, not raised.
        """
        try:
            report, status = self._finished(), "skipped"
            if report is None:
                from mlrpca_cli.jobs.separate import separate

                self._check()
                report = separate([self.source], self.folder, self._fitting(), True, progress)
                status = "done"
            return self.row(status, report, **self._scores(report))
        except Exception as error:
            return self.failed(explain(error))

    def _check(self) -> None:
        """Refuse, before any work, what can be seen to fail."""
        if self.folder.resolve() == truth_folder(self.source).resolve():
            raise MlrpcaError(f"{self.folder} is the clip's own folder; choose another -o")
        try:
            other = Path(files.load(self.folder, files.REPORT)["input"]["path"])
        except (MlrpcaError, OSError, KeyError):
            return
        # Only the name counts, so that a data set may move.
        names = {self.source.name, clip_location(self.source).name, "input", ""}
        if other.name not in names and not self.redo:
            raise MlrpcaError(f"{self.folder} holds the result of {other}; add --overwrite")

    def _fitting(self) -> Settings:
        """The settings without those that only another kind of input in the batch can use."""
        unset: Json = dict.fromkeys(inapplicable(self.source, self.settings.join))
        return replace(self.settings, **unset)

    def _finished(self) -> Json | None:
        """The report of a whole result from this input and these settings, if there is one."""
        if self.redo:
            return None
        try:
            report = files.load(self.folder, files.REPORT)
            same = report["fingerprint"] == fingerprint([self.source], self._fitting())
            whole = same and all((self.folder / x).stat().st_size for x in _files_of(report))
        except (MlrpcaError, OSError, KeyError):
            return None
        return report if whole else None

    def _scores(self, report: Json) -> Json:
        """Score the result against any ground truth. Unusable ground truth only gives a warning."""
        masks, background = truth_in(truth_folder(self.source))
        truth = Truth(
            masks=masks if "mask" in report["outputs"] else None,
            background=background if "background" in report["outputs"] else None,
        )
        if not any(truth):
            return {}
        from mlrpca_cli.jobs.evaluate import evaluate

        try:
            scores = evaluate(self.folder, truth)
        except MlrpcaError as error:
            return {"warnings": [*report["warnings"], f"{summary.NOT_SCORED}{error}"]}
        return {name: scores[name] for name in summary.SCORES if name in scores}


def _files_of(report: Json) -> Iterator[str]:
    """Every file that a result holds beside its report."""
    yield from report.get("event_files", ())
    suffix, frames = f".{report['parameters']['format']}", range(report["input"]["frames"])
    for output, name in report["outputs"].items():
        if "." in name:
            yield name
        elif output in STREAMS:
            yield from (f"{name}/{frame_name(number, suffix)}" for number in frames)
