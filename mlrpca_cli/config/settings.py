"""The options of `separate` and `batch`, beyond the solver's own."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

from mlrpca_cli.rpca.settings import BEYOND, RESOURCES, SolverSettings
from mlrpca_cli.usage.errors import UsageError
from mlrpca_cli.usage.options import (
    BOX,
    BYTES,
    DURATION,
    MARKS,
    MOMENT,
    PATH,
    RANGES,
    SIZE,
    SWITCH,
    choice,
    flag,
    integer,
    listed,
    number,
    option,
    seconds,
    text,
)

PARTS = ("low_rank", "sparse")
STREAMS = (*PARTS, "mask", "foreground", "overlay", "clean", "matte")
"""The outputs that have a picture for every frame."""
CHUNK_STREAMS = tuple(name for name in STREAMS if name != "overlay")
"""Those that each chunk writes. The overlay waits for the tracks."""
MASKED = ("mask", "foreground", "overlay", "clean", "matte", "objects", "tracks", "events", "clips")
"""The outputs that need every frame's mask."""
USUAL_OUTPUTS = (*PARTS, "mask", "background", "preview")
OUTPUTS = (
    *USUAL_OUTPUTS,
    "panorama",
    "foreground",
    "overlay",
    "clean",
    "matte",
    "objects",
    "tracks",
    "model",
    "events",
    "clips",
)
SCAN_OUTPUTS = ("events", "objects", "preview", "background")
EXACT = ("npy", "ome-tiff")
"""The formats that hold signed floats in the input's units."""
LOSSY = ("mp4", "mov", "webm")
VIDEOS = (*LOSSY, "mkv")
FORMATS = (*VIDEOS, "png", "tiff", *EXACT)

_EVENTS, _MISSING, INPUT, OUTPUT = "Events", "Missing data", "Input", "Output"


