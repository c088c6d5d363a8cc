"""Gather the figures of a job's windows for its report."""

import time
from collections.abc import Iterable

import numpy as np

from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.solve.passes import Solved
from mlrpca_cli.reports.files import Json
from mlrpca_cli.solvers.problem import Figures
from mlrpca_cli.solvers.solve import Solution

_MOST_WARNINGS = 20


def describe(solution: Solution) -> Json:
    """The figures of one solve, under the report's keys."""
    return {
        "levels": solution.resolved.levels,
        "coarse_size": solution.coarse_size,
        "rank": solution.rank,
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

    def __init__(self, started: float) -> None:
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

    def add(
        self,
        window: Window,
        solved: Solved,
        written: int,
        figures: Iterable[Figures],
        warnings: Iterable[str],
    ) -> None:
        solution, index = solved.solution, len(self._windows)
        self.scales = window.scales
        if not Figures(
            *self._sums
        ).entries:  # the report gives the first values that were chosen on data
            self.solver = solution.resolved.as_settings()
        span = {"start": window.start, "end": window.start + window.length}
        self._windows.append(span | describe(solution))
        self._passes += [{"window": index, **one} for one in describe_passes(solved)]
        if len(solution.history) > len(self._history):
            self._history = [record._asdict() for record in solution.history]
        if not index:
            self._unit = solved.matrix.unit
        ratio = solved.matrix.unit / self._unit
        self._sums += np.sum(list(figures), axis=0) * [ratio**2, ratio**2, ratio, 1, 1]
        self._objective += solution.objective * written / window.length
        self._seconds += solved.seconds
        self.frames += written
        for warning in warnings:
            if warning not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
                self.warnings.append(warning)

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
