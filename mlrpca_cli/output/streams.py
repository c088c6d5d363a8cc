"""The file names of a result, and the formats of the outputs that have every frame."""

import numpy as np

from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.settings import EXACT, LOSSY, PARTS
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
    names |= {"objects": "objects.csv", "model": "model.npz", "tracks": "tracks.csv"}
    names |= {"events": EVENTS_CSV, "clips": CLIPS}
    beside = {"event_pictures": EVENTS, "page": PAGE} if "events" in plan.outputs else {}
    if "tracks" in plan.outputs:
        beside |= {"tracks_mot": "tracks.txt", "tracks_picture": "tracks.png"}
    beside |= {"photos": "photos.csv"} if beside and plan.photos else {}
    return {name: names.get(name, f"{name}.png") for name in plan.outputs} | beside


def stream(name: str, footage: Footage, plan: Plan) -> Stream:
    """The frame shape, number type and timing with which the output `name` is written."""
    format, size = plan.format, footage.shape[:2]
    dtype: np.dtype = np.dtype(np.uint8)
    shape = {"mask": (*size, 1), "matte": (*size, 1), "overlay": (*size, 3)}.get(
        name, footage.shape
    )
    if format in EXACT:
        if name in PARTS:
            dtype = working_dtype(plan.solver, footage.dtype)
        dtype = footage.dtype if name in ("foreground", "clean") else dtype
        if format == "npy":
            shapes = {"mask": size, "matte": size, "overlay": shape}
            return Stream(shapes.get(name, footage.frame_shape), dtype)
        interval = 1 / footage.rate if footage.has_clock else None
        return Stream(shape, dtype, frames=footage.count, interval=interval)
    source = footage.source
    profile = b"" if name in ("sparse", "mask", "matte") else profile_of(footage)
    if format != "mp4" and name == "foreground":
        shape = *size, 4
    shallow = format in ("mp4", "webm") or (format in LOSSY and profile)
    if not (shallow or name in ("mask", "matte", "overlay") or footage.dtype == np.uint8):
        dtype = np.dtype(np.uint16)
    return Stream(
        shape,
        dtype,
        footage.fps,
        source.pixel_aspect,
        encoder_threads(plan.threads),
        source.colour,
        footage.uneven,
        static=name in ("low_rank", "mask", "matte", "clean"),
        profile=profile,
        field_order=_field_order(footage, format),
    )


def profile_of(footage: Footage) -> bytes:
    """The ICC profile of the separated frames. Grey ones have none."""
    return footage.source.profile if footage.shape[2] == 3 else b""


def about_look(footage: Footage, plan: Plan) -> list[str]:
    """A warning if a video cannot look like the input."""
    if plan.format == "mkv" and any(stream(name, footage, plan).profile for name in plan.streams):
        return [
            "mkv keeps the photos' values but not their colour profile, so players show other "
            "colours; use --format png or tiff, which keep both, or mov"
        ]
    if plan.streams and _field_order(footage, "mkv") and not _field_order(footage, plan.format):
        return [
            f"the input is interlaced, which this {plan.format} cannot state, so what moves plays "
            "with combs; use --format mov or mkv"
        ]
    return []


def _field_order(footage: Footage, format: str) -> str:
    """That of the separated frames. Resizing mixes fields, H.264 pairs their rows, VP9 has none."""
    order, (_, top, _, height) = footage.source.field_order, footage.view.crop
    unfit = format == "webm" or (format == "mp4" and height % 4)
    if not order or height != footage.shape[0] or unfit:
        return ""
    return {"tff": "bff", "bff": "tff"}[order] if top % 2 else order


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
