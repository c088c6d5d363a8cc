"""Compare a report or a summary with an earlier one."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple
from xml.etree import ElementTree

from mlrpca_cli.reports import summary
from mlrpca_cli.reports.files import Json
from mlrpca_cli.usage.errors import MlrpcaError, printable
from mlrpca_cli.usage.options import Checked, flag, integer, number, option

_GROUP = "Tolerances"
_SLACK = number(0, closed=True)


@dataclass(frozen=True)
class Tolerances(Checked):
    """How far each metric may move. The defaults absorb another CPU's rounding, and little more."""

    rank_tol: int = option(1, integer(0), "The rank may move by this much.", _GROUP)
    gap_tol: float = option(
        1.0, _SLACK, "The gap may grow by this share; one iteration changes it by half.", _GROUP
    )
    objective_tol: float = option(0.01, _SLACK, "The objective may move by this share.", _GROUP)
    sparsity_tol: float = option(0.05, _SLACK, "The sparsity may move by this much.", _GROUP)
    score_tol: float = option(
        0.01, _SLACK, "Precision, recall and F may fall, and pEPs rise, by this much.", _GROUP
    )
    background_tol: float = option(
        0.5,
        _SLACK,
        "AGE may rise by this many grey levels, and PSNR fall by twice as many dB.",
        _GROUP,
    )
    mask_tol: float = option(
        0.1, _SLACK, "The masks' share of the pixels may move by this share of itself.", _GROUP
    )
    track_tol: float = option(0.2, _SLACK, "The number of tracks may move by this share.", _GROUP)
    min_score: float | None = option(
        None,
        number(0, 1, "F", closed=True),
        "Every clip with true masks must reach this F, whatever its baseline.",
        _GROUP,
        automatic="no floor",
    )
    event_tol: float | None = option(
        None,
        _SLACK,
        "The events must be as many, and their frames may move by this share.",
        _GROUP,
        automatic="not compared",
    )
    time_tol: float | None = option(
        None, _SLACK, "The solving time may grow by this share.", _GROUP, automatic="not compared"
    )


class Change(NamedTuple):
    """One line about a clip, and whether it fails the check."""

    text: str
    regressed: bool


def _moved(figure: str, old: Any, new: Any, regressed: bool) -> Change:
    return Change(f"{figure}: {_text(old)} -> {_text(new)}", regressed)


OUTDATED = Change("result: as in the summary -> replaced since (run the batch again)", True)
"""The change reported for a clip whose result was replaced after its summary was written."""


