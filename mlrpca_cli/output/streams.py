"""The file names of a result, and the formats of the outputs that have every frame."""

import numpy as np

from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.settings import EXACT, PARTS
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.reports.files import PAGE
from mlrpca_cli.rpca.defaults import working_dtype
from mlrpca_cli.storage.layout import CLIPS, EVENTS, EVENTS_CSV
from mlrpca_cli.usage.errors import MlrpcaError
from mlrpca_cli.writers.formats import H264_MOST_SIDE, encoder_threads, sink_name
from mlrpca_cli.writers.sink import Stream, even_size


def output_names(plan: Plan) -> dict[str, str]:
    """The file or folder of each output."""
    names = {name: sink_name(name, plan.format) for name in plan.streams}
    names |= {"objects": "objects.csv", "model": "model.npz"}
    names |= {"events": EVENTS_CSV, "clips": CLIPS}
    beside = {"event_pictures": EVENTS, "page": PAGE} if "events" in plan.outputs else {}
    return {name: names.get(name, f"{name}.png") for name in plan.outputs} | beside


def stream(name: str, footage: Footage, plan: Plan) -> Stream:
    """The frame shape, number type and timing with which the output `name` is written."""
    format, size = plan.format, footage.shape[:2]
    dtype: np.dtype = np.dtype(np.uint8)
    shape = {"mask": (*size, 1), "overlay": (*size, 3)}.get(name, footage.shape)
    if format in EXACT:
        if name in PARTS:
            dtype = working_dtype(plan.solver, footage.dtype)
        dtype = footage.dtype if name == "foreground" else dtype
        if format == "npy":
            return Stream({"mask": size, "overlay": shape}.get(name, footage.frame_shape), dtype)
        interval = 1 / footage.rate if footage.has_clock else None
        return Stream(shape, dtype, frames=footage.count, interval=interval)
    if format != "mp4" and name not in ("mask", "overlay"):
        shape = (*size, 4) if name == "foreground" else shape
        dtype = dtype if footage.dtype == np.uint8 else np.dtype(np.uint16)
    threads = encoder_threads(plan.threads)
    aspect, colour = footage.source.pixel_aspect, footage.source.colour
    calm = name in ("low_rank", "mask")
    return Stream(shape, dtype, footage.fps, aspect, threads, colour, footage.uneven, calm)


def padding(footage: Footage, plan: Plan) -> tuple[int, int] | None:
    """The height and width of the written videos, if they are not the frames'."""
    size = even_size(*footage.shape[:2])
    return size if plan.format == "mp4" and plan.streams and size != footage.shape[:2] else None


def check_writable(footage: Footage, plan: Plan) -> None:
    """Raise `MlrpcaError` if the frames are too large for the planned MP4 streams."""
    if plan.streams and plan.format == "mp4" and max(footage.shape[:2]) > H264_MOST_SIDE:
        raise MlrpcaError(
            f"H.264 cannot hold frames over {H264_MOST_SIDE} pixels on a side; "
            "choose another --format, or use --scale"
        )
