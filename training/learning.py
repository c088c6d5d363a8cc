"""Batches of synthetic scenes, the loss, and the optimiser."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import torch
from llvmlite import binding
from torch import Tensor
from torch.nn import functional

from mlrpca_cli.foreground.features import features
from training.network import UNet
from training.scenes import OBJECT, SHADOW, UNSURE, Scene

BATCH = 8

Batch = tuple[Tensor, Tensor]
"""Features, `BATCH` × planes × `SIDE` × `SIDE`, and labels with one plane."""


def batches(scenes: Sequence[Scene], seed: int) -> Iterator[Batch]:
    """Endless batches of random frames of the scenes, half of them mirrored."""
    random = np.random.default_rng(seed)

    def example(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
        t = random.integers(len(scene.frames))
        statistics = torch.tensor(scene.statistics).float().numpy()  # quicker than NumPy's cast
        pair = scene.frames[t], scene.backgrounds[t]
        return features(*pair, statistics, scene.units, scene.misaligned), scene.labels[t, None]

    while True:
        chosen = [example(scenes[k]) for k in random.integers(len(scenes), size=BATCH)]
        planes, labels = (torch.from_numpy(np.array(x)) for x in zip(*chosen, strict=True))
        if random.random() < 0.5:
            planes, labels = planes.flip(3), labels.flip(3)
        yield planes.contiguous(memory_format=torch.channels_last), labels


def loss(logits: Tensor, labels: Tensor) -> Tensor:
    """Cross-entropy of objects and of shadows, plus a soft Dice loss (1 − F-measure) of each frame,
    which gives small objects weight. `UNSURE` pixels are ignored."""
    objects, shadows = logits.split(1, dim=1)
    scored, truth = labels != UNSURE, (labels == OBJECT).float()
    entropy = functional.binary_cross_entropy_with_logits
    found, frame = objects.sigmoid() * scored, (1, 2, 3)
    f_measure = (2 * (found * truth).sum(frame) + 16) / ((found + truth).sum(frame) + 16)
    shading = entropy(shadows, (labels == SHADOW).float(), scored * (1 - truth))
    return entropy(objects, truth, scored.float()) + 0.3 * (1 - f_measure.mean()) + 0.3 * shading


def descend(network: UNet, examples: Iterable[Batch], steps: int) -> Iterator[float]:
    """Yields each step's loss. The filters move by Muon (Jordan et al.), and the rest by Adam.

    PyTorch's own Muon takes only matrices, and computes in a type that most processors emulate.
    """
    named = dict(network.to(memory_format=torch.channels_last).named_parameters())
    filters = [named.pop(name) for name, x in list(named.items()) if x.ndim == 4 and len(x) > 8]
    momenta = [torch.zeros_like(x) for x in filters]
    adam = torch.optim.Adam(named.values(), betas=(0.9, 0.98))
    halves = binding.get_host_cpu_features().get("avx512bf16", False)  # else they are emulated
    for step, (planes, labels) in zip(range(steps), examples, strict=False):
        pace = min((step + 1) / 50, 1, 1.4 * (1 - step / steps))
        network.zero_grad()
        with torch.autocast("cpu", enabled=halves):
            logits = network(planes)
        (value := loss(logits.float(), labels)).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        adam.param_groups[0]["lr"] = 4e-3 * pace
        adam.step()
        with torch.no_grad():
            for weights, momentum in zip(filters, momenta, strict=True):
                assert weights.grad is not None
                ahead = weights.grad.lerp(momentum.lerp_(weights.grad, 0.08), 0.92)
                move = _orthogonal(ahead.flatten(1)).view(weights.shape)
                weights.sub_(move + 0.03 * weights, alpha=0.015 * pace)
        yield value.item()


def _orthogonal(matrix: Tensor) -> Tensor:
    """Nearly UVᵀ of a wide matrix UΣVᵀ, by a Newton–Schulz iteration of fifth degree."""
    x = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = x @ x.T
        x = 3.4445 * x + (2.0315 * gram @ gram - 4.775 * gram) @ x
    return x
