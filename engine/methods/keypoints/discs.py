"""Discs that hold too many changed keypoints: the second a contrario test (section III-B)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...image import gaussian_radius
from ...lazy import cv2
from ...statistics.nfa import log10_binomial_tail

NEIGHBOURHOOD = 8.0  # pixels: the sigma of `local_mean`, half the radius of the smallest descriptors


@dataclass(frozen=True, eq=False)
class KeypointRaster:
    """Keypoints on the pixels of a tile."""

    rows: np.ndarray
    columns: np.ndarray
    shape: tuple[int, int]

    def plane(self, values: np.ndarray | None = None) -> np.ndarray:
        """The sum of the keypoints' values on each pixel, or their number."""
        sums = np.bincount(self.rows * self.shape[1] + self.columns, values, self.shape[0] * self.shape[1])
        return sums.reshape(self.shape).astype(np.float32)

    def count_within(self, radii: tuple[int, ...], chosen: np.ndarray | None = None) -> np.ndarray:
        """(radii, keypoints): how many keypoints, or `chosen` ones, lie in the disc about each keypoint."""
        plane, counts = self.plane(chosen), []
        for radius in radii:
            disc = cv2.circle(np.zeros((2 * radius + 1,) * 2, np.float32), (radius, radius), radius, 1, cv2.FILLED)
            counts.append(cv2.filter2D(plane, -1, disc, borderType=cv2.BORDER_CONSTANT)[self.rows, self.columns])
        return np.rint(counts).astype(np.int64)

    def local_mean(self, values: np.ndarray, otherwise: float) -> np.ndarray:
        """A Gaussian mean of the keypoints' values at each pixel, which fades to `otherwise` far from them all."""
        size = (2 * gaussian_radius(NEIGHBOURHOOD) + 1,) * 2
        sums, weights = (
            cv2.GaussianBlur(plane, size, NEIGHBOURHOOD, borderType=cv2.BORDER_CONSTANT)
            for plane in (self.plane(values - otherwise), self.plane())
        )
        return sums / (weights + np.float32(0.25 / (2 * np.pi * NEIGHBOURHOOD**2))) + np.float32(otherwise)


def disc_significance(keypoints: np.ndarray, changed: np.ndarray, rho: float, tests: float) -> np.ndarray:
    """Eqs. 4 and 5: -log10 NFA of discs that hold `changed` of `keypoints`."""
    span = int(keypoints.max(initial=0)) + 1
    pairs, which = np.unique(keypoints * span + changed, return_inverse=True)  # far fewer than the discs
    return -np.log10(tests) - log10_binomial_tail(pairs // span, pairs % span, rho)[which].reshape(keypoints.shape)


def disc_scores(
    raster: KeypointRaster, changed: np.ndarray, radii: tuple[int, ...], rho: float, count: float
) -> np.ndarray:
    """At each pixel, -log10 NFA of the best disc over it, or 0 if none has an NFA under 1.

    Each keypoint offers only the most meaningful of its discs. `count` is the scene's number of keypoints.
    """
    plane = np.zeros(raster.shape, np.float32)
    if not changed.any():
        return plane
    held = raster.count_within(radii), raster.count_within(radii, changed)
    significance = disc_significance(*held, rho, len(radii) * count)
    best, radius = significance.max(0), np.take(radii, significance.argmax(0))
    order = np.argsort(best, kind="stable")
    order = order[best[order] > 0]
    for x, y, r, value in zip(*(v[order].tolist() for v in (raster.columns, raster.rows, radius, best))):
        cv2.circle(plane, (x, y), r, value, cv2.FILLED)
    return plane
