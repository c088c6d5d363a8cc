"""What a video file holds, from its packets rather than from what its header claims."""

import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.media import ffmpeg

_NO_TIME = -(2**63)
_DISCARDED = 0x4
_LOSSLESS = ("ffv1", "rawvideo", "png", "huffyuv", "ffvhuff", "utvideo", "gif", "qtrle")


@dataclass(frozen=True)
class Probe:
    """Sizes and pixel aspect are those of the upright picture."""

    container: str
    height: int
    width: int
    grey: bool
    deep: bool
    lossy: bool
    pixel_aspect: float
    packets: int
    seconds: float
    """From the first packet's start to the last one's end; 0 if they carry no times."""
    stated_fps: float
    complaints: bool


def probe(path: Path) -> Probe:
    """List the packets without decoding them, which costs about as much as reading the file."""
    arguments = [*ffmpeg.reading(path), "-c", "copy", "-copyinkf", "-f", "framecrc", "-"]
    header: dict[str, str] = {}
    packets, first, last, last_duration = 0, None, None, 0
    with ffmpeg.Process(arguments, "info") as process:
        for line in map(bytes.decode, process.pipe):
            if line.startswith("#"):
                name, _, value = line[1:].partition(":")
                header[name.split()[0]] = value.strip()
                continue
            _, decoded, shown, duration, _, _, *extras = line.replace(" ", "").split(",")
            if any(x.startswith("F=") and int(x[2:], 16) & _DISCARDED for x in extras):
                continue  # cut off by an edit list
            packets += 1
            time = int(decoded if int(shown) == _NO_TIME else shown)
            if time != _NO_TIME:
                first = time if first is None else min(first, time)
                if last is None or time >= last:
                    last, last_duration = time, int(duration)
        process.finish()
        log = list(process.log())

    stream = _stream_description(log)
    if not packets or "dimensions" not in header or not stream:
        raise MlrpcaError(_unreadable(path, "\n".join(log)))
    width, height = map(int, header["dimensions"].split("x"))
    top, bottom = map(int, header.get("sar", "0/1").split("/"))
    aspect = top / bottom if top and bottom else 1.0
    rotation = re.search(r"rotation of (-?[\d.]+) degrees", stream)
    if rotation and abs(float(rotation[1]) % 180 - 90) < 1:
        width, height, aspect = height, width, 1 / aspect
    ticks = 0.0
    if first is not None and last is not None and last > first:
        ticks = last - first + (last_duration or (last - first) / (packets - 1))
    pixels = re.search(r"Video: [^,]*, (\w+)", re.sub(r"\([^()]*\)", "", stream))
    pixel_format = pixels[1] if pixels else ""
    rate = re.search(r"([\d.]+)(k?) (?:fps|tbr)", stream)
    container = re.search(r"Input #0, (\w+)", "\n".join(log))
    return Probe(
        container=container[1] if container else "",
        height=height,
        width=width,
        grey=pixel_format.startswith(("gray", "ya", "mono")),
        deep=bool(re.search(r"(9|1[0246]|32|48|64)[lb]e$", pixel_format)),
        lossy=header.get("codec_id") not in _LOSSLESS,
        pixel_aspect=aspect,
        packets=packets,
        seconds=float(ticks * Fraction(header["tb"])),
        stated_fps=float(rate[1]) * (1000 if rate[2] else 1) if rate else 0.0,
        complaints=any(is_complaint(line) for line in log),
    )


def _unreadable(path: Path, log: str) -> str:
    with path.open("rb") as file:
        begins_as_mp4 = file.read(8).endswith(b"ftyp")
    if begins_as_mp4 and "moov atom not found" in log:
        return f"{path} lacks its index, as a recording that was cut off does; copy or repair it"
    cause = "has no video track" if "matches no streams" in log else "is not a video, or is broken"
    return f"{path} {cause}; give a video file, a folder of frames, a TIFF stack or an array"


def is_complaint(line: str) -> bool:
    """Whether a line of FFmpeg's log reports damage in the input."""
    if re.match(r"\[(rawvideo|framecrc|vost|out)[^\]]*\] \[\w+\] .*(dts|DTS|[Tt]imestamps)", line):
        return False  # about the order of times in our own output
    tags = r"(\[[^\]]*\] )*"
    return bool(re.match(tags + r"(\[(error|fatal)\]|\[warning\] .*corrupt)", line))


def _stream_description(log: list[str]) -> str:
    """The log's lines about the input stream that was selected."""
    text = "\n".join(log)
    mapped = re.search(r"Stream (#0:\d+) -> #0:0", text)
    if not mapped:
        return ""
    found = re.search(
        rf"^\[info\] +Stream {mapped[1]}\b[^\n]*Video: .*?(?=^\[info\] +Stream |\Z)",
        text,
        re.S | re.M,
    )
    return found[0] if found else ""
