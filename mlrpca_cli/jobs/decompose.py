"""`decompose`: the solvers for arrays in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlrpca_cli.background.fixed import FixedSegment
from mlrpca_cli.config.plan import draft
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.foreground.segmenter import Segmenter
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.jobs.library import check_names
from mlrpca_cli.output.background import Background
from mlrpca_cli.output.tally import describe, describe_passes
from mlrpca_cli.pipeline import diagnosis
from mlrpca_cli.pipeline.run import Run
from mlrpca_cli.readers.arrays import ArraySource
from mlrpca_cli.rpca.parts import Parts
from mlrpca_cli.rpca.settings import SolverSettings
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.usage.errors import MlrpcaError, UsageError

_OPTIONS = [*(item.name for item in fields(SolverSettings)), "refine", "sample_ratio", "threads"]
_OPTIONS += ["mask_threshold", "min_object", "shadows"]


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
    _segment: FixedSegment = field(repr=False)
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
        segment = self._pictured("mask")
        with Workers(self.parameters["threads"]) as workers:
            segmenter = Segmenter(segment, self._masking, None, workers)
            masks = workers.map(lambda j: segmenter(*segment.pair(j))[0] > 0, range(segment.stop))
        return np.array(masks) & ~segment.invalid[:, None, None]

    @cached_property
    def background(self) -> np.ndarray:
        """The clean plate: L under one real lighting, with a frame's shape and in D's units."""
        plate = Background()
        plate.add(self._parts, ~self._pictured("background").invalid)
        return plate.mean().reshape(self._frame_shape).astype(self.right.dtype)

    def _pictured(self, name: str) -> FixedSegment:
        if len(self._frame_shape) == 1:
            raise UsageError(f"a matrix has no {name}; give decompose frames x height x width")
        return self._segment

    @cached_property
    def _arrays(self) -> list[np.ndarray]:
        shape = self._frame_shape
        frames = self._parts.arrays()[:2]
        return [x.T if len(shape) == 1 else x.reshape(len(x), *shape) for x in frames]


def decompose(
    D: ArrayLike, method: str = "ml-ialm", *, observed: ArrayLike | None = None, **options: Any
) -> Decomposition:
    """Split D into a low-rank and a sparse part.

    D is a matrix with a column per sample, or frames × height × width, with or without a last
    axis of channels. NaN, masked entries, and zeros of `observed` are unobserved.

    The options are the command line's, with underscores: `levels`, `rank_guess`, `lambda_`,
    `lambda_l`, `lambda_s`, `mu_growth`, `tol`, `max_iter`, `time_limit`, `dtype`, `seed`,
    `coarse`, `fit_rows`, `refine`, `sample_ratio`, `threads`, `mask_threshold`, `min_object` and
    `shadows`.

    Raises `UsageError` for a bad option and `MlrpcaError` for bad data.
    """
    check_names("decompose", options, _OPTIONS)
    settings = Settings(method=method, camera="fixed", cuts=False, **options)
    try:
        data, flags = np.asarray(D), None if observed is None else np.asarray(observed)
    except ValueError:
        raise MlrpcaError("the rows of D or observed differ in length; give arrays") from None
    if isinstance(D, np.ma.MaskedArray) and data.dtype.kind in "buif":
        data = np.where(np.ma.getmaskarray(D), np.nan, data)
    masks = None if flags is None else ArraySource(Path("observed"), lambda: flags)
    footage = Footage(ArraySource(Path("D"), lambda: data), settings, masks)
    plan = draft(settings, footage.source.kind, footage.count)
    with Run(footage, plan) as run:
        window = run.read()
        solved = run.solve(window, plan.solver)
        segment = FixedSegment(window, window.length, solved, None)
        warnings = list(diagnosis.about_segment(segment, plan, footage.source.kind, run.workers))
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
        _segment=segment,
        _masking=settings,
    )
