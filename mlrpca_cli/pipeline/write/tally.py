"""Gather the figures of a job's windows for its report."""

import time
from collections.abc import Iterable
from dataclasses import asdict, replace

import numpy as np

from mlrpca_cli.pipeline.solve.passes import Solved
from mlrpca_cli.pipeline.solve.segment import Segment
from mlrpca_cli.reports.files import Json
from mlrpca_cli.solvers.problem import Figures
from mlrpca_cli.solvers.settings import SolverSettings
from mlrpca_cli.solvers.solve import Solution

_MOST_WARNINGS = 20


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


class Tally:
    """Keeps only small things, so that a recording of any length fits."""

    def __init__(self, started: float, asked: SolverSettings) -> None:
        self.solver = self._asked = asked
        self._on_data = False
        self._started = self._last_lap = started
        self._laps = {"read": 0.0, "solve": 0.0, "write": 0.0}
        self._windows: list[Json] = []
        self._passes: list[Json] = []
        self._history: list[Json] = []
        self._sums = np.zeros(len(Figures._fields))
        self._objective = self._seconds = 0.0
        self.frames = 0
        self.warnings: list[str] = []

    def lap(self, stage: str) -> None:
        """Charge the time since the last lap to a stage."""
        now = time.perf_counter()
        self._laps[stage] += now - self._last_lap
        self._last_lap = now

    def add(self, segment: Segment, figures: Figures, warnings: Iterable[str]) -> None:
        window = segment.window
        self.scales = window.scales
        if not self._windows:
            self._unit = window.matrix.unit
        for frames, written, solved in segment.spans(figures):
            solution, index = solved.solution, len(self._windows)
            span = {"start": window.start + frames.start, "end": window.start + frames.stop}
            self._windows.append(span | describe(solution))
            self._passes += [{"window": index, **one} for one in describe_passes(solved)]
            if len(solution.history) > len(self._history):
                self._history = [record._asdict() for record in solution.history]
            self._objective += solution.objective * written / len(solution.factors.right)
            self._seconds += solved.seconds
            self._note_choices(solution)
        ratio = window.matrix.unit / self._unit
        self._sums += np.multiply(figures, [ratio**2, ratio**2, ratio, 1, 1])
        self.frames += segment.stop
        for warning in warnings:
            if warning not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
                self.warnings.append(warning)

    def _note_choices(self, solution: Solution) -> None:
        """`solver` keeps the values that all solves on data agree on. The others stay as asked."""
        chosen = solution.resolved.as_settings()
        if not self._on_data:
            self.solver, self._on_data = chosen, solution.figures.entries > 0
        elif solution.figures.entries:
            differing = (
                name for name, v in asdict(chosen).items() if v != getattr(self.solver, name)
            )
            self.solver = replace(
                self.solver, **{name: getattr(self._asked, name) for name in differing}
            )

    def headline(self) -> Json:
        """The gap and sparsity of what was written; otherwise the worst window's figures."""
        figures = Figures(*self._sums.tolist())
        stopped = next((w for w in self._windows if not w["converged"]), self._windows[0])

        def most(key: str) -> int:
            return max(window[key] for window in self._windows)

        return {
            "method": self.solver.method,
            "levels": most("levels"),
            "coarse_size": most("coarse_size"),
            "rank": most("rank"),
            "effective_rank": most("effective_rank"),
            "feasibility_gap": figures.gap,
            "time_seconds": self._seconds,
            "objective": self._objective,
            "sparsity": figures.sparsity,
            "iterations": most("iterations"),
            "converged": stopped["converged"],
            "stop_reason": stopped["stop_reason"],
        }

    def timings(self) -> Json:
        return self._laps | {"total": time.perf_counter() - self._started}

    def listings(self) -> Json:
        return {"passes": self._passes, "windows": self._windows, "history": self._history}
