"""A small U-Net, from the planes of `features` to the logits of object and of shadow."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils import fuse_conv_bn_eval

WIDTHS = 16, 32, 48, 48, 48
"""The channels at a half, a quarter, … of the size. Sides must be multiples of 32."""


def _layer(inputs: int, outputs: int, kernel: int = 3, stride: int = 1) -> nn.Module:
    convolution = nn.Conv2d(inputs, outputs, kernel, stride, (kernel - 1) // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class UNet(nn.Module):
    """A residual U-Net with additive skip connections and a pixel-shuffle head."""

    def __init__(self, planes: int) -> None:
        super().__init__()
        first, pairs = WIDTHS[0], list(pairwise(WIDTHS))
        self.stem = nn.Sequential(_layer(planes, 2 * first, 2, 2), _layer(2 * first, first, 1))
        self.downs = nn.ModuleList(_layer(fine, coarse, 3, 2) for fine, coarse in pairs)
        self.across = nn.ModuleList(_layer(coarse, coarse) for _, coarse in pairs)
        self.narrows = nn.ModuleList(nn.Conv2d(coarse, fine, 1) for fine, coarse in pairs)
        self.ups = nn.ModuleList(_layer(fine, fine) for fine, _ in pairs)
        self.head = nn.Sequential(nn.Conv2d(first, 2 * 4, 3, padding=1), nn.PixelShuffle(2))

    def forward(self, planes: Tensor) -> Tensor:
        """Map batch × planes × height × width features to batch × 2 × height × width logits."""
        x, skipped = self.stem(planes), []
        for down, across in zip(self.downs, self.across, strict=True):
            skipped.append(x)
            x = down(x)
            x = x + across(x)
        for narrow, up in zip(self.narrows[::-1], self.ups[::-1], strict=True):
            x = skipped.pop() + functional.interpolate(narrow(x), scale_factor=2.0)
            x = x + up(x)
        return self.head(x)


def export(network: UNet, path: Path) -> None:
    """Save each layer's filters as `convolved` takes them, with batch normalisation folded in."""
    layers = {"head": network.eval().head[0]}
    for group in "stem", "downs", "across", "narrows", "ups":
        for k, layer in enumerate(getattr(network, group)):
            layers[f"{group}.{k}"] = layer if group == "narrows" else fuse_conv_bn_eval(*layer[:2])
    filters = {
        name: torch.vstack([layer.weight.permute(2, 3, 1, 0).flatten(0, 2), layer.bias])
        for name, layer in layers.items()
    }
    np.savez(path, **{name: x.detach().contiguous().numpy() for name, x in filters.items()})
