"""Several methods on one input, one solve each, side by side."""

from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from mlrpca_cli.background.model import BackgroundModel, ViewSample
from mlrpca_cli.background.render import render
from mlrpca_cli.config.progress import Progress, silent
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.foreground.segmenter import Segmenter
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import grey
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.jobs import evaluate
from mlrpca_cli.jobs.pairing import numbering, pair_masks
from mlrpca_cli.output.totals import describe
from mlrpca_cli.pipeline import budget, diagnosis
from mlrpca_cli.pipeline.run import Run
from mlrpca_cli.reports.files import COMPARISON, SCHEMA_VERSION, Json, dumps
from mlrpca_cli.rpca.parts import Parts
from mlrpca_cli.rpca.settings import MULTILEVEL, SolverSettings
from mlrpca_cli.rpca.solve import Record
from mlrpca_cli.runtime.workers import spans
from mlrpca_cli.storage.folder import ResultFolder
from mlrpca_cli.storage.layout import Truth, frames_folder
from mlrpca_cli.usage.errors import MlrpcaError
from mlrpca_cli.version import __version__
from mlrpca_cli.writers.files import encoded
from mlrpca_cli.writers.sheet import cell, contact_sheet


def compare(
    path: Path,
    destination: Path,
    runs: list[Settings],
    truth: Truth,
    planted: Path | None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Json:
    """Solve one input in several ways, and write the comparison.

    `runs` differ only in their solver settings. `planted` is a folder with the true
    `low_rank.npy` and `sparse.npy`.
    """
    footage = Footage.open(path, runs[0])
    whole: Json = {"refine": False, "window": max(8, 2 * footage.count)}
    plans = [budget.fit(replace(settings, **whole), footage) for settings in runs]
    threads, allowance = min(p.threads for p in plans), min(p.allowance for p in plans)
    shared = replace(plans[0], threads=threads, allowance=allowance)
    names = {"picture": "comparison.png"}
    if find_spec("matplotlib"):
        names["plots"] = "convergence.png"
    inputs = [frames_folder(path)]
    with (
        ResultFolder(destination, COMPARISON, names.values(), inputs, overwrite) as folder,
        Run(footage, shared, budget.scratch_folder(folder.staging), progress) as run,
    ):
        window = run.read()
        judge = _Judge(footage, window, truth, planted, run)
        results = [_one_method(run, window, plan.solver, judge) for plan in plans]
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
            "refine": False,
            "runs": rows,
            "outputs": names,
            "warnings": footage.source.warnings,
        }
        folder.commit(dumps(document))
    return document


def _one_method(
    run: Run, window: Window, settings: SolverSettings, judge: "_Judge"
) -> tuple[Json, list[tuple[str, np.ndarray]]]:
    """One solve's row of the table, and its column of the picture."""
    history = []

    def observe(record: Record, parts: Callable[[], Parts]) -> None:
        # Errors cost a pass over the data, so a long run is judged at ever wider steps.
        due = record.iteration % (1 + record.iteration // 32) == 0
        history.append(record._asdict() | (judge.errors(parts) if due else {}))

    model = run.fit_model(ViewSample(window, settings), observe, streamed=False)
    (solved,) = model.low_rank.solves
    solution, parts, levels = solved.solution, solved.parts, solved.solution.resolved.levels
    label = settings.method + (f", {levels} levels" if settings.method in MULTILEVEL else "")
    row = {"label": label, "method": settings.method, **describe(solution)}
    row |= judge.errors(lambda: parts) | judge.mask_scores(model)
    row["warnings"] = list(diagnosis.about_solution(solution, settings.levels))
    row |= {"parameters": solution.resolved.as_settings().parameters(), "history": history}
    titles = ("input", f"L: {label}", f"S: {label}")
    return row, list(zip(titles, map(cell, _pictures(window, parts)), strict=True))


def _pictures(window: Window, parts: Parts) -> list[np.ndarray]:
    """D, L and |S|: the middle frame, or the top left corner of a matrix."""
    if window.matrix.pictures:
        middle = window.length // 2
        frame = render(window, parts.within(slice(middle, middle + 1)), exact=True)
        tone = window.scales.shown
        return [
            window.picture(middle),
            tone.picture(frame.low_rank[0]),
            tone.magnitude(frame.sparse[0]),
        ]
    corner, rows = slice(0, 160), min(120, window.matrix.rows)
    low_rank, sparse, _ = parts.within(corner).arrays()
    data = window.matrix.entries(corner)[0].T[:rows]
    reach = 3 * float(np.median(np.abs(data[data != 0]))) if data.any() else 1.0
    tone = Tone(-reach if data.min() < 0 else 0, reach)
    return [tone.picture(data), tone.picture(low_rank.T[:rows]), tone.magnitude(sparse.T[:rows])]


class _Judge:
    """Errors against whatever ground truth there is."""

    def __init__(
        self,
        footage: Footage,
        window: Window,
        truth: Truth,
        planted: Path | None,
        run: Run,
    ) -> None:
        self._window, self._truth, self._run = window, truth, run
        self._footage, self._source, self._numbers = footage, footage.source, window.numbers
        self._part = evaluate.Part.of(footage.settings.crop, *footage.source.shape[:2])
        if footage.is_matrix and any(truth):
            raise MlrpcaError("--masks and --background need frames; give a matrix --truth")
        self._planted = planted and [
            self._load(planted / f"{n}.npy") for n in ("low_rank", "sparse")
        ]

    def _load(self, path: Path) -> np.ndarray:
        """Frames × rows."""
        footage = Footage.open(path, Settings())
        if (footage.rows, footage.count) != (self._window.matrix.rows, self._source.count):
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

            sums = np.sum(self._run.workers.map(squares, spans(window.length, 32)), axis=0)
            for name, (wrong, whole) in zip(("low_rank_error", "sparse_error"), sums, strict=True):
                errors[name] = float((wrong / whole) ** 0.5) if whole else None
        if self._truth.background:
            mean = parts.terms[0].mean().reshape(window.shape)
            errors |= evaluate.score_background(
                grey(window.scales.shown.picture(mean)), self._truth.background, self._part
            )
        return errors

    def mask_scores(self, model: BackgroundModel) -> Json:
        if not self._truth.masks:
            return {}
        window, footage, overlays = self._window, self._footage, self._run.overlays(model.sample)
        segmenter = Segmenter(footage.settings, footage.roi, overlays, footage.source.lossy)
        segmenter.fit(model.low_rank, self._run.workers)

        def mask(j: int) -> np.ndarray:
            return segmenter(*segmenter.pair(j))[0] > 0

        masks = self._run.workers.stream(mask, range(window.length))
        true = evaluate.open_masks(self._truth.masks)
        indices = pair_masks(true, self._source.count, numbering(self._source), None)
        scores = evaluate.score_masks(masks, self._numbers, true, indices, self._part)
        scores["scored_frames"] = scores.pop("frames")
        return scores


def _squares(x: np.ndarray) -> float:
    return float(np.square(x, dtype=np.float64).sum())
