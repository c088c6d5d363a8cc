"""How an option is declared: once, as a dataclass field, with its help and its valid values.

Command-line flags, config keys, checks and the report's parameters all follow from the fields.
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from numbers import Integral, Real
from os import PathLike, fspath
from typing import Any

from mlrpca_cli.usage.errors import UsageError, quoted


@dataclass(frozen=True)
class Kind:
    """An option's value type.

    `convert` takes text or a Python value, and raises ValueError if invalid.
    """

    metavar: str
    expected: str
    convert: Callable[[Any], Any]
    choices: tuple[str, ...] = ()
    repeats: bool = False
    """Whether its flag may be given several times, for a list."""


@dataclass(frozen=True)
class Option:
    """An option's declaration: its value type, help text and help group."""

    kind: Kind
    help: str
    group: str
    automatic: str = ""
    """What happens when the value is None."""
    methods: tuple[str, ...] = ()
    """The methods it applies to; empty for all."""
    short: str = ""


def option(default: Any, kind: Kind, help: str, group: str, **more: Any) -> Any:
    """Declare a dataclass field as an option. `more` sets further fields of `Option`."""
    return field(default=default, metadata={"option": Option(kind, help, group, **more)})


def declared(options: Any) -> Iterator[tuple[str, Any, Option]]:
    """The name, default and declaration of each option of a class or instance."""
    for item in fields(options):
        yield item.name, item.default, item.metadata["option"]


class Checked:
    """A base for frozen dataclasses of options: converts and checks each value on creation."""

    def __post_init__(self) -> None:
        for name, default, declaration in declared(self):
            value = getattr(self, name)
            if value is None and default is None:
                continue
            try:
                object.__setattr__(self, name, declaration.kind.convert(value))
            except (ValueError, TypeError, OverflowError):
                expected = declaration.kind.expected
                if declaration.kind.repeats and isinstance(value, tuple):
                    value = " ".join(map(str, value))  # as it was typed
                raise UsageError(
                    f"{flag(name)} cannot be {quoted(value)}; give {expected}"
                ) from None


def key(name: str) -> str:
    """A field's name in reports. `lambda_` has its underscore only because Python insists."""
    return name.rstrip("_")


def flag(name: str) -> str:
    """Return a field's command-line flag, such as `--max-iter` for `max_iter`."""
    return "--" + key(name).replace("_", "-")


def suggestion(word: str, known: list[str], otherwise: str) -> str:
    """Return a "did you mean" hint with the closest known word, or `otherwise` if none is close."""
    close = get_close_matches(word.lower(), known, n=1)
    return f"did you mean '{close[0]}'?" if close else otherwise


def _require(condition: object, value: Any) -> Any:
    if not condition:
        raise ValueError(value)
    return value


def integer(least: int, most: int = 2**63 - 1, metavar: str = "N") -> Kind:
    """Return the value type of integers from `least` to `most`, inclusive."""

    def convert(value: Any) -> int:
        _require(isinstance(value, str | Integral) and not isinstance(value, bool), value)
        return _require(least <= int(value) <= most, int(value))

    span = f"of at least {least}" if most == 2**63 - 1 else f"from {least} to {most}"
    return Kind(metavar, f"a whole number {span}", convert)


def number(low: float, high: float = math.inf, metavar: str = "X", closed: bool = False) -> Kind:
    """A finite number above `low` (or equal to it, if `closed`) and at most `high`."""

    def convert(value: Any) -> float:
        _require(isinstance(value, str | Real) and not isinstance(value, bool), value)
        x = float(value)
        return _require(math.isfinite(x) and (low <= x if closed else low < x) and x <= high, x)

    span = f"{'of at least' if closed else 'above'} {low:g}"
    span += f" and at most {high:g}" if math.isfinite(high) else ""
    return Kind(metavar, f"a number {span}", convert)


def choice(*names: str) -> Kind:
    """Return the value type that accepts one of `names`, in any case."""

    def convert(value: Any) -> str:
        name = getattr(value, "__name__", str(value)).lower()  # numpy.float32 names itself
        return _require(name in names, name)

    return Kind("|".join(names), f"one of {', '.join(names)}", convert, names)


