"""The time from one frame to the next, as ImageJ's and OME's descriptions give it."""

import math
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

_SECONDS = {"ns": 1e-9, "ms": 1e-3, "msec": 1e-3, "min": 60, "h": 3600, "hr": 3600, "hour": 3600}
_SECONDS |= dict.fromkeys(("us", "µs", r"\xb5s", r"\u00B5s"), 1e-6) | {"d": 86400, "day": 86400}


def imagej_interval(description: dict[str, Any]) -> float | None:
    """ImageJ's `fps` is not this, but the speed at which it plays the stack."""
    return _seconds(description.get("finterval"), description.get("tunit"))


def ome_interval(xml: str, name: str) -> float | None:
    """Of the image of that name, or else the first: as stated, or the mean between its planes."""
    with suppress(ElementTree.ParseError, IndexError, KeyError, ValueError):
        images = ElementTree.fromstring(xml).findall("{*}Image")
        image = next((one for one in images if one.get("Name") == name), images[0])
        pixels = image.findall("{*}Pixels")[0]
        if stated := _seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit")):
            return stated
        planes = [p.attrib for p in pixels.findall("{*}Plane[@TheC='0'][@TheZ='0'][@DeltaT]")]
        times = sorted((int(plane["TheT"]), float(plane["DeltaT"])) for plane in planes)
        (first, start), (last, end) = times[0], times[-1]
        return _seconds((end - start) / max(last - first, 1), planes[0].get("DeltaTUnit"))
    return None


def _seconds(amount: Any, unit: Any) -> float | None:
    with suppress(TypeError, ValueError):
        if 0 < (seconds := float(amount) * _SECONDS.get(unit, 1)) < math.inf:
            return seconds
    return None
