"""The options of a solve."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from mlrpca_cli.usage.errors import UsageError
from mlrpca_cli.usage.options import Checked, choice, declared, flag, integer, key, number, option

METHODS = ("ialm", "ml-ialm", "fwt", "ml-fwt")
IALM, FWT, MULTILEVEL = ("ialm", "ml-ialm"), ("fwt", "ml-fwt"), ("ml-ialm", "ml-fwt")

_SOLVER = "Solver"
BEYOND = "Beyond the paper"
RESOURCES = "Resources"


@dataclass(frozen=True)
class SolverSettings(Checked):
    """What was asked. None leaves a value to the solver, whose choices are `defaults.Resolved`."""

    method: str = option("ml-ialm", choice(*METHODS), "The algorithm.", _SOLVER)
    levels: int | None = option(
        None,
        integer(1),
        "Levels, counting the fine one; each halves the time axis.",
        _SOLVER,
        automatic="as many as --rank-guess allows",
        methods=MULTILEVEL,
    )
    rank_guess: int = option(
        1,
        integer(1, metavar="R"),
        "The rank you expect of L: 1 for video, 9 for faces.",
        _SOLVER,
    )
    lambda_: float | None = option(
        None,
        number(0, 1e12),
        "IALM's weight of S; larger makes S sparser.",
        _SOLVER,
        automatic="1/sqrt(p max(m, n)), for an observed share p",
        methods=IALM,
    )
    lambda_l: float | None = option(
        None,
        number(1e-12, 1e12),
        "FW-T's weight of L, for data scaled to norm 1.",
        _SOLVER,
        automatic="p/1000, for an observed share p",
        methods=FWT,
    )
    lambda_s: float | None = option(
        None,
        number(0, 1e12),
        "FW-T's weight of S, likewise.",
        _SOLVER,
        automatic="sqrt(p/max(m, n))/1000",
        methods=FWT,
    )
    mu_growth: float | None = option(
        None,
        number(1, 10),
        "IALM's growth of the penalty; nearer 1 is slower and closer to the optimum.",
        _SOLVER,
        automatic="1.5; less with missing data or under 10,000 entries",
        methods=IALM,
    )
    tol: float | None = option(
        None,
        number(0, 1),
        "IALM stops at this feasibility gap, FW-T at this relative decrease.",
        _SOLVER,
        automatic="IALM 1e-3 on 8-bit data, 1e-5 in float32, 1e-7 in float64; FW-T 1e-3",
    )
    max_iter: int = option(1000, integer(1), "The most iterations of a solve.", _SOLVER)
    time_limit: float | None = option(
        None, number(0, metavar="SECONDS"), "Stop solving after this long.", _SOLVER
    )
    dtype: str | None = option(
        None,
        choice("float32", "float64"),
        "The precision of the arithmetic.",
        _SOLVER,
        automatic="float64 for float64 input, else float32",
    )
    seed: int = option(0, integer(0), "The seed of all sampling.", _SOLVER)
    coarse: str | None = option(
        None,
        choice("adaptive", "interpolation"),
        "The coarse space: with vectors learned from the clip, or the paper's. "
        "The latter also leaves FW-T unfinished, as in the paper.",
        BEYOND,
        automatic="adaptive",
        methods=MULTILEVEL,
    )
    fit_rows: int | None = option(
        None,
        integer(0),
        "Iterate on this many sampled rows (128 or more) and replay on the rest; 0 for all.",
        BEYOND,
        automatic="a sample for large input",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, _, declaration in declared(self):
            value, methods = getattr(self, name), declaration.methods
            if value is not None and not applies(name, value, self.method):
                raise UsageError(
                    f"{flag(name)} does not apply to --method {self.method}; "
                    f"leave it out, or use {' or '.join(methods)}"
                )

    def with_share(self, share: float) -> Self:
        """The settings with this share of any time limit."""
        return replace(self, time_limit=self.time_limit and self.time_limit * min(share, 1))

    def parameters(self) -> dict[str, Any]:
        """The values under their keys, as reports and config files spell them."""
        return {key(name): getattr(self, name) for name, _, _ in declared(self)}


class IalmConstants(NamedTuple):
    """IALM's weight λ of ‖S‖₁, and the factor ρ by which the penalty μ grows."""

    lambda_: float
    mu_growth: float


class FwtConstants(NamedTuple):
    """FW-T's weights λ_L of ‖L‖_* and λ_S of ‖S‖₁, for D scaled to unit Frobenius norm."""

    lambda_l: float
    lambda_s: float


def applies(name: str, value: Any, method: str) -> bool:
    """Whether an option with this value is valid for a method.

    Single-level methods also take `--levels 1`, and `--coarse interpolation`, which keeps them to
    the paper's algorithm.
    """
    methods = next((d.methods for own, _, d in declared(SolverSettings) if own == name), ())
    universal = (name, str(value).lower()) in (("levels", "1"), ("coarse", "interpolation"))
    return not methods or method in methods or universal
