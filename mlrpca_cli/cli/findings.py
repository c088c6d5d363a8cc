"""The lines that end a run: what it found, how good that looks, and what to open first."""

from collections.abc import Iterator
from pathlib import Path

from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.reports.files import REPORT, Json

_FIRST = ("page", "preview", "clean", "overlay", "foreground", "background", "mask", "matte")
"""Outputs to look at, with those that tell the most at a glance first."""


def findings(report: Json, destination: Path) -> Iterator[str]:
    """Yield the lines for a finished result in the folder `destination`."""
    if report["input"]["kind"] == "matrix":
        yield f"found S non-zero in {_percent(report['sparsity'])} of the observed entries"
    else:
        yield f"found {_scene(report)}"
    if remarks := list(_quality(report)):
        yield "; ".join(remarks)
    outputs = report["outputs"]
    first = next((outputs[name] for name in _FIRST if name in outputs), REPORT)
    yield f"open {destination / first} first"


def _scene(report: Json) -> str:
    shots = report["shots"]
    camera = "moving" if any(shot["camera"] == "moving" for shot in shots) else "fixed"
    view = f"{len(shots)} shot(s) from a {camera} camera"
    if not report["parameters"]["refine"] and camera == "fixed":  # which is assumed, not found
        view = f"{len(shots)} shot(s)"
    if "events" not in report:
        return f"{view}; add mask to --outputs to find the foreground"
    if not report["mask_share"]:
        return f"no foreground in {view}"
    return (
        f"{report['track_count']} track(s) in {len(report['events'])} event(s) and {view}; "
        f"the masks hold {_percent(report['mask_share'])} of the pixels"
    )


def _quality(report: Json) -> Iterator[str]:
    judged = [shot["quality"] for shot in report["shots"] if shot["quality"] is not None]
    if judged:
        yield (
            f"estimated mask quality {min(judged):.2f}{' in the worst shot' * (len(judged) > 1)} "
            f"(1 is best, under {FOREGROUND.min_quality:.2f} is poor)"
        )
    elif report.get("mask_share"):
        yield "too little foreground was sampled to estimate the masks' quality"
    if share := report["inpainted_share"]:
        yield f"{_percent(share)} of the background is inpainted"
    if count := len(report["warnings"]):
        yield f"see the {count} warning(s) above"


def _percent(share: float) -> str:
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"
