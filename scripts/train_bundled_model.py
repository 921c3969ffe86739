"""Trains the bundled model without anyone's labels, from generated scenes and real sites with two or more dates."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import cv2
import numpy as np
import torch
from bundled_model.batches import round_of_batches
from bundled_model.encoder import pretrained_network
from bundled_model.roofs import find_roofs
from bundled_model.sites import Sites

from changescope.engine.methods.network.card import ModelCard
from changescope.engine.methods.network.model import BUNDLED, BUNDLED_OUTPUTS
from changescope.engine.training.architectures import Lite
from changescope.engine.training.export import to_onnx
from changescope.engine.training.learner import Learner

ROUNDS = 24
ROUND_STEPS = 1000  # between checkpoints. Each round has its own seed, so a resumed run equals an unbroken one
ROOFS_FOUND_AFTER = (6, 12, 18)  # rounds
CARD = ModelCard(
    Lite.name,
    bands=3,
    any_imagery=True,
    outputs=BUNDLED_OUTPUTS,
    stride=Lite.stride,
    margin=Lite.margin,
    pixel_size=0.5,
    note="Trained on generated scenes and USDA NAIP imagery (public domain), as compiled by Ventura et al. 2024 "
    "(CC BY 4.0). Its encoder is changed from EfficientNet-Lite0's ImageNet weights (Apache-2.0).",
)


def train(folder: Path, checkpoints: Path, rounds: int, steps: int) -> Learner:
    torch.manual_seed(0)
    sites, learner = Sites(folder), Learner(pretrained_network(len(CARD.outputs)))
    checkpoints.mkdir(parents=True, exist_ok=True)
    if saved := sorted(checkpoints.glob("round_*.npz")):
        learner.resume(dict(np.load(saved[-1])))
    upcoming = None
    for done in range(learner.steps // steps, rounds):
        if done in ROOFS_FOUND_AFTER:
            np.save(checkpoints / "roofs.npy", find_roofs(sites, learner.average))
        if done >= ROOFS_FOUND_AFTER[0]:
            sites.mark_roofs(np.load(checkpoints / "roofs.npy"))
        batches, upcoming = round_of_batches(sites, steps, done) if upcoming is None else upcoming, None
        if done + 1 < rounds and done + 1 not in ROOFS_FOUND_AFTER:
            upcoming = round_of_batches(sites, steps, done + 1)
        losses = [learner.step(batch, learner.steps / (rounds * steps)) for batch in batches]
        np.savez(checkpoints / "partial.npz", **learner.state())
        (checkpoints / "partial.npz").replace(checkpoints / f"round_{done + 1:03}.npz")
        print(f"round {done + 1}: loss {np.mean(losses):.3f} at {time.strftime('%H:%M')}", flush=True)
    return learner


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("sites", type=Path, help="a folder of 256 x 256 pixel SITE_YEAR.jpg files, at 0.6 m")
    cli.add_argument("--rounds", type=int, default=ROUNDS)
    cli.add_argument("--round-steps", type=int, default=ROUND_STEPS)
    cli.add_argument("--checkpoints", type=Path, default=Path("build/bundled_model"), help="the run resumes from here")
    cli.add_argument("--output", type=Path, default=BUNDLED)
    cli.add_argument("--threads", type=int, default=1)
    args = cli.parse_args()
    torch.set_num_threads(args.threads)
    cv2.setNumThreads(args.threads)
    args.output.write_bytes(to_onnx(train(args.sites, args.checkpoints, args.rounds, args.round_steps).average, CARD))
