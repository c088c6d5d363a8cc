"""Remake the masks' network from a seed."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import torch

from mlrpca_cli.foreground.network import WEIGHTS
from training.learning import batches, descend
from training.network import UNet, export
from training.scenes import Scene, paint


def _kept(seed: int, number: int) -> Scene:
    """Paint a scene and keep four frames, which take 0.6 MB with its temporal statistics."""
    *stacks, statistics, units, misaligned = paint(seed, number)
    frames, backgrounds, labels = (stack[:4] for stack in stacks)
    return Scene(frames, backgrounds, labels, statistics.astype(np.float16), units, misaligned)


def main() -> None:
    """Paint the scenes, train the network, and export it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scenes", type=int, default=16_000)
    parser.add_argument("--steps", type=int, default=50_000)
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    asked = parser.parse_args()
    cv2.setNumThreads(0)
    with ProcessPoolExecutor(2) as pool:
        scenes = list(pool.map(partial(_kept, asked.seed), range(asked.scenes), chunksize=50))

    torch.set_num_threads(1)  # so that its sums have one order
    torch.set_flush_denormal(True)
    torch.manual_seed(asked.seed)
    examples = batches(scenes, asked.seed)
    planes, _ = next(examples)
    network, losses = UNet(planes.shape[1]), []
    for loss in descend(network, examples, asked.steps):
        losses.append(loss)
        if len(losses) % 500 == 0:
            print(f"step {len(losses)}: loss {np.mean(losses[-500:]):.4f}", flush=True)
    export(network, asked.output)


if __name__ == "__main__":
    main()
