"""Real aerial sites with two or more dates each."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

import cv2
import numpy as np

from .textures import SIDE, Random

SITE_SIDE, SITE_PIXEL = 256, 0.6
IN_DOUBT = 110
OPEN_SHARE = 0.07


class Sites:
    """Read from files named SITE_YEAR.jpg. Each image's fourth band is the chance of a roof, from 0 to 255."""

    def __init__(self, folder: Path) -> None:
        dates = defaultdict(list)
        for path in sorted(folder.glob("*.jpg")):
            image = cv2.imread(str(path))[:SITE_SIDE, :SITE_SIDE, ::-1]
            dates[path.stem.rpartition("_")[0]].append(np.dstack([image, np.full_like(image[..., 0], IN_DOUBT)]))
        self.dates = [images for images in dates.values() if len(images) > 1]
        if not self.dates:
            raise SystemExit(f"{folder} holds no site with two dates named SITE_YEAR.jpg.")
        self.open: list[int] = []  # those with hardly a roof

    @property
    def images(self) -> list[np.ndarray]:
        return [image for site in self.dates for image in site]

    def mark_roofs(self, chances: np.ndarray) -> None:
        """`chances` has a plane for each of `images`."""
        for image, chance in zip(self.images, chances):
            image[..., 3] = chance
        shares = [np.mean([image[..., 3].mean() for image in site]) for site in self.dates]
        self.open = np.argsort(shares)[: max(round(OPEN_SHARE * len(shares)), 1)].tolist()

    def pair(self, random: Random, *, open_ground: bool = False) -> list[np.ndarray]:
        """Two dates of one site, in either order, turned and mirrored."""
        site = self.dates[random.choice(self.open) if open_ground else random.integers(len(self.dates))]
        turns, step = random.integers(4), random.choice((-1, 1))
        return [np.ascontiguousarray(np.rot90(site[i], turns)[::step]) for i in random.permutation(len(site))[:2]]

    def mosaic(self, pixel: float, random: Random) -> list[np.ndarray]:
        """Two dates of many sites side by side, with larger pixels."""
        side = round(SITE_SIDE * SITE_PIXEL / pixel)
        count = min(-(-SIDE // side), 8)
        mosaic = np.empty((2, count * side, count * side, 4), np.float32)
        for top in range(0, count * side, side):
            for left in range(0, count * side, side):
                pair = np.array([cv2.resize(i, (side, side), interpolation=cv2.INTER_AREA) for i in self.pair(random)])
                # Or each site would change its colour on its own.
                drift = (pair.mean((0, 1, 2)) - pair.mean((1, 2), keepdims=True)) * (0.8, 0.8, 0.8, 0)
                mosaic[:, top : top + side, left : left + side] = pair + drift
        short = max(SIDE - count * side, 0)
        return list(np.pad(mosaic, ((0, 0), (0, short), (0, short), (0, 0)), "wrap")[:, :SIDE, :SIDE].clip(0, 255))
