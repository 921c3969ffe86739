"""Trains the bundled model without labels, from real sites with two or more dates and from generated scenes."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import cv2
import numpy as np
import torch
from bundled_model.lessons import SyntheticBatches
from bundled_model.roofs import find_roofs
from bundled_model.sites import Sites

from changescope.engine.methods.network.card import ModelCard
from changescope.engine.methods.network.model import BUNDLED, BUNDLED_OUTPUTS
from changescope.engine.training.architectures import Compact
from changescope.engine.training.export import to_onnx
from changescope.engine.training.learner import Learner

STEPS = 16_000
ROUND = 1000  # steps between checkpoints. Each round has its own seed, so a resumed run equals an unbroken one
ROOFS_FOUND_AT = 4000  # from this step on, real buildings are planted too
HARD_FROM = 8000
CARD = ModelCard(
    Compact.name,
    bands=3,
    any_imagery=True,
    outputs=BUNDLED_OUTPUTS,
    stride=Compact.stride,
    margin=Compact.margin,
    pixel_size=0.6,
    note="Trained without labels on generated scenes and USDA NAIP imagery (public domain), "
    "as compiled by Ventura et al. 2024 (CC BY 4.0).",
)


def train(folder: Path, checkpoints: Path, steps: int) -> Learner:
    torch.manual_seed(0)
    sites, learner = Sites(folder), Learner(Compact(CARD.bands, len(CARD.outputs)))
    checkpoints.mkdir(parents=True, exist_ok=True)
    if saved := sorted(checkpoints.glob("step_*.npz")):
        learner.resume(dict(np.load(saved[-1])))
    while learner.steps < steps:
        if learner.steps == ROOFS_FOUND_AT:
            np.save(checkpoints / "roofs.npy", find_roofs(sites.photographs, learner, np.random.default_rng(0)))
        if learner.steps >= ROOFS_FOUND_AT:
            sites.mark_roofs(np.load(checkpoints / "roofs.npy"))
        batches = SyntheticBatches(sites, np.random.default_rng(learner.steps), hard=learner.steps >= HARD_FROM)
        losses = [
            learner.step(batches.batch(), learner.steps / steps) for _ in range(min(ROUND, steps - learner.steps))
        ]
        np.savez(checkpoints / "partial.npz", **learner.state())
        (checkpoints / "partial.npz").replace(checkpoints / f"step_{learner.steps:06}.npz")
        print(f"step {learner.steps}: loss {np.mean(losses):.3f}, {time.process_time() / 60:.1f} CPU min", flush=True)
    return learner


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("sites", type=Path, help="a folder of 256 x 256 pixel SITE_YEAR.jpg files, at 0.6 m")
    cli.add_argument("--steps", type=int, default=STEPS)
    cli.add_argument("--checkpoints", type=Path, default=Path("build/bundled_model"), help="the run resumes from here")
    cli.add_argument("--output", type=Path, default=BUNDLED)
    cli.add_argument("--threads", type=int, default=1)
    args = cli.parse_args()
    torch.set_num_threads(args.threads)
    cv2.setNumThreads(args.threads)
    args.output.write_bytes(to_onnx(train(args.sites, args.checkpoints, args.steps).average, CARD))