def listed(kind: Kind) -> Kind:
    """One or more values, as a list or separated by commas."""

    def convert(value: Any) -> tuple[Any, ...]:
        if isinstance(value, str):
            value = [item.strip() for item in value.split(",")]
        items = tuple(dict.fromkeys(kind.convert(item) for item in value))
        return _require(items, items)

    return Kind("LIST", f"a comma-separated list, each item {kind.expected}", convert)


def _size(value: Any) -> tuple[int, int]:
    sides = re.split("[x×]", value.lower()) if isinstance(value, str) else value
    width, height = (integer(1).convert(side) for side in sides)
    return width, height


def _box(value: Any) -> tuple[int, ...]:
    left, top, width, height = value.split(",") if isinstance(value, str) else value
    return *map(integer(0).convert, (left, top)), *map(integer(1).convert, (width, height))


def frame_range(value: str) -> range:
    """Parse A-B, with an exclusive end, or the single frame A."""
    found = re.fullmatch(r"(\d{1,18})(?: *- *(\d{1,18}))?", value.strip(), re.ASCII)
    start, end = _require(found, found).groups()
    frames = range(int(start), int(end or int(start) + 1))
    return _require(frames, frames)


def marked_box(value: str) -> tuple[int, ...]:
    """Parse X,Y,W,H@FRAME."""
    box, number = value.split("@")
    return *_box(box), integer(0).convert(number)


def _frame_ranges(value: Any) -> tuple[str, ...]:
    parts = value if isinstance(value, list | tuple) else [value]
    ranges = [frame_range(item) for part in parts for item in str(part).split(",")]
    return _require(ranges, tuple(dict.fromkeys(f"{x.start}-{x.stop}" for x in ranges)))


def _marked_boxes(value: Any) -> tuple[str, ...]:
    parts = value if isinstance(value, list | tuple) else [value]
    boxes = ["{},{},{},{}@{}".format(*marked_box(str(part))) for part in parts]
    return _require(boxes, tuple(dict.fromkeys(boxes)))


def seconds(time: str) -> float:
    """Parse M:SS, H:MM:SS or a duration such as 2s, with or without decimals, to seconds."""
    if ":" not in time:
        return float(time.removesuffix("s"))
    _require(re.fullmatch(r"\d{1,9}(:[0-5]?\d){1,2}(\.\d+)?", time, re.ASCII), time)
    return sum(float(part) * 60**k for k, part in enumerate(reversed(time.split(":"))))


def _moment(value: Any) -> int | str:
    if re.fullmatch(r"\d{1,9}(\.\d+)?s", str(value).strip(), re.ASCII):
        return str(value).strip()
    if ":" not in str(value):  # as text, since TOML has a type of its own for times
        return integer(0).convert(value)
    seconds(str(value).strip())
    return str(value).strip()


def _bytes(value: Any) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *(?:([KMGT])I?)?B?", str(value).strip().upper())
    digits, prefix = _require(match, match).groups()
    amount = int(float(digits) * 1024 ** " KMGT".index(prefix or " "))
    return _require(amount > 0, amount)


def text(metavar: str, expected: str) -> Kind:
    """Return the value type of non-empty strings or paths without NUL characters."""

    def convert(value: Any) -> str:
        _require(isinstance(value, str | PathLike), value)
        return _require(fspath(value) and "\0" not in fspath(value), fspath(value))

    return Kind(metavar, expected, convert)


SWITCH = Kind("", "true or false", lambda value: _require(isinstance(value, bool), value))
SIZE = Kind("WxH", "a width and a height, such as 320x240", _size)
BOX = Kind("X,Y,W,H", "the left, top, width and height in pixels, such as 0,40,320,200", _box)
RANGES = Kind(
    "A-B,C-D",
    "ranges of frames, each end after its start, such as 0-40,300-320",
    _frame_ranges,
    repeats=True,
)
MARKS = Kind(
    "X,Y,W,H@FRAME",
    "a box's left, top, width and height, and its frame, such as 225,75,230,500@80",
    _marked_boxes,
    repeats=True,
)
MOMENT = Kind("N|TIME", "a frame number, or a time such as 1:30 or 2.5s", _moment)
DURATION = Kind("N|TIME", "a number of frames, or a time such as 1.5s or 1:30", _moment)
BYTES = Kind("SIZE", "an amount of memory, such as 2G or 800M", _bytes)
PATH = text("PATH", "a path")
