"""`decompose`: the solvers for arrays in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlrpca_cli.api.arguments import (
    ProgressCallback,
    as_array,
    as_progress,
    as_source,
    checking_names,
)
from mlrpca_cli.background.model import ViewSample
from mlrpca_cli.background.segment import Fitted
from mlrpca_cli.config.plan import draft
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.foreground.segmenter import Segmenter
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.imaging.pictures import Box
from mlrpca_cli.output.background import Background
from mlrpca_cli.output.totals import describe, describe_passes
from mlrpca_cli.pipeline import diagnosis
from mlrpca_cli.pipeline.run import Run
from mlrpca_cli.rpca.parts import Parts
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.usage.errors import UsageError


@dataclass(frozen=True, eq=False)
class Decomposition:
    """D ≈ `low_rank` + `sparse`. The figures mean what they do in `report.json`.

    As a matrix with a column per sample or frame, L is `left @ right.T`, and `right` has
    orthonormal columns. `low_rank`, `sparse`, `mask` and `background` are formed when first used.
    """

    left: np.ndarray = field(repr=False)
    right: np.ndarray = field(repr=False)
    singular_values: np.ndarray = field(repr=False)
    method: str
    levels: int
    coarse_size: int
    rank: int
    effective_rank: int
    feasibility_gap: float
    time_seconds: float
    objective: float
    sparsity: float
    iterations: int
    converged: bool
    stop_reason: str
    parameters: Mapping[str, Any] = field(repr=False)
    passes: tuple[Mapping[str, Any], ...] = field(repr=False)
    history: tuple[Mapping[str, Any], ...] = field(repr=False)
    warnings: tuple[str, ...]
    _parts: Parts = field(repr=False)
    _frame_shape: tuple[int, ...] = field(repr=False)
    _fitted: Fitted = field(repr=False)
    _overlays: Sequence[Box] = field(repr=False)
    _masking: Settings = field(repr=False)

    @property
    def low_rank(self) -> np.ndarray:
        """L, which also fills the unobserved entries."""
        return self._arrays[0]

    @property
    def sparse(self) -> np.ndarray:
        """S, which is zero on the unobserved entries."""
        return self._arrays[1]

    @cached_property
    def mask(self) -> np.ndarray:
        """Frames × height × width, true on the foreground."""
        fitted = self._pictured("mask")
        with Workers(self.parameters["threads"]) as workers:
            segmenter = Segmenter(self._masking, None, self._overlays).fit(fitted, workers)
            frames = range(fitted.window.length)
            masks = workers.map(lambda j: segmenter(*fitted.pair(j))[0] > 0, frames)
        return np.array(masks) & ~fitted.invalid[:, None, None]

    @cached_property
    def background(self) -> np.ndarray:
        """The clean plate: L under one real lighting, with a frame's shape and in D's units."""
        plate = Background()
        plate.add(self._parts, ~self._pictured("background").invalid)
        return plate.mean().reshape(self._frame_shape).astype(self.right.dtype)

    def _pictured(self, name: str) -> Fitted:
        if len(self._frame_shape) == 1:
            raise UsageError(f"a matrix has no {name}; give decompose frames x height x width")
        return self._fitted

    @cached_property
    def _arrays(self) -> list[np.ndarray]:
        shape = self._frame_shape
        frames = self._parts.arrays()[:2]
        return [x.T if len(shape) == 1 else x.reshape(len(x), *shape) for x in frames]


@checking_names
def decompose(
    D: ArrayLike,
    method: str = "ml-ialm",
    *,
    observed: ArrayLike | None = None,
    progress: ProgressCallback | None = None,
    levels: int | None = None,
    rank_guess: int = 1,
    lambda_: float | None = None,
    lambda_l: float | None = None,
    lambda_s: float | None = None,
    mu_growth: float | None = None,
    tol: float | None = None,
    max_iter: int = 1000,
    time_limit: float | None = None,
    dtype: str | None = None,
    seed: int = 0,
    coarse: str | None = None,
    fit_rows: int | None = None,
    refine: bool | None = None,
    sample_ratio: float | None = None,
    threads: int | None = None,
    mask_threshold: float | None = None,
    min_object: int | None = None,
    shadows: str = "auto",
) -> Decomposition:
    """Split D into a low-rank and a sparse part, in memory.

    An option that is None is chosen from the data, as on the command line.

    Parameters
    ----------
    D : array-like
        A matrix with a column for each sample; or frames × height × width, with or without a last
        axis of channels. NaN and masked entries are unobserved.
    method : {"ml-ialm", "ialm", "fwt", "ml-fwt"}
        The solver.
    observed : array-like, optional
        Zero where an entry is unobserved, for all of D or for one frame.
    progress : callable, optional
        Is called as `progress(stage, done, total)`, in columns or iterations. `total` is None where
        it is unknown. An exception from it stops the solve.
    levels : int, optional
        The levels of a multilevel method, counting the fine one. Each halves the columns.
    rank_guess : int
        The expected rank of L, which bounds the levels.
    lambda_, mu_growth : float, optional
        IALM's weight of ‖S‖₁, and the factor on its penalty in each iteration.
    lambda_l, lambda_s : float, optional
        FW-T's weights of ‖L‖* and ‖S‖₁, for D scaled to norm 1.
    tol : float, optional
        IALM stops at this feasibility gap, and FW-T at this relative decrease.
    max_iter : int
    time_limit : float, optional
        In seconds.
    dtype : {"float32", "float64"}, optional
    seed : int
    coarse : {"adaptive", "interpolation"}, optional
        The coarse space: learned from D, or the paper's.
    fit_rows : int, optional
        Iterate on so many sampled rows; 0 for all.
    refine : bool, optional
        Whether to solve frames with a coarse foreground mask unobserved.
    sample_ratio : float, optional
        Observe only this share of the entries, at random.
    threads : int, optional
    mask_threshold : float, optional
        The change that `mask` counts as foreground, in grey levels out of 255.
    min_object : int, optional
        The least area of a region of `mask`, in pixels.
    shadows : {"auto", "drop", "keep"}
        What `mask` does with cast shadows.

    Returns
    -------
    Decomposition

    Raises
    ------
    UsageError
        For a bad option.
    MlrpcaError
        For bad data.
    """
    known = {item.name for item in fields(Settings)} - {"observed"}
    options = {name: value for name, value in locals().items() if name in known}
    settings = Settings(camera="fixed", cuts=False, **options)
    masks = None if observed is None else as_source("observed", as_array("observed", observed))
    footage = Footage(as_source("D", as_array("D", D)), settings, masks, plain=True)
    plan = draft(settings, footage.source.kind, footage.count)
    with Run(footage, plan, progress=as_progress(progress)) as run:
        sample = ViewSample(run.read(), plan.solver)
        model = run.fit_model(sample, streamed=False)
        overlays = () if footage.is_matrix else run.overlays(model.sample)
        warnings = list(diagnosis.about_model(model, footage, plan, run.workers))
        warnings += diagnosis.about_values(sample.window.extent, model, footage, plan)
    (solved,) = model.low_rank.solves
    solution = solved.solution
    figures = describe(solution)
    figures["time_seconds"] = solved.seconds
    chosen = solution.resolved.as_settings().parameters()
    chosen |= {
        "refine": plan.refine,
        "sample_ratio": settings.sample_ratio,
        "threads": plan.threads,
    }
    left, right = solution.factors.tall(), solution.factors.right.view()
    left.flags.writeable = right.flags.writeable = False  # `low_rank` is formed from them later
    return Decomposition(
        left=left,
        right=right,
        singular_values=solution.singular_values,
        method=settings.method,
        **figures,
        parameters=chosen,
        passes=tuple(describe_passes(solved)),
        history=tuple(record._asdict() for record in solution.history),
        warnings=(*footage.source.warnings, *warnings),
        _parts=solved.parts,
        _frame_shape=footage.frame_shape,
        _fitted=model.low_rank,
        _overlays=overlays,
        _masking=settings,
    )
