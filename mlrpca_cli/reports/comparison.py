"""Methods compared over a data set: CDnet's means, and their table in Markdown and LaTeX."""

import re
from html import escape
from statistics import fmean

from mlrpca_cli.reports.files import Json
from mlrpca_cli.usage.errors import printable

TABLES = {"csv": "comparison.csv", "markdown": "comparison.md", "latex": "comparison.tex"}

_AVERAGED = {
    "recall": ("Recall", ".4f"),
    "specificity": ("Specificity", ".4f"),
    "fpr": ("FPR", ".4f"),
    "fnr": ("FNR", ".4f"),
    "pwc": ("PWC", ".4f"),
    "precision": ("Precision", ".4f"),
    "f_measure": ("F-measure", ".4f"),
    "rank": ("Rank of L", ".1f"),
    "feasibility_gap": ("Gap", ".1e"),
    "time_seconds": ("Seconds", ".2f"),
}
"""The heading and the number format of each figure that has means, in CDnet's order."""

COLUMNS = (
    *("category", "scene", "method", "levels", "refine", "status", *_AVERAGED),
    *("true_positives", "false_positives", "false_negatives", "true_negatives"),
    *("frames", "scored_frames", "boundary_f_measure", "age", "psnr", "peps"),
    *("effective_rank", "iterations", "converged", "threads", "label", "error", "warnings"),
)
HEADINGS = ("Category", "Method", "Scenes", *(heading for heading, _ in _AVERAGED.values()))

_MARKDOWN = re.compile(r"[\\`*\[\]|~$]|:(?=\S)|(?<=www)\.|(?<![^\W_])_|_(?![^\W_])")
"""What starts inline markup or a link. An underscore within a word does not."""
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "#$%&_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # at a row's start, they would be arguments of \\
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "`": r"\textasciigrave{}",
        "'": r"\textquotesingle{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
    }
)


def what_ran(refine: bool) -> str:
    """Say which of the two kinds of run were compared."""
    if refine:
        return "the methods ran as in the separate command, with refinement"
    return "the methods ran as plain decompositions, without refinement"


def means(rows: list[Json]) -> list[Json]:
    """Each method's means over the scenes of each category, and then overall, with category None.

    As in CDnet, the overall mean is that of the categories' means. Failed runs and undefined
    figures are left out.
    """
    counted = [
        row | {"scenes": int(row["status"] != "failed"), "failed": int(row["status"] == "failed")}
        for row in rows
    ]
    categories = _merged(counted)
    overall = _merged([mean | {"category": None} for mean in categories])
    return [mean for mean in categories if mean["category"]] + overall


def _merged(rows: list[Json]) -> list[Json]:
    """One row for each category and label, with the counts summed and the figures averaged."""
    groups: dict[tuple[str | None, str], list[Json]] = {}
    for row in rows:
        groups.setdefault((row["category"], row["label"]), []).append(row)

    def mean(group: list[Json], key: str) -> float | None:
        known = [row[key] for row in group if row[key] is not None]
        return fmean(known) if known else None

    return [
        {key: group[0][key] for key in ("category", "label", "method")}
        | {key: sum(row[key] for row in group) for key in ("scenes", "failed")}
        | {key: mean(group, key) for key in _AVERAGED}
        for group in groups.values()
    ]


def cells(mean: Json) -> list[str]:
    """A row of means as plain text, under `HEADINGS`."""
    total = f" of {mean['scenes'] + mean['failed']}" * bool(mean["failed"])
    figures = (
        "-" if mean[k] is None else f"{mean[k]:{form}}" for k, (_, form) in _AVERAGED.items()
    )
    return [mean["category"] or "Overall", mean["label"], f"{mean['scenes']}{total}", *figures]


def caption(document: Json) -> str:
    """Plain text that says how the table was made, and which scenes it lacks."""
    failed = (row["scene"] for row in document["runs"] if row["status"] == "failed")
    missing = ", ".join(dict.fromkeys(failed))
    ran = (row for row in document["runs"] if row["status"] != "failed" and "," in row["label"])
    short = (row["scene"] for row in ran if not row["label"].endswith(f" {row['levels']} levels"))
    reduced = ", ".join(dict.fromkeys(short))
    return (
        "Means over the scenes of each category; Overall is the mean of those means. In mlrpca "
        f"{document['version']}, {what_ran(document['refine'])}. PWC is a percentage, Gap "
        "is the feasibility gap, and Seconds is the wall time of solving."
        + f" The means lack runs that failed on: {missing}." * bool(missing)
        + f" Fewer levels than named ran on these, which have too few frames: {reduced}."
        * bool(reduced)
    )


def as_markdown(document: Json) -> str:
    """The means as a pipe table, with the overall rows in bold, and the caption beneath."""

    def text(plain: str) -> str:
        return escape(_MARKDOWN.sub(r"\\\g<0>", printable(plain)), quote=False)

    rows = [list(HEADINGS), ["---"] * 2 + ["---:"] * (len(HEADINGS) - 2)]
    for mean in document["means"]:
        first, *rest = map(text, cells(mean))
        rows.append([first if mean["category"] else f"**{first}**", *rest])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows) + f"\n{text(caption(document))}\n"


def as_latex(document: Json) -> str:
    """The means as a floating table that needs no package, centred even if wider than the text."""

    def text(plain: str) -> str:
        return re.sub("-(?=-)", "-{}", printable(plain).translate(_LATEX))

    lines, above = [" & ".join(HEADINGS) + r" \\"], ""
    for mean in document["means"]:
        first, *rest = map(text, cells(mean))
        lines += [r"\hline"] * (mean["category"] != above)
        above = mean["category"]
        lines.append(" & ".join([first if above else rf"\textbf{{{first}}}", *rest]) + r" \\")
    body = "\n".join(lines)
    return rf"""\begin{{table*}}
\centering\scriptsize\setlength{{\tabcolsep}}{{3pt}}
\caption{{{text(caption(document))}}}
\makebox[\textwidth]{{\begin{{tabular}}{{ll{"r" * (len(HEADINGS) - 2)}}}
\hline
{body}
\hline
\end{{tabular}}}}
\end{{table*}}
"""
