"""Read the frame interval, in seconds, from ImageJ and OME metadata.

The interval is None if it is not given, and NaN if its unit is unknown.
"""

import math
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

_UNITS = {
    1e-12: "ps",
    1e-9: "ns nsec nanosecond",
    1e-6: r"us μs usec μsec \xb5s \u00b5s \u00b5sec microsec microsecond",
    1e-3: "ms msec millisec millisecond",
    1e-2: "cs",
    1: "s sec second",
    60: "m min minute",
    3600: "h hr hour",
    86400: "d day",
}
_SECONDS = {name: size for size, names in _UNITS.items() for name in names.split()}


def imagej_interval(description: dict[str, Any]) -> float | None:
    """Return ImageJ's `finterval` in seconds. Its `fps` is only the playback speed."""
    return _seconds(description.get("finterval"), description.get("tunit"))


def ome_interval(xml: str, name: str) -> float | None:
    """Return the named (or else first) image's TimeIncrement, or its planes' mean DeltaT step."""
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
    name = str(unit or "s").strip().casefold()
    with suppress(TypeError, ValueError):
        if 0 < float(amount) < math.inf:
            return float(amount) * _SECONDS.get(name, _SECONDS.get(name.rstrip("s."), math.nan))
    return None
