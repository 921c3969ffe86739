"""Batches for one round of training, from scenes of its own: a scene costs far more than a crop of it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from torch.utils.data import DataLoader, IterableDataset

from changescope.engine.training.examples import Example

from .aerial import aerial_scene
from .camera import random_crop
from .collages import mosaic_scene, real_scene
from .satellite import satellite_scene
from .scenes import Scene
from .sites import SITE_SIDE, Sites
from .textures import Random, pick

BATCH = 6
AERIAL_PER_STEP, SATELLITE_PER_STEP, MOSAICS_PER_STEP = 0.3, 0.07, 0.04  # new scenes
SATELLITE_SHARE, MOSAIC_SHARE = 0.12, 0.04
REAL_SHARES = 0.14, 0.27  # before and after the real sites' roofs are known


class SyntheticBatches:
    def __init__(self, sites: Sites, steps: int, random: Random) -> None:
        self._sites, self._random = sites, random
        self._aerial = [aerial_scene(random) for _ in range(int(AERIAL_PER_STEP * steps) + 1)]
        self._satellite = [satellite_scene(sites, random) for _ in range(int(SATELLITE_PER_STEP * steps) + 1)]
        self._mosaics = [mosaic_scene(sites, random) for _ in range(int(MOSAICS_PER_STEP * steps) + 1)]
        self._open_ground = [
            scene.images[0]
            for scene in self._aerial
            if scene.pixel < 0.5 and not scene.buildings[0][:SITE_SIDE, :SITE_SIDE].any()
        ]

    def batch(self) -> list[Example]:
        return [random_crop(self._scene(), self._random) for _ in range(BATCH)]

    def _scene(self) -> Scene:
        random, chance = self._random, self._random.random()
        if chance < REAL_SHARES[bool(self._sites.open)] and self._open_ground:
            return real_scene(self._sites, pick(self._open_ground, random), random)
        if chance > 1 - MOSAIC_SHARE:
            return pick(self._mosaics, random)
        return pick(self._satellite if chance > 1 - MOSAIC_SHARE - SATELLITE_SHARE else self._aerial, random)


class _Round(IterableDataset):
    def __init__(self, sites: Sites, steps: int, seed: int) -> None:
        self._sites, self._steps, self._seed = sites, steps, seed

    def __iter__(self) -> Iterator[list[Example]]:
        batches = SyntheticBatches(self._sites, self._steps, np.random.default_rng(self._seed))
        return (batches.batch() for _ in range(self._steps))


def round_of_batches(sites: Sites, steps: int, seed: int) -> Iterable[list[Example]]:
    """Another process starts on them at once, so that they are ready when the network is."""
    return iter(DataLoader(_Round(sites, steps, seed), batch_size=None, collate_fn=list, num_workers=1))
