"""One solve of 400 grey frames at 160×120, against pyrpca and AccAltProj."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import in_turns, ratio, read_frames, spread, spread_text
from mlrpca_cli import Decomposition, decompose
from mlrpca_cli.cli.console import table

TOL = 1e-5

OURS: dict[str, dict[str, Any]] = {
    "ialm": {"method": "ialm", "tol": TOL},
    "ml-ialm 4": {"levels": 4, "tol": TOL},
    "ml-ialm": {"tol": TOL},
    "ml-ialm 4, all rows": {"levels": 4, "tol": TOL, "fit_rows": 0},
    "ml-ialm, all rows": {"tol": TOL, "fit_rows": 0},
    "fwt": {"method": "fwt"},
    "ml-fwt 4": {"method": "ml-fwt", "levels": 4},
    "ml-fwt 4, all rows": {"method": "ml-fwt", "levels": 4, "fit_rows": 0},
}
RACES = [
    ("ialm", "pyrpca"),
    ("ml-ialm 4", "pyrpca"),
    ("ml-ialm", "pyrpca"),
    ("ml-ialm", "AccAltProj"),
    ("ml-ialm 4", "ialm"),
    ("ml-ialm 4, all rows", "ialm"),
    ("ml-fwt 4", "fwt"),
    ("ml-fwt 4, all rows", "fwt"),
]


def measure(clip: Path, repeats: int) -> dict[str, Any]:
    """Each solver gets D as it likes it: ours as bytes, the peers as float64. Ours are timed
    from the call to L's factors and the figures; the peers also form dense L and S."""
    import pyrpca
    import rpca

    frames = read_frames(clip, gray=True, resize=(160, 120), end=400)
    stored = frames.reshape(len(frames), -1).T
    d = np.ascontiguousarray(stored, np.float64)
    weight = max(d.shape) ** -0.5

    def accaltproj() -> tuple[np.ndarray, np.ndarray]:
        model = rpca.RobustPCA(n_components=2, tol=TOL, verbose=False).fit(d.T)
        return (model.low_rank_ + model.mean_).T, model.sparse_.T

    runs = {name: partial(decompose, stored, **options) for name, options in OURS.items()}
    for run in runs.values():
        run()  # compile
    peers = {
        "pyrpca": partial(pyrpca.rpca_pcp_ialm, d, weight, tol=TOL, verbose=False),
        "AccAltProj": accaltproj,
    }
    seconds, results = in_turns(runs | peers, repeats)
    arrays = {
        name: (r.low_rank, r.sparse) if isinstance(r, Decomposition) else r
        for name, r in results.items()
    }

    rows = {}
    for name, (low_rank, sparse) in arrays.items():
        sigma = np.linalg.svd(low_rank.astype(np.float64), compute_uv=False)
        whole = arrays.get(f"{name}, all rows")
        rows[name] = {
            "seconds": spread(seconds[name]),
            "pcp_objective": float(sigma.sum() + weight * np.abs(d - low_rank).sum()),
            "gap": float(np.linalg.norm(d - low_rank - sparse) / np.linalg.norm(d)),
            "rank": int(np.count_nonzero(sigma > 1e-6 * sigma[0])),
            "from_pyrpca": float(np.abs(low_rank - arrays["pyrpca"][0]).mean()),
            "from_all_rows": whole and float(np.abs(low_rank - whole[0]).mean()),
        }
    header = [
        "solver",
        "seconds",
        "PCP objective",
        "gap",
        "rank",
        "|L - pyrpca's|",
        "|L - all rows'|",
    ]
    print(
        table(
            header, ([k, spread_text(v["seconds"]), *list(v.values())[1:]] for k, v in rows.items())
        )
    )
    ratios = {f"{a} against {b}": ratio(seconds[b], seconds[a]) for a, b in RACES}
    print("\n" + table(["race", "times as fast"], ([k, spread_text(v)] for k, v in ratios.items())))
    return {"clip": clip.name, "solvers": rows, "ratios": ratios}
