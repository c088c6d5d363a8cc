"""The options of `mlrpca synth`."""

from dataclasses import dataclass

from mlrpca_cli.usage.options import SIZE, SWITCH, Checked, choice, integer, number, option

_BOTH, SCENE, MATRIX = "What to make", "Scenes", "Matrices"


@dataclass(frozen=True)
class SynthSettings(Checked):
    """The checked options for rendering a scene or generating a low-rank plus sparse matrix."""

    kind: str | None = option(
        None,
        choice("scene", "matrix"),
        "A rendered clip, or a matrix as in the paper.",
        _BOTH,
        automatic="matrix for an .npy path, else scene",
    )
    frames: int = option(100, integer(2, 10**8), "The frames, or the matrix's columns.", _BOTH)
    seed: int = option(0, integer(0), "The same seed makes the same data.", _BOTH)
    size: tuple[int, int] = option((320, 240), SIZE, "The size of the frames.", SCENE)
    objects: int = option(3, integer(0, 100), "The moving objects.", SCENE)
    visits: bool = option(
        False, SWITCH, "Let each object pass once, with long pauses between.", SCENE
    )
    noise: float = option(2.0, number(0, 100, closed=True), "Sensor noise, in grey levels.", SCENE)
    flicker: bool = option(False, SWITCH, "Vary the brightness from frame to frame.", SCENE)
    light_switch: bool = option(False, SWITCH, "Dim the light halfway.", SCENE)
    parked: bool = option(False, SWITCH, "Add a car that stands for most of the clip.", SCENE)
    crowd: bool = option(False, SWITCH, "Add walkers who hide the road most of the time.", SCENE)
    foliage: bool = option(False, SWITCH, "Add leaves that hide the view most of the time.", SCENE)
    birds: int = option(0, integer(0, 100), "Add so many birds, a few pixels across.", SCENE)
    animal: bool = option(False, SWITCH, "Add a large, slow animal, which a pan follows.", SCENE)
    lamp: bool = option(False, SWITCH, "Light one corner for the middle third.", SCENE)
    cloud: bool = option(False, SWITCH, "Let a cloud's shadow cross the scene.", SCENE)
    shake: float = option(
        0.0, number(0, 100, "PIXELS", closed=True), "Let the camera wobble so far.", SCENE
    )
    pan: float = option(
        0.0,
        number(0, 100, "WIDTHS", closed=True),
        "Pan over so many frame widths in each shot.",
        SCENE,
    )
    depth: bool = option(
        False, SWITCH, "Let a pan be a drive along the street, past near poles.", SCENE
    )
    zoom: float = option(
        1.0, number(1, 8, closed=True), "Zoom in by this factor in each shot.", SCENE
    )
    shots: int = option(1, integer(1, 100), "Cut between this many streets.", SCENE)
    rows: int = option(2000, integer(1), "The rows.", MATRIX)
    rank: int = option(2, integer(1), "The rank of L, whose singular values are 1/k^2.", MATRIX)
    corruption: float = option(
        0.05, number(0, 1, "P", closed=True), "The share of entries with gross errors.", MATRIX
    )
    missing: float = option(
        0.0, number(0, 0.99, "P", closed=True), "The share of entries that are NaN.", MATRIX
    )
    smooth: bool = option(
        True,
        SWITCH,
        "Let L vary slowly along its rows, as the multilevel methods assume.",
        MATRIX,
    )
