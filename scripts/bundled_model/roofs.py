"""Model-labelled roofs: the half-trained network says which buildings a real site has and an empty field lacks."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from changescope.engine.training.examples import Example
from changescope.engine.training.learner import Learner

from .canvas import SIDE, Random, mottled, tint
from .land import GRASS, SOIL

BOLDNESS = 1.5  # added to the logits: a network that knows only generated roofs is shy of real ones


def find_roofs(sites: list[list[np.ndarray]], learner: Learner, random: Random) -> np.ndarray:
    """For each site, the chance of a roof from 0 to 255, on which its dates have voted."""
    roofs = np.empty((len(sites), SIDE, SIDE), np.uint8)
    for index, dates in enumerate(sites):
        pairs = [Example(_field(random), _turned(_stretched(date), k), roofs[0]) for k, date in enumerate(dates)]
        votes = [_turned(logits[..., 1], -k) for k, logits in enumerate(learner.logits(pairs))]
        roofs[index] = 255 * expit(np.mean(votes, 0) + BOLDNESS)
    return roofs


def _field(random: Random) -> np.ndarray:
    return mottled(tint(GRASS + SOIL[:2], random), random, 0.08)


def _stretched(image: np.ndarray) -> np.ndarray:
    low, high = np.percentile(image[::4, ::4], (1, 99), axis=(0, 1))
    low, high = np.minimum(low, 50), np.maximum(high, 200)
    return ((image - low) * (255 / (high - low))).astype(np.float32)


def _turned(image: np.ndarray, quarters: int) -> np.ndarray:
    return np.ascontiguousarray(np.rot90(image, quarters))
