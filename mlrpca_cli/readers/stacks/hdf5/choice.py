"""Which data set of a file is the footage, or which data sets are its frames."""

import re
from collections import defaultdict
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import h5py

from mlrpca_cli.readers.stacks.stack import chosen
from mlrpca_cli.storage.layout import natural_key
from mlrpca_cli.usage.errors import MlrpcaError

_NUMBER = re.compile(
    r"(?P<label>(?<![a-z])(?:c|ch|chan|channel|cam|camera|z)_?\d+)|\d+(?:\.\d+)?", re.I
)
"""A number that may count frames, unless it is that of a channel, a camera or a plane."""


def choose(path: Path, file: Any, variable: str | None) -> list[str]:
    """Return the name of one array, or one name per frame. External links are not followed."""
    shapes: dict[str, tuple[int, ...]] = {}
    links: dict[str, Any] = {}

    def note(name: str, item: Any) -> None:
        if _numeric(name, item):
            shapes[name] = (2,) * 4 if item.dtype == object else item.shape  # cells are a movie

    file.visititems(note)
    file.visititems_links(lambda name, link: links.update({name: link}))
    pictures = [name for name, shape in shapes.items() if _is_picture(shape)]
    series = _series(pictures, links)

    def local(names: list[str]) -> list[str]:
        for name in names:
            if isinstance(link := links.get(name), h5py.ExternalLink):
                raise MlrpcaError(
                    f"{path} only links '{name}' to another file; give {link.filename} "
                    f"with --variable {link.path}"
                )
        return names

    if variable is None:
        long = {name: frames for name, frames in series.items() if len(frames) > 2}
        framed = {name for frames in long.values() for name in frames}
        sides = {n: sum(side > 1 for side in s) for n, s in shapes.items() if n not in framed}
        movies, matrices = ([name for name in sides if sides[name] >= k] for k in (3, 2))
        local([] if movies or long else list(links))
        name = chosen(path, list(shapes), movies or list(long) or matrices, None)
        return local(long.get(name, [name]))

    asked = variable.strip("/")
    if asked not in links and asked not in series and "*" not in asked:
        asked = asked.replace(".", "/")  # a field, as MATLAB writes it
    item: Any = file.get(local([asked])[0] or "/") if asked in links or not asked else None
    if _numeric(asked, item) and item.file == file:  # perhaps under a second name
        return [asked]
    if asked in series:
        return local(series[asked])
    pattern = asked
    if isinstance(item, h5py.Group) and item.file == file:
        link = links.get(asked)
        group = link.path.strip("/") if isinstance(link, h5py.SoftLink) else asked
        prefix = f"{group}/" if group else ""
        if inside := [name for name in series if name.startswith(prefix)]:
            return local(series[chosen(path, inside, inside, None)])
        pattern = prefix + "*"
    frames = [n for n in pictures if n.count("/") == pattern.count("/") and fnmatchcase(n, pattern)]
    if len(frames) > 1:
        return _ordered(frames)
    framed = {name for frames in series.values() for name in frames}
    arrays = [name for name in shapes if name not in framed]
    large = [name for name in arrays if sum(side > 1 for side in shapes[name]) > 1]
    return [chosen(path, [*series, *arrays], [*series, *large], asked or variable)]


def _series(pictures: list[str], links: dict[str, Any]) -> dict[str, list[str]]:
    """Pictures whose names differ only in the numbers of one step of their path, in order.

    Each series is named with a star for those numbers. Where several steps have numbers, as in
    `well2/t017`, the one with the most values counts the frames.
    """
    wanted, alike = set(map(_starred, pictures)), defaultdict(list)
    for name in links:  # so that a frame which is a link, or is no picture, leaves no silent gap
        if (starred := _starred(name)) in wanted and not name.startswith("#"):
            alike[starred].append(name.split("/"))
    series = defaultdict(list)
    for paths in alike.values():
        values = [len(set(step)) for step in zip(*paths, strict=True)]
        k = max(reversed(range(len(values))), key=values.__getitem__)
        for steps in paths:
            series["/".join([*steps[:k], _starred(steps[k]), *steps[k + 1 :]])].append(
                "/".join(steps)
            )
    return {name: _ordered(frames) for name, frames in series.items() if len(frames) > 1}


def _starred(name: str) -> str:
    return _NUMBER.sub(lambda found: found["label"] or "*", name)


def _ordered(names: list[str]) -> list[str]:
    """In natural order, but by value if one decimal tells them apart: 0.25 before 0.5."""
    numbers = [re.findall(r"\d+(?:\.\d+)?", name) for name in names]
    varying = [field for field in zip(*numbers, strict=False) if len(set(field)) > 1]
    if len(set(map(_starred, names))) == len(varying) == 1:
        values = list(map(float, varying[0]))
        if len(set(values)) == len(names):
            return [name for _, name in sorted(zip(values, names, strict=True))]
    return sorted(names, key=natural_key)


def _is_picture(shape: tuple[int, ...]) -> bool:
    sides = [side for side in shape if side > 1]
    return len(shape) < 5 and (len(sides) == 2 or (len(sides) == 3 and shape[-1] in (3, 4)))


def _numeric(name: str, item: Any) -> bool:
    """Whether an item is a numeric array, or a MATLAB cell array of references to images.

    MATLAB keeps the contents of cells under a name with a hash, and text as numbers.
    """
    if not hasattr(item, "dtype") or not getattr(item, "shape", None) or name.startswith("#"):
        return False
    if item.dtype == object and item.size > 1 and "#refs#" in item.file:
        own = item.dtype.metadata.get("ref") and not (item.external or item.is_virtual)
        link = own and item[(0,) * item.ndim]
        first: Any = item.file[link] if link else None
        picture = _numeric("", first) and sum(side > 1 for side in first.shape) > 1
        return picture and not name.endswith("/colormap")
    sparse = name.endswith(("/data", "/ir", "/jc")) and "MATLAB_sparse" in item.parent.attrs
    return item.dtype.kind in "buifcV" and not sparse and item.attrs.get("MATLAB_class") != b"char"