def _text(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def compare(new: Json, old: Json, tolerances: Tolerances) -> dict[str, list[Change]]:
    """List the changes from `old` to `new` for each clip in either reports or summaries."""
    if ("clips" in new) != ("clips" in old):
        raise MlrpcaError("a report cannot be checked against a summary; give two of a kind")
    try:
        news, olds = _rows(new), _rows(old)
        changes = {
            clip: list(_changes(news.get(clip), olds.get(clip), tolerances)) for clip in olds | news
        }
        if tolerances.min_score is not None:
            for clip, change in _under(tolerances.min_score, news):
                changes[clip].append(change)
    except (KeyError, TypeError, AttributeError) as error:
        raise MlrpcaError(
            f"a figure is missing or is not a number ({error}); give files that mlrpca wrote"
        ) from None
    if not olds:
        raise MlrpcaError("the baseline lists no clips, so nothing is checked; make it again")
    return changes


def _under(floor: float, rows: dict[str, Json]) -> Iterator[tuple[str, Change]]:
    """Yield the clips whose F-measure is under `floor`, or whose ground truth was unusable."""
    if all(row.get("f_measure") is None for row in rows.values()):
        raise MlrpcaError(
            "--min-score has no F to hold; check a batch's summary, of clips with true masks and "
            "with mask in --outputs"
        )
    for clip, row in rows.items():
        score = row.get("f_measure")
        unscored = any(text.startswith(summary.NOT_SCORED) for text in row.get("warnings", ()))
        if unscored if score is None else not score >= floor:
            yield clip, Change(f"f_measure: {_text(score)}, where --min-score is {floor:g}", True)


def _rows(document: Json) -> dict[str, Json]:
    if "clips" in document:
        return {one["clip"]: one for one in document["clips"]}
    return {"report": summary.row("report", document["input"]["path"], "done", document)}


def _changes(new: Json | None, old: Json | None, allowed: Tolerances) -> Iterator[Change]:
    before, after = (_outcome(side) for side in (old, new))
    if old is None or new is None or "done" not in (before, after) or before != after:
        if before != after or after != "done":
            yield _moved("status", before, after, regressed=after != "done")
        return
    for figure in ("method", "frames"):
        if new[figure] != old[figure]:
            yield _moved(figure, old[figure], new[figure], regressed=figure == "frames")
    if new["converged"] != old["converged"]:
        yield _moved("converged", old["converged"], new["converged"], not new["converged"])
    for figure, (fall, rise) in _margins(old, allowed).items():
        was, now = old.get(figure), new.get(figure)
        if figure == "psnr" and old.get("age") is not None and new.get("age") is not None:
            was, now = (math.inf if x is None else x for x in (was, now))  # a perfect match
        if was != now:
            within = was is None or (now is not None and was - fall <= now <= was + rise)
            if not within or _text(was) != _text(now):  # rounding noise is not worth a line
                yield _moved(figure, was, now, regressed=not within)
    yield from _circumstances(new, old)


def _circumstances(new: Json, old: Json) -> Iterator[Change]:
    """Yield changed parameters and new warnings, which may explain a regression but are not one."""
    before, after = old.get("parameters") or {}, new.get("parameters") or {}
    for name in before:
        if name in after and name != "method" and _text(before[name]) != _text(after[name]):
            yield _moved(flag(name), before[name], after[name], regressed=False)

    def gist(row: Json, warning: str) -> str:
        """Normalise a warning by dropping the input's path and numbers, which may vary."""
        return re.sub(r"\d+", "0", warning.replace(row["input"], ""))

    known = {gist(old, warning) for warning in old.get("warnings", ())}
    for warning in new.get("warnings", ()):
        if gist(new, warning) not in known:
            yield Change(f"new warning: {warning}", regressed=False)


def _outcome(row: Json | None) -> str:
    if row is None:
        return "missing"
    return f"failed ({row['error']})" if row["status"] == "failed" else "done"


def _margins(old: Json, allowed: Tolerances) -> dict[str, tuple[float, float]]:
    """Return the allowed (fall, rise) of each metric."""
    free, objective = math.inf, allowed.objective_tol * abs(old["objective"])
    margins = {
        "rank": (allowed.rank_tol, allowed.rank_tol),
        # Gaps at the level of rounding are noise.
        "feasibility_gap": (free, allowed.gap_tol * old["feasibility_gap"] + 1e-12),
        "objective": (objective, objective),
        "sparsity": (allowed.sparsity_tol, allowed.sparsity_tol),
        **dict.fromkeys(
            ("precision", "recall", "f_measure", "boundary_f_measure"), (allowed.score_tol, free)
        ),
        "peps": (free, allowed.score_tol),
        "age": (free, allowed.background_tol),
        "psnr": (2 * allowed.background_tol, free),
    }
    for figure, share in (("mask_share", allowed.mask_tol), ("track_count", allowed.track_tol)):
        if old.get(figure) is not None:
            margins[figure] = (share * old[figure],) * 2
    if allowed.event_tol is not None and old.get("events") is not None:
        active = allowed.event_tol * old["active_share"]
        margins |= {"events": (0, 0), "active_share": (active, active)}
    if allowed.time_tol is not None:
        margins["time_seconds"] = (free, allowed.time_tol * old["time_seconds"])
    return margins


def as_junit(changes: dict[str, list[Change]]) -> str:
    """Render the changes as JUnit XML, with one test case per clip."""
    failures = {clip: [c for c in moved if c.regressed] for clip, moved in changes.items()}
    counts = {"tests": str(len(changes)), "failures": str(sum(map(bool, failures.values())))}
    counts["errors"] = "0"
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name="mlrpca check", skipped="0")
    for clip, failed in failures.items():
        case = ElementTree.SubElement(suite, "testcase", classname="mlrpca", name=printable(clip))
        if failed:
            lines = [printable(change.text) for change in failed]
            ElementTree.SubElement(case, "failure", message="; ".join(lines)).text = "\n".join(
                lines
            )
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"
