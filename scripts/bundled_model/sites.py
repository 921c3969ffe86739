"""Real aerial sites with two or more dates each."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

import cv2
import numpy as np

from .canvas import SIDE, Random

SHRINKS = (1, 2, 4, 8)
IN_DOUBT = 0.5


class Sites:
    """Read from files named SITE_YEAR.jpg. Each image has a fourth band, which says where its roofs are."""

    def __init__(self, folder: Path) -> None:
        dates = defaultdict(list)
        for path in sorted(folder.glob("*.jpg")):
            dates[path.stem.rpartition("_")[0]].append(cv2.imread(str(path))[:SIDE, :SIDE, ::-1])
        self.photographs = [images for images in dates.values() if len(images) > 1]
        if not self.photographs:
            raise SystemExit(f"{folder} holds no site with two dates named SITE_YEAR.jpg.")
        self.mark_roofs(np.full((len(self.photographs), SIDE, SIDE), round(255 * IN_DOUBT), np.uint8))

    def mark_roofs(self, roofs: np.ndarray) -> None:
        """`roofs` is the chance of a roof, from 0 to 255, at each pixel of each site."""
        marked = [[np.dstack([image, roof]) for image in site] for site, roof in zip(self.photographs, roofs)]
        self._shrunk = {
            shrink: [[cv2.resize(i, (SIDE // shrink,) * 2, interpolation=cv2.INTER_AREA) for i in s] for s in marked]
            for shrink in SHRINKS
        }
        for site in self._shrunk[4] + self._shrunk[8]:  # or each tile of a mosaic would change colour on its own
            mean = np.mean(site, (0, 1, 2))
            site[:] = [
                (image + 0.8 * (mean - image.mean((0, 1)))).round().clip(0, 255).astype(np.uint8) for image in site
            ]
        # Most sites are built up: open ones, with little detail or few roofs, are drawn more often.
        detail = np.array([cv2.Laplacian(site[0][..., 1], cv2.CV_32F).std() for site in self._shrunk[4]])
        self._open = np.argsort(detail * (roofs.mean((1, 2)) + 10))[: max(1, len(roofs) // 7)]

    def ground(self, shrink: int, random: Random, open_share: float = 0.3) -> list[np.ndarray]:
        """Two dates of a mosaic of `shrink` x `shrink` sites."""
        side, sites = SIDE // shrink, self._shrunk[shrink]
        mosaic = np.empty((2, SIDE, SIDE, 4), np.uint8)
        for top in range(0, SIDE, side):
            for left in range(0, SIDE, side):
                site = sites[random.choice(self._open) if random.random() < open_share else random.integers(len(sites))]
                upright = random.random() < 0.5
                for date, index in enumerate(random.permutation(len(site))[:2]):
                    mosaic[date, top : top + side, left : left + side] = (
                        site[index] if upright else cv2.transpose(site[index])
                    )
        return [cv2.multiply(date, (1, 1, 1, 1 / 255), dtype=cv2.CV_32F) for date in mosaic]
