"""Convergence plots. This is the only module that needs Matplotlib."""

import io

from matplotlib.figure import Figure

from mlrpca_cli.reports.files import Json

_PANELS = {
    "feasibility_gap": "feasibility gap",
    "low_rank_error": "relative error of L",
    "sparse_error": "relative error of S",
    "age": "background error (AGE)",
}


def convergence_plots(runs: list[Json]) -> bytes:
    """Plot the feasibility gap and each known error against time, and return the PNG's bytes."""
    steps = [step for run in runs for step in run["history"]]
    panels = [key for key in _PANELS if key == "feasibility_gap" or any(s.get(key) for s in steps)]
    figure = Figure(figsize=(4.8 * len(panels), 4), layout="constrained")
    for key, axes in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        for run in runs:
            points = [(step["time_seconds"], step[key]) for step in run["history"] if step.get(key)]
            axes.plot([t for t, _ in points], [y for _, y in points], ".-", label=run["label"])
        if any(step.get(key) for step in steps):
            axes.set(xscale="log", yscale="log")
        axes.set(xlabel="seconds", ylabel=_PANELS[key])
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()
