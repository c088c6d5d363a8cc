"""Gather the figures of a job's windows for its report."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Self

import numpy as np

from mlrpca_cli.background.passes import Solved
from mlrpca_cli.background.segment import Segment
from mlrpca_cli.output.outputs import Written
from mlrpca_cli.reports.files import Json
from mlrpca_cli.rpca.problem import NormSums
from mlrpca_cli.rpca.settings import SolverSettings
from mlrpca_cli.rpca.solve import Solution

_MOST_WARNINGS = 20
_MORE = "there are more warnings about later frames; give --start to see them"


def describe(solution: Solution) -> Json:
    """The figures of one solve, under the report's keys."""
    return {
        "levels": solution.resolved.levels,
        "coarse_size": solution.coarse_size,
        "rank": solution.rank,
        "effective_rank": solution.noise.effective_rank,
        "feasibility_gap": solution.figures.gap,
        "time_seconds": solution.seconds,
        "objective": solution.objective,
        "sparsity": solution.figures.sparsity,
        "iterations": len(solution.history),
        "converged": solution.stop_reason == "tolerance",
        "stop_reason": solution.stop_reason,
    }


def describe_passes(solved: Solved) -> list[Json]:
    """The entries of a solve under `passes` in the report."""
    return [
        {
            "name": one.name,
            "rows": one.solution.factors.rows,
            "iterated_rows": one.solution.resolved.fit_rows or one.solution.factors.rows,
            "hidden_share": one.hidden_share,
            **describe(one.solution),
        }
        for one in solved.passes
    ]


@dataclass
class ChunkTotals:
    """The figures and warnings of consecutive frames, in a form that JSON can hold."""

    asked: Json
    solver: Json
    """The solver's settings: the values that all solves on data agree on, and otherwise as
    asked."""
    on_data: bool = False
    windows: list[Json] = field(default_factory=list)
    passes: list[Json] = field(default_factory=list)
    history: list[Json] = field(default_factory=list)
    figures: list[float] = field(default_factory=lambda: [0.0] * len(NormSums._fields))
    unit: float = 1.0
    objective: float = 0.0
    seconds: float = 0.0
    frames: int = 0
    extended: int = 0
    measured: int = 0
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def empty(cls, asked: SolverSettings) -> Self:
        """The totals of no frames."""
        return cls(asdict(asked), asdict(asked))

    def add(self, segment: Segment, written: Written) -> None:
        """Count the next segment."""
        own = ChunkTotals(self.asked, self.asked, figures=list(written.figures))
        own.unit = segment.window.matrix.unit
        own.frames = len(written.numbers)
        own.measured = written.measured
        for frames, count, solved, solution, warped in segment.spans(written.figures):
            fitted, extended = len(solved.invalid), solution is not solved.solution
            span: Json = {"start": frames.start, "end": frames.stop, "fitted_frames": fitted}
            share = float(solved.inpainted.mean()) if warped is None else warped
            span["inpainted_share"] = round(share, 5)
            own.passes += [{"window": len(own.windows), **one} for one in describe_passes(solved)]
            own.windows.append(span | {"extended": extended} | describe(solution))
            own.history = max(own.history, [r._asdict() for r in solution.history], key=len)
            own.objective += solution.objective * count / len(solution.factors.right)
            own.seconds += solved.seconds * segment.new_solve
            own.extended += count * extended
            own._note_choices(asdict(solution.resolved.as_settings()), solution.figures.entries > 0)
        self.absorb(own)

    def absorb(self, later: "ChunkTotals") -> None:
        """Append the totals of the frames that follow."""
        if not later.frames:
            return
        self.unit = self.unit if self.frames else later.unit
        ratio = later.unit / self.unit
        self.figures = (
            self.figures + np.multiply(later.figures, [ratio**2, ratio**2, ratio, 1, 1])
        ).tolist()
        self.passes += [one | {"window": one["window"] + len(self.windows)} for one in later.passes]
        self.windows += [
            one | {"start": one["start"] + self.frames, "end": one["end"] + self.frames}
            for one in later.windows
        ]
        self.history = max(self.history, later.history, key=len)
        for name in ("objective", "seconds", "frames", "extended", "measured"):
            setattr(self, name, getattr(self, name) + getattr(later, name))
        self.warn(later.warnings)
        self._note_choices(later.solver, later.on_data)

    def warn(self, warnings: Iterable[str]) -> None:
        """Keep the first few different warnings."""
        self.warnings = list(dict.fromkeys([*self.warnings, *warnings]))
        if len(self.warnings) > _MOST_WARNINGS:
            self.warnings[_MOST_WARNINGS:] = [_MORE]

    def _note_choices(self, chosen: Json, on_data: bool) -> None:
        if not self.on_data:
            self.solver, self.on_data = chosen, on_data
        elif on_data:
            self.solver = {
                k: v if v == chosen[k] else self.asked[k] for k, v in self.solver.items()
            }

    def headline(self) -> Json:
        """The gap and sparsity of what was written; otherwise the worst window's figures."""
        figures = NormSums(*self.figures)
        stopped = next((w for w in self.windows if not w["converged"]), self.windows[0])

        def most(key: str) -> int:
            return max(window[key] for window in self.windows)

        return {
            "method": self.solver["method"],
            "levels": most("levels"),
            "coarse_size": most("coarse_size"),
            "rank": most("rank"),
            "effective_rank": most("effective_rank"),
            "feasibility_gap": figures.gap,
            "time_seconds": self.seconds,
            "objective": self.objective,
            "sparsity": figures.sparsity,
            "iterations": most("iterations"),
            "converged": stopped["converged"],
            "stop_reason": stopped["stop_reason"],
        }

    def listings(self) -> Json:
        """The counts of frames and the lists of solves, under the keys of the report."""
        return {
            "extended_frames": self.extended,
            "measured_frames": self.measured,
            "inpainted_share": max(window["inpainted_share"] for window in self.windows),
            "passes": self.passes,
            "windows": self.windows,
            "history": self.history,
        }
