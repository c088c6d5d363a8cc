"""What a job will do: its settings, with each choice made that needs no look at the frames."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from mlrpca_cli.config.settings import MASKED, PARTS, STREAMS, USUAL_OUTPUTS, Settings
from mlrpca_cli.rpca.settings import SolverSettings
from mlrpca_cli.runtime import machine
from mlrpca_cli.usage.errors import UsageError
from mlrpca_cli.usage.options import flag

_FOR_FRAMES = ("refine", "cuts", "gray", "crop", "resize", "scale", "fps", "fit_frames")


@dataclass(frozen=True)
class Plan:
    """The resolved choices of a job. `asked` keeps the settings as they were given."""

    asked: Settings
    solver: SolverSettings
    refine: bool
    camera: str
    """The camera's motion, "fixed" or "moving"; "auto" is decided for each shot."""
    cuts: bool
    outputs: tuple[str, ...]
    format: str
    threads: int
    memory_limit: int
    capacity: int
    """The most frames in a window."""
    window: int | None = None
    overlap: int = 0
    shares_plate: bool = False
    """Whether the clip was split into windows automatically, which then share one plate."""
    photos: bool = False
    """Whether each frame is a file of its own."""
    series: bool = False
    """Whether the frames are photos minutes apart, which are sorted by appearance."""
    fit_frames: int = 0
    """The number of frames sampled in and near each chunk; 0 if all frames are fitted."""
    batch: int = 1
    """The frames that are rendered at a time."""
    allowance: float = float("inf")
    """The bytes of memory for tables that could also live in scratch files."""
    scratch_bytes: int = 0

    @property
    def streams(self) -> list[str]:
        """The outputs that have every frame."""
        return [name for name in self.outputs if name in STREAMS]

    @property
    def masks(self) -> bool:
        """Whether every frame gets its mask."""
        return bool(set(MASKED) & set(self.outputs))

    @property
    def needs_segmenter(self) -> bool:
        """Whether any mask is computed, if only for the preview."""
        return self.masks or "preview" in self.outputs

    @property
    def sam(self) -> bool:
        """Whether SAM 2 gives the masks and the missing entries."""
        return self.asked.segmenter == "sam2"

    @property
    def backgrounds(self) -> bool:
        """Whether each shot's background is kept."""
        return bool({"background", "model", "tracks"} & set(self.outputs))

    @property
    def panorama(self) -> bool:
        """Whether a moving camera's panorama is written."""
        return "panorama" in self.outputs or self.asked.outputs is None

    def parameters(
        self, solver: SolverSettings, fps: float | None, panorama: bool
    ) -> dict[str, Any]:
        """The options that would repeat the run, given what the solver chose."""
        names = "refine", "outputs", "format", "threads", "memory_limit", "window", "fit_frames"
        chosen = asdict(solver) | {name: getattr(self, name) for name in names}
        chosen["outputs"] += ("panorama",) * panorama
        chosen |= {"time_limit": self.asked.time_limit, "fps": fps}
        if self.fit_frames:  # windows are then only for what no sample serves
            chosen["window"] = None
        return replace(self.asked.anchored(), **chosen).parameters()


def draft(asked: Settings, kind: str, frames: int) -> Plan:
    """The plan for one window in memory, for this kind of input. `budget.fit` adapts it."""
    matrix = kind == "matrix"
    refine = not matrix and asked.refine is not False
    footage = refine and asked.rank_guess == 1
    threads, memory_limit = machine.resources(asked.threads, asked.memory_limit)
    return Plan(
        asked=asked,
        solver=asked.solver(),
        refine=refine,
        camera="fixed" if asked.camera == "auto" and not footage else asked.camera,
        cuts=footage if asked.cuts is None else asked.cuts,
        outputs=asked.outputs or (PARTS if matrix else USUAL_OUTPUTS),
        format=asked.format or ("npy" if matrix or kind == "array" else "mp4"),
        threads=threads,
        memory_limit=memory_limit,
        capacity=frames,
    )


def check_fit_for_matrix(asked: Settings) -> None:
    """Raise `UsageError` if an option needs frames, which a 2-D matrix does not have."""
    unfit = [flag(name) for name in _FOR_FRAMES if getattr(asked, name)] + asked.mask_options
    unfit += asked.hints + asked.event_options
    unfit += [f"--outputs {name}" for name in asked.outputs or () if name not in PARTS]
    unfit += [f"the time {x}" for x in (asked.start, asked.end) if isinstance(x, str)]
    unfit += ["--segmenter sam2"] * (asked.segmenter == "sam2")
    unfit += ["--camera moving"] * (asked.camera == "moving")
    unfit += [f"--format {asked.format}"] * (asked.format not in (None, "npy"))
    if unfit:
        raise UsageError(
            f"{unfit[0]} needs frames, and the input is a 2-D matrix; leave it out, "
            "or give frames x height x width"
        )
