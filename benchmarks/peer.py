"""What a user would write with OpenCV's MOG2, and the floor of decoding and encoding alone.

Both use mlrpca's own encoders, so the settings and the colour conversion are the same. The floor
is given three finished videos' worth of nothing to compute: the first frame as the background,
one subtraction for the foreground, and an empty mask. Each prints the seconds of its loop, which
leave out starting Python and loading the libraries.
"""

import argparse
import time
from contextlib import ExitStack
from pathlib import Path

import cv2
import numpy as np

from mlrpca_cli.imaging.colour import Colour
from mlrpca_cli.runtime.machine import cores
from mlrpca_cli.writers.encoders import Mp4
from mlrpca_cli.writers.formats import encoder_threads
from mlrpca_cli.writers.planes import planes
from mlrpca_cli.writers.sink import Stream


def run(kind: str, clip: Path, folder: Path) -> None:
    capture = cv2.VideoCapture(str(clip))
    ok, frame = capture.read()
    (height, width), fps = frame.shape[:2], capture.get(cv2.CAP_PROP_FPS)
    model = cv2.createBackgroundSubtractorMOG2()
    background, mask = frame, np.zeros((height, width), np.uint8)
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        sinks = []
        for name, channels in (("background", 3), ("foreground", 3), ("mask", 1)):
            threads, static = encoder_threads(cores()), name != "foreground"
            stream = Stream(
                (height, width, channels), frame.dtype, fps, threads=threads, static=static
            )
            sinks.append(stack.enter_context(Mp4(folder / f"{name}.mp4", stream)))
        while ok:
            if kind == "mog2":
                mask = cv2.threshold(model.apply(frame), 200, 255, cv2.THRESH_BINARY)[1]
                background = model.getBackgroundImage()
            # The frames stay BGR: swapping the channels would only cost the peer time.
            pictures = background, cv2.absdiff(frame, background), mask
            for sink, picture in zip(sinks, pictures, strict=True):
                sink.add(picture)
            ok, frame = capture.read()
        for sink in sinks:
            sink.finish()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["mog2", "floor"])
    parser.add_argument("clip", type=Path)
    parser.add_argument("folder", type=Path)
    planes(np.zeros((1, 2, 2, 3), np.uint8), Colour())  # load the kernel
    started = time.perf_counter()
    run(**vars(parser.parse_args()))
    print(time.perf_counter() - started)
