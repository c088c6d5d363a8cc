"""Several methods on one input, one solve each, side by side."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import cast

import numpy as np

from mlrpca_cli import __version__
from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.foreground.pictures import Tone, grey
from mlrpca_cli.media.folder import ResultFolder
from mlrpca_cli.media.layout import Truth, frames_folder
from mlrpca_cli.media.scratch import Scratch
from mlrpca_cli.media.sheet import cell, contact_sheet
from mlrpca_cli.media.sinks import encoded
from mlrpca_cli.pipeline import budget, diagnosis, evaluation
from mlrpca_cli.pipeline.footage import Footage
from mlrpca_cli.pipeline.progress import Progress, silent
from mlrpca_cli.pipeline.render import make_masker, pair, render_frame
from mlrpca_cli.pipeline.settings import Settings
from mlrpca_cli.pipeline.tally import describe
from mlrpca_cli.pipeline.window import Window
from mlrpca_cli.reports.files import SCHEMA_VERSION, Json, dumps
from mlrpca_cli.solvers.parts import Parts
from mlrpca_cli.solvers.settings import MULTILEVEL
from mlrpca_cli.solvers.solve import Record, solve
from mlrpca_cli.workers import Workers, spans

INDEX = "comparison.json"


def compare(
    path: Path,
    destination: Path,
    runs: list[Settings],
    truth: Truth,
    planted: Path | None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Json:
    """`runs` differ only in their solver settings. `planted` is a folder with the true
    `low_rank.npy` and `sparse.npy`."""
    footage = Footage.open(path, replace(runs[0], refine=False))
    whole: Json = {"refine": False, "window": max(8, 2 * footage.count)}
    plans = [budget.make_plan(Footage(footage.source, replace(run, **whole))) for run in runs]
    names = {"picture": "comparison.png"}
    if find_spec("matplotlib"):
        names["plots"] = "convergence.png"
    inputs = [frames_folder(path)]
    threads = min(cast(int, plan.settings.threads) for plan in plans)
    with (
        ResultFolder(destination, INDEX, names.values(), inputs, overwrite) as folder,
        Workers(threads) as workers,
        closing(footage.frames(threads)) as frames,
    ):
        allowance = min(plan.allowance for plan in plans)
        scratch = Scratch(allowance, budget.scratch_folder(folder.staging))
        window = Window(footage, frames, plans[0].capacity, scratch.allocate)
        window.fill(workers, progress)
        judge = _Judge(window, truth, planted, workers)
        results = [_run(window, plan.settings, judge, workers, progress) for plan in plans]
        rows = [row for row, _ in results]
        sheet = contact_sheet(list(zip(*(column for _, column in results), strict=True)))
        (folder.staging / names["picture"]).write_bytes(encoded(sheet))
        if "plots" in names:
            from mlrpca_cli.reports.plots import convergence_plots

            (folder.staging / names["plots"]).write_bytes(convergence_plots(rows))
        document = {
            "schema_version": SCHEMA_VERSION,
            "version": __version__,
            "input": {"path": str(path), "rows": footage.rows, "frames": window.length},
            "runs": rows,
            "outputs": names,
            "warnings": footage.source.warnings,
        }
        folder.commit(dumps(document))
    return document


def _run(
    window: Window, settings: Settings, judge: "_Judge", workers: Workers, progress: Progress
) -> tuple[Json, list[tuple[str, np.ndarray]]]:
    """One solve's row of the table, and its column of the picture."""
    history = []

    def observe(record: Record, parts: Callable[[], Parts]) -> None:
        progress("solving", record.iteration, None)
        # Errors cost a pass over the data, so a long run is judged at ever wider steps.
        due = record.iteration % (1 + record.iteration // 32) == 0
        history.append(record._asdict() | (judge.errors(parts) if due else {}))

    solution = solve(window.matrix, settings.solver(), workers, observe, window.allocate)
    parts, levels = solution.parts(window.matrix), solution.settings.levels
    label = settings.method + (f", {levels} levels" if settings.method in MULTILEVEL else "")
    row = {"label": label, "method": settings.method, **describe(solution)}
    row |= judge.errors(lambda: parts) | judge.mask_scores(parts)
    row["warnings"] = list(diagnosis.about_solution(solution, settings.levels))
    row |= {"parameters": solution.settings.parameters(), "history": history}
    titles = ("input", f"L: {label}", f"S: {label}")
    return row, list(zip(titles, map(cell, _pictures(window, parts)), strict=True))


def _pictures(window: Window, parts: Parts) -> list[np.ndarray]:
    """D, L and |S|: the middle frame, or the top left corner of a matrix."""
    if not window.footage.is_matrix:
        middle = window.length // 2
        frame = render_frame(window, parts, middle, exact=True)
        tone = window.tone
        return [
            window.picture(middle)[0],
            tone.picture(frame.low_rank),
            tone.magnitude(frame.sparse),
        ]
    corner, rows = slice(0, 160), min(120, window.footage.rows)
    low_rank, sparse, _ = parts.within(corner).arrays()
    data = window.matrix.values[corner, :rows].T
    reach = 3 * float(np.median(np.abs(data[data != 0]))) if data.any() else 1.0
    tone = Tone(-reach if data.min() < 0 else 0, reach)
    return [tone.picture(data), tone.picture(low_rank.T[:rows]), tone.magnitude(sparse.T[:rows])]


class _Judge:
    """Errors against whatever ground truth there is."""

    def __init__(
        self, window: Window, truth: Truth, planted: Path | None, workers: Workers
    ) -> None:
        self._window, self._truth, self._workers = window, truth, workers
        footage = window.footage
        if footage.is_matrix and any(truth):
            raise MlrpcaError("--masks and --background need frames; give a matrix --truth")
        settings, source = footage.settings, footage.source
        self._numbers = evaluation.frame_numbers(
            source.count, settings.start, settings.step, source.skipped
        )[: window.length]
        self._planted = planted and [
            self._load(planted / f"{n}.npy") for n in ("low_rank", "sparse")
        ]

    def _load(self, path: Path) -> np.ndarray:
        """Frames × rows."""
        footage = Footage.open(path, Settings())
        if (footage.rows, footage.count) != (
            self._window.footage.rows,
            self._window.footage.source.count,
        ):
            raise MlrpcaError(f"{path} has another shape than the input; give the input's --truth")
        return np.array([frame.values.ravel() for frame in footage.frames()])[self._numbers]

    def errors(self, get_parts: Callable[[], Parts]) -> Json:
        if not self._planted and not self._truth.background:
            return {}
        window, parts = self._window, get_parts()
        errors: Json = {}
        if planted := self._planted:

            def squares(frames: slice) -> list[list[float]]:
                pairs = zip(parts.within(frames).arrays()[:2], planted, strict=True)
                return [[_squares(x - true[frames]), _squares(true[frames])] for x, true in pairs]

            sums = np.sum(self._workers.map(squares, spans(window.length, 32)), axis=0)
            for name, (wrong, whole) in zip(("low_rank_error", "sparse_error"), sums, strict=True):
                errors[name] = float((wrong / whole) ** 0.5) if whole else None
        if self._truth.background:
            mean = parts.terms[0].mean()[: window.footage.rows].reshape(window.footage.shape)
            errors |= evaluation.score_background(
                grey(window.tone.picture(mean)), self._truth.background
            )
        return errors

    def mask_scores(self, parts: Parts) -> Json:
        if not self._truth.masks:
            return {}
        window = self._window
        masker = make_masker(window, parts, None, self._workers)

        def mask(j: int) -> np.ndarray:
            return masker(*pair(window, render_frame(window, parts, j))) > 0

        masks = self._workers.stream(mask, range(window.length))
        total = window.footage.source.count
        scores = evaluation.score_masks(masks, self._numbers, total, self._truth.masks)
        return {name: scores[name] for name in ("precision", "recall", "f_measure")}


def _squares(x: np.ndarray) -> float:
    return float(np.square(x, dtype=np.float64).sum())
