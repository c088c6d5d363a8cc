"""A comparison as a batch: a task for each scene and method, and the tables of their scores."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mlrpca_cli.batch.run import run_tasks
from mlrpca_cli.batch.task import Task
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.jobs.evaluate import evaluate, open_masks
from mlrpca_cli.jobs.roi import Roi, read_roi
from mlrpca_cli.reports import comparison, files, summary
from mlrpca_cli.reports.files import COMPARISON, Json
from mlrpca_cli.reports.spreadsheet import as_csv
from mlrpca_cli.storage.folder import ResultFolder
from mlrpca_cli.storage.layout import Truth, clip_name, frames_folder, truth_in
from mlrpca_cli.usage.errors import MlrpcaError


@dataclass(frozen=True)
class MethodTask(Task):
    """One method on one scene. A result that cannot be scored is a failure."""

    category: str
    """Empty for a single clip."""
    truth: Truth | None
    """That of a single clip. None for a data set's scene, which holds its own, and its ROI."""

    def row(self, status: str, report: Json | None = None, **more: Any) -> Json:
        """Return a batch's row, extended by the comparison's columns."""
        settings = self.settings
        own = {
            "category": self.category,
            "scene": self.source.name if self.category else clip_name(self.source),
            "method": settings.method,
            "label": settings.method + f", {settings.levels} levels" * bool(settings.levels),
            "levels": report["levels"] if report else settings.levels,
            "refine": settings.refine,
            "threads": report and report["parameters"]["threads"],
        }
        return dict.fromkeys(comparison.COLUMNS) | super().row(status, report) | more | own

    def _check(self) -> None:
        super()._check()
        self._scoring()

    def _scoring(self) -> tuple[Truth, Roi]:
        if self.truth is not None:
            return self.truth, Roi()
        truth = truth_in(self.source)
        if not truth.masks or frames_folder(self.source) == self.source:
            raise MlrpcaError(
                f"{self.source} has no {'input' if truth.masks else 'groundtruth'} folder; add it, "
                "or move the scene out of the tree"
            )
        return truth, read_roi(self.source, open_masks(truth.masks))

    def _scores(self, report: Json) -> Json:
        truth, roi = self._scoring()
        scores = evaluate(self.folder, truth, roi=roi)
        scores["scored_frames"] = scores.pop("frames", None)
        warnings = [*report["warnings"], *roi.warnings]
        if scores.get("recall") == 0:  # or finding nothing would raise the mean of the precisions
            scores["precision"] = 0.0
        if truth.masks and scores["recall"] is None:
            warnings.append("the scored masks have no foreground, so recall and FNR are undefined")
        if not self.settings.refine and (windows := len(report["windows"])) > 1:
            warnings.append(f"it is too long for one solve, and was solved in {windows} windows")
        return scores | {"warnings": warnings}


def method_tasks(
    source: Path,
    scenes: list[Path],
    truth: Truth,
    runs: list[Settings],
    destination: Path,
    redo: bool,
) -> list[Task]:
    """A task for each of the `runs` on each scene of the tree `source`.

    Without `scenes`, `source` is one clip with this `truth`. Result folders mirror the tree.
    """
    tasks: list[Task] = []
    known = None if scenes else Truth(*(path and path.absolute() for path in truth))
    for scene in scenes or [source]:
        within = scene.relative_to(source)
        category = "/".join(within.parts[:-1]) or clip_name(source) * bool(scenes)
        for run in runs:
            name = (within / (run.method + f"-{run.levels}" * bool(run.levels))).as_posix()
            settings = replace(run, outputs=("mask", "background", "preview"), format="mkv")
            tasks.append(
                MethodTask(name, scene, destination / name, settings, redo, category, known)
            )
    return tasks


def run_comparison(
    source: Path,
    tasks: list[Task],
    destination: Path,
    jobs: int | None,
    scheduler: str | None,
    tell: Callable[[Json, int], None],
) -> Json:
    """Run the tasks as a batch does, write the tables, and return comparison.json's document."""
    started, names, replaces = time.perf_counter(), comparison.TABLES, tasks[0].redo
    with suppress(MlrpcaError, OSError):  # tables are made anew when their runs are resumed
        replaces |= "means" in files.load(destination, COMPARISON)
    inputs = [frames_folder(source)]
    with ResultFolder(destination, COMPARISON, names.values(), inputs, replaces) as folder:
        rows = run_tasks(tasks, destination, jobs, scheduler, tell)
        frames = {row["input"]: row["frames"] for row in rows if row["frames"]}
        document = summary.header(rows, time.perf_counter() - started) | {
            "input": {"path": str(source), "frames": sum(frames.values())},
            "refine": tasks[0].settings.refine,
            "runs": rows,
            "means": comparison.means(rows),
            "outputs": names,
        }
        for name, text in (
            ("csv", as_csv(comparison.COLUMNS, rows)),
            ("markdown", comparison.as_markdown(document)),
            ("latex", comparison.as_latex(document)),
        ):
            (folder.staging / names[name]).write_bytes(text.encode())
        folder.commit(files.dumps(document))
    return document
