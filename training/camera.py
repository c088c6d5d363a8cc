"""A simulated camera: blur, veiling glare, sensor noise and compression."""

from collections.abc import Sequence
from fractions import Fraction

import av
import cv2
import numpy as np

from mlrpca_cli.foreground.features import Units
from mlrpca_cli.imaging.cells import median
from mlrpca_cli.imaging.tone import Contrast
from training.painting import SIDE, Dice, blurred, per_channel


class Camera:
    """One random draw of the camera's parameters, which holds for a whole scene."""

    def __init__(self, dice: Dice, dark: bool) -> None:
        """In the `dark`, the picture has hardly any contrast but its noise."""
        self._dice, self._dark, self._grey = dice, dark, dice.chance(0.4 + 0.3 * dark)
        self._gain = dice.scale(0.15, 1) if dice.chance(0.25) else 1
        self._veil = (1 - self._gain) * dice.between(0, 200) * dice.chance(0.6)
        self._blur = dice.scale(0.4, 1.6) * dice.chance(0.45)
        self._noise = dice.scale(1, 5) if dark else dice.scale(0.3, 9) * dice.chance(0.96)
        self._mottle, self._hue = dice.between(0.5, 1.5) * dice.chance(0.3), dice.between(0, 1)
        self._codec = dice.between(0.5 * dark, 1)

    def image(self, picture: np.ndarray, noise: np.ndarray | float = 0) -> np.ndarray:
        """Apply the gain, veil, blur and any `noise` to an RGB picture, and quantise it to 8
        bits."""
        values = blurred(picture * self._gain + self._veil, self._blur) + noise
        image = cv2.convertScaleAbs(np.maximum(values, 0))
        return per_channel(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)) if self._grey else image

    def film(self, pictures: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Add noise and compress. Returns the frames, and the codec's static error, which L
        absorbs."""
        dice, exact = self._dice, np.array([self.image(x, self._grain()) for x in pictures])
        if self._codec < 0.65:
            coded = _as_jpeg(exact, dice.count(30, 95)) if self._codec > 0.3 else exact
            return coded, np.zeros_like(pictures[0])
        order = dice.random.permutation(len(exact))
        coded = _as_h264(exact[order], dice.count(17, 34), dice.count(4, 16))[order.argsort()]
        clean = np.array([self.image(x) for x in pictures], np.float32)
        return coded, min(dice.between(0.3, 1.5), 1) * median(coded - clean)

    def units(self, frames: np.ndarray, backgrounds: np.ndarray) -> Units:
        """The scene's units: from its own contrast, or as if cropped from a picture with more."""
        own = Contrast.of(backgrounds if self._dark else frames)
        if self._dice.chance(0.8 if self._dark else 0.3):
            return Units.of(own)
        level = max(own.level, self._gain * self._dice.scale(0.5, 1.15))
        return Units.of(Contrast(0, min(own.black, self._veil + 20 * level), level))

    def _grain(self) -> np.ndarray:
        grain = blurred(self._dice.grain(), self._mottle) * (1 + 1.5 * self._mottle)
        return self._noise * (self._hue * grain + (1 - self._hue) * per_channel(grain[..., 0]))


def _as_jpeg(frames: np.ndarray, quality: int) -> np.ndarray:
    coded = (cv2.imencode(".jpg", x, [cv2.IMWRITE_JPEG_QUALITY, quality])[1] for x in frames)
    return np.array([cv2.imdecode(one, cv2.IMREAD_COLOR) for one in coded])


def _as_h264(frames: np.ndarray, quantiser: int, period: int) -> np.ndarray:
    """Encode and decode as H.264, which freezes the noise, and renews it block by block, or all at
    once in a key frame."""
    coder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    assert isinstance(coder, av.VideoCodecContext) and isinstance(decoder, av.VideoCodecContext)
    coder.width = coder.height = SIDE
    coder.pix_fmt, coder.time_base, coder.gop_size = "yuv420p", Fraction(1, 15), period
    coder.options = {"preset": "veryfast", "qp": str(quantiser), "bf": "0"}
    coder.thread_count = decoder.thread_count = 1
    pictures = (av.VideoFrame.from_ndarray(frame, "rgb24") for frame in frames)
    packets = [packet for picture in (*pictures, None) for packet in coder.encode(picture)]
    decoded = (picture for packet in (*packets, None) for picture in decoder.decode(packet))
    return np.array([picture.to_ndarray(format="rgb24") for picture in decoded])
