"""The output `tracks`: a table, a file in MOTChallenge's format, and a picture of the paths."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.imaging.pictures import GOLDEN, resized
from mlrpca_cli.output import views
from mlrpca_cli.output.camera import Camera, carried
from mlrpca_cli.tracking.events import Event
from mlrpca_cli.tracking.positions import POSITION, Positions, by_track
from mlrpca_cli.tracking.regions import BOX

MOVING_CAMERA = (
    "the camera moves, so the lengths and speeds in tracks.csv are those within the picture, and "
    "include its motion; measure them on footage from a fixed camera"
)

_SIZES = ("area", "width", "height")

COLUMNS = (
    *("track", "event", "start", "end", "start_seconds", "end_seconds", "frames", "shared_frames"),
    *("path_length", "mean_speed", *(f"mean_{name}" for name in _SIZES)),
    *("start_x", "start_y", "end_x", "end_y"),
)
_FORMATS = ["%d"] * 4 + ["%.6f"] * 2 + ["%d"] * 2 + ["%.2f", "%.6g"] + ["%.2f"] * 7


def write_table(path: Path, positions: Positions, events: Sequence[Event]) -> None:
    """Write a CSV row for each track. Its size is the mean over the frames in which it is alone."""
    count = max((event.tracks.stop for event in events), default=1)
    first, last = np.zeros((2, count), POSITION)
    frames, shared, length = np.zeros((3, count))
    sizes = np.zeros((count, len(_SIZES)))
    for piece in positions.within():
        for k, own in by_track(piece):
            if not frames[k]:
                first[k] = last[k] = own[0]
            steps = (np.diff(own[name], prepend=last[name][k]) for name in ("centre_x", "centre_y"))
            length[k] += np.hypot(*steps).sum()
            last[k] = own[-1]
            frames[k] += len(own)
            shared[k] += own["shared"].sum()
            sizes[k] += [own[name][~own["shared"]].sum() for name in _SIZES]
    seconds = last["time"] - first["time"]
    table = np.column_stack(
        [
            first["track"],
            np.searchsorted([event.tracks.start for event in events], first["track"], "right"),
            *(first["frame"], last["frame"] + 1, first["time"], last["until"], frames, shared),
            *(length, length / np.where(seconds > 0, seconds, np.inf)),
            sizes / np.maximum(frames - shared, 1)[:, None],
            *(end[name] for end in (first, last) for name in ("centre_x", "centre_y")),
        ]
    )
    with path.open("w", encoding="ascii", newline="") as file:
        np.savetxt(file, table[frames > 0], _FORMATS, ",", header=",".join(COLUMNS), comments="")


def write_mot(path: Path, positions: Positions) -> None:
    """Write a line for each track of each frame. MOTChallenge counts frames and pixels from 1."""
    with path.open("w", encoding="ascii", newline="") as file:
        for piece in positions.within():
            file.writelines(
                f"{frame + 1},{track},{x + 1},{y + 1},{width},{height},1,-1,-1,-1\n"
                for frame, track, x, y, width, height in piece[["frame", "track", *BOX]].tolist()
            )


def paths_picture(
    background: np.ndarray,
    shown: int,
    shots: Sequence[range],
    positions: Positions,
    camera: Camera,
    footage: Footage,
) -> np.ndarray:
    """The paths in some shots, on their 8-bit background, which is the view of frame `shown`.

    The picture is RGB and of the input's size, and black outside a crop.
    """
    left, top, width, height = footage.view.crop
    picture = np.zeros((*footage.source.shape[:2], 3), np.uint8)
    picture[top : top + height, left : left + width] = resized(background, (height, width))
    changes, poses = camera.poses(range(shots[0].start, shots[-1].stop), shown)
    ends, labels = dict[int, np.ndarray](), {}
    for piece in (piece for shot in shots for piece in positions.within(shot)):
        for track, own in by_track(piece):
            centres = np.c_[own["centre_x"], own["centre_y"]]
            points = carried(poses[changes.searchsorted(own["frame"], "right")], centres)
            views.draw_path(picture, track, np.r_[ends.get(track, points[:0]), points])
            if track not in ends:
                views.draw_start(picture, track, points[0])
            ends[track] = points[-1:].copy()
            inside = points[((points >= 0) & (points < picture.shape[1::-1])).all(axis=1)]
            if len(inside):  # paths often begin and end alike, so the labels are spread along them
                labels[track] = inside[int(track * GOLDEN % 1 * len(inside))].tolist()
    for track, point in labels.items():
        views.draw_label(picture, track, point)
    return picture