@dataclass(frozen=True)
class Settings(SolverSettings):
    """Everything that determines a result, as it was asked. `plan.Plan` has the choices made."""

    refine: bool | None = option(
        None,
        SWITCH,
        "Solve again with the suspected foreground unobserved.",
        BEYOND,
        automatic="on for frames",
    )
    camera: str = option(
        "auto",
        choice("auto", "fixed", "moving"),
        "Whether to register the frames; auto finds out, when refining with --rank-guess 1.",
        BEYOND,
    )
    cuts: bool | None = option(
        None,
        SWITCH,
        "Give each shot, between cuts or switches to night mode, its own background.",
        BEYOND,
        automatic="on when refining with --rank-guess 1",
    )
    fit_frames: int | None = option(
        None,
        integer(0),
        "Fit on this many sampled frames (16 or more) of each five minutes, and extend to the "
        "rest; 0 for all.",
        BEYOND,
        automatic="64 for a long clip, when refining with --rank-guess 1",
    )
    model: str | None = option(
        None,
        PATH,
        "The empty scene: a model.npz from --outputs model, or a picture.",
        BEYOND,
    )
    empty: tuple[str, ...] | None = option(
        None, RANGES, "Frames that show the empty scene. An end is exclusive.", BEYOND
    )
    remove: tuple[str, ...] | None = option(
        None,
        MARKS,
        "Keep the subject in this box of this frame out of the background, even if it never moves. "
        "It may be repeated.",
        BEYOND,
    )
    segmenter: str = option(
        "builtin",
        choice("builtin", "sam2"),
        "With sam2, SAM 2 outlines and follows what the builtin masks find, for the masks and the "
        "background. It needs the extra 'sam', and is slow without a GPU.",
        BEYOND,
    )
    segmenter_weights: str | None = option(
        None,
        PATH,
        "A folder with SAM 2's config.json and model.safetensors.",
        BEYOND,
        automatic="facebook/sam2.1-hiera-tiny, fetched once from the Hugging Face hub",
    )
    mask_threshold: float | None = option(
        None,
        number(0.01, 255, "LEVELS", closed=True),
        "The change that counts as foreground, in grey levels out of 255.",
        BEYOND,
        automatic="by the noise, and a network where that leaves doubt",
    )
    min_object: int | None = option(
        None,
        integer(1, metavar="PIXELS"),
        "Leave regions of a smaller area out of the mask.",
        BEYOND,
        automatic="whatever stands out from the noise, down to about 4x4",
    )
    shadows: str = option(
        "auto",
        choice("auto", "drop", "keep"),
        "What to do with foreground that looks like shadow; auto drops it beside an object.",
        BEYOND,
    )
    roi: str | None = option(
        None,
        PATH,
        "A picture of the input's size that is non-zero where foreground counts.",
        BEYOND,
    )
    min_event: int | str | None = option(
        None,
        DURATION,
        "Set shorter events aside. Give frames, or a time such as 1.5s.",
        _EVENTS,
        automatic="3 separated frames; 1 if they may lie over a quarter second apart",
    )
    event_gap: int | str | None = option(
        None,
        DURATION,
        "An event goes on over a gap of up to this length.",
        _EVENTS,
        automatic="1.25s, and at least 2 separated frames",
    )
    clip_margin: int | str | None = option(
        None, DURATION, "What a clip shows before and after its event.", _EVENTS, automatic="2s"
    )
    observed: str | None = option(
        None, PATH, "An image, folder, video or .npy that is non-zero where observed.", _MISSING
    )
    sample_ratio: float | None = option(
        None, number(0, 1, "P"), "Observe only this share of the entries, at random.", _MISSING
    )
    gray: bool = option(False, SWITCH, "Convert colour to grey.", INPUT)
    crop: tuple[int, int, int, int] | None = option(
        None, BOX, "Take only this part of the frames, before any resizing.", INPUT
    )
    resize: tuple[int, int] | None = option(None, SIZE, "Resize the frames.", INPUT)
    scale: float | None = option(None, number(0, 16), "Resize the frames by this factor.", INPUT)
    start: int | str = option(0, MOMENT, "The first frame, counted from 0, or its time.", INPUT)
    end: int | str | None = option(None, MOMENT, "Stop before this frame or time.", INPUT)
    step: int = option(1, integer(1), "Take every Nth frame.", INPUT)
    fps: float | None = option(
        None,
        number(0.001, 1000, closed=True),
        "The frame rate of the written videos, and the clock of an input that has none.",
        INPUT,
        automatic="the input's, or 25, divided by --step",
    )
    pattern: str | None = option(
        None, text("GLOB", "a pattern such as '*.png'"), "Read only such files of a folder.", INPUT
    )
    join: bool = option(
        False, SWITCH, "Read several inputs, or a folder's videos or stacks, as one clip.", INPUT
    )
    order: str | None = option(
        None,
        choice("name", "time"),
        "The order of a folder's photos, or of parts to join.",
        INPUT,
        automatic="photos by name; a folder's videos as recorded; several inputs as given",
    )
    channel: int | None = option(
        None, integer(0), "Read this channel of a stack, or this colour, counted from 0.", INPUT
    )
    plane: int | None = option(
        None, integer(0), "Read this focal plane of a stack, counted from 0.", INPUT
    )
    skip_bad_frames: bool = option(
        False, SWITCH, "Leave out unreadable or differently sized pictures.", INPUT
    )
    variable: str | None = option(
        None,
        text("NAME", "a name"),
        "The array to read from an .npz, .mat, HDF5, FITS or TIFF file.",
        INPUT,
    )
    frame_axis: str | None = option(
        None,
        choice("first", "last"),
        "Where an array or a stack has its frames.",
        INPUT,
        automatic="first; a .mat file must leave no doubt",
    )
    outputs: tuple[str, ...] | None = option(
        None,
        listed(choice(*OUTPUTS)),
        f"What to write, of {', '.join(OUTPUTS)}.",
        OUTPUT,
        automatic="the first five; the panorama too if the camera moves",
    )
    format: str | None = option(
        None,
        choice(*FORMATS),
        "mp4 plays in browsers; mov (ProRes) and webm (VP9) have alpha; mkv, png and tiff are "
        "lossless pictures, of |S|; npy and ome-tiff keep the values, with S signed.",
        OUTPUT,
        automatic="npy for arrays, else mp4",
    )
    alpha: str = option(
        "hard",
        choice("hard", "soft"),
        "Cut the foreground out by the mask, or by the matte and without the background's colour.",
        OUTPUT,
    )
    threads: int | None = option(
        None, integer(1, 1024), "The most threads to use.", RESOURCES, automatic="all cores"
    )
    memory_limit: int | None = option(
        None,
        BYTES,
        "Stay within this much memory, such as 2G; frames spill to a scratch file.",
        RESOURCES,
        automatic="70% of what is available",
    )
    window: int | None = option(
        None,
        integer(8, metavar="FRAMES"),
        "Solve in overlapping windows of at most this many frames, each with its own background.",
        RESOURCES,
        automatic="none with --fit-frames; else 4000, fewer for large frames, with one background",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.resize and self.scale:
            raise UsageError("--resize and --scale both set the size; give one of them")
        start, end = (seconds(x) if isinstance(x, str) else x for x in (self.start, self.end or 0))
        comparable = type(self.start) is type(self.end) or not end
        if self.end is not None and comparable and end <= start:
            raise UsageError(
                f"--start {self.start} and --end {self.end} leave no frames; make --end larger"
            )
        whole = "--window" if self.window else "--camera moving" * (self.camera == "moving")
        if self.fit_frames and whole:
            raise UsageError(f"{whole} fits on all frames; leave it or --fit-frames out")
        if self.hints and self.refine is False:
            raise UsageError(f"{self.hints[0]} guides the refinement; leave it or --no-refine out")
        if self.camera == "moving" and (views := [x for x in self.hints if x != "--remove"]):
            raise UsageError(f"{views[0]} shows a fixed view; leave it or --camera moving out")
        sam = self.segmenter == "sam2"
        if self.segmenter_weights and not sam:
            raise UsageError("--segmenter-weights are for SAM 2; add --segmenter sam2")
        if sam and (self.refine is False or self.shadows == "keep"):
            does, other = "refines the fit", "--no-refine"
            if self.refine is not False:
                does, other = "outlines objects without their shadows", "--shadows keep"
            raise UsageError(f"--segmenter sam2 {does}; leave it or {other} out")
        if self.mask_options and self.outputs and not {*MASKED, "preview"} & set(self.outputs):
            raise UsageError(f"{self.mask_options[0]} has no mask to act on; add mask to --outputs")
        if self.event_options and self.outputs and not {*MASKED} & set(self.outputs):
            raise UsageError(f"{self.event_options[0]} has no events; add events to --outputs")
        if self.alpha == "soft" and "foreground" not in (self.outputs or ()):
            raise UsageError(
                "--alpha soft has no foreground to act on; add foreground to --outputs"
            )
        if self.clip_margin is not None and "clips" not in (self.outputs or ()):
            raise UsageError("--clip-margin has no clips to act on; add clips to --outputs")

    @property
    def hints(self) -> list[str]:
        """The flags that were given and say what the background is."""
        return [flag(name) for name in ("model", "empty", "remove") if getattr(self, name)]

    @property
    def event_options(self) -> list[str]:
        """The flags that were given and act on the events alone."""
        return [
            flag(name) for name in ("min_event", "event_gap") if getattr(self, name) is not None
        ]

    @property
    def mask_options(self) -> list[str]:
        """The flags that were given and act on the mask alone."""
        given = {
            "mask_threshold": self.mask_threshold,
            "min_object": self.min_object,
            "roi": self.roi,
        }
        return [
            flag(name) for name, v in (given | {"shadows": self.shadows != "auto"}).items() if v
        ]

    @property
    def files(self) -> dict[str, Path]:
        """The options that name further inputs."""
        named = {"observed": self.observed, "roi": self.roi, "model": self.model}
        named["segmenter_weights"] = self.segmenter_weights
        return {name: Path(path) for name, path in named.items() if path}

    def anchored(self) -> Self:
        """With those paths absolute, to be used from another folder."""
        paths: dict[str, Any] = {name: str(path.absolute()) for name, path in self.files.items()}
        return replace(self, **paths)

    def solver(self) -> SolverSettings:
        """The solver's own options, without those of the pipeline."""
        return SolverSettings(**{f.name: getattr(self, f.name) for f in fields(SolverSettings)})

    def parameters(self) -> dict[str, Any]:
        """The values by key, with sizes, boxes and lists as reports and config files spell them."""
        values = super().parameters()
        values["resize"] = self.resize and "{}x{}".format(*self.resize)
        for name in ("crop", "outputs", "empty", "remove"):
            values[name] = values[name] and list(values[name])
        return values
