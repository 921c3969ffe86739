"""Keypoints: extrema of the Laplacian over position and scale that pass Harris's test (section II-A)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...image import gaussian_radius, masked_gaussian
from ...lazy import cv2
from ...window import Window

FINEST_SIGMA = 1.25  # pixels
LEVEL_RATIO = 2 ** (1 / 3)
HARRIS_K = 0.04
STRIP_PIXELS = 600_000
TURN = 36 * 256  # steps of a gradient's angle in a whole turn
GRADIENT_UNIT = 1 / 32  # grey levels per sigma: gradients are kept in 16 bits, since they fill most of a tile's memory

# `sigma` is in pixels, `angle` in radians from the x axis towards y, `strength` in grey levels.
KEYPOINT = np.dtype([("x", "f8"), ("y", "f8"), ("sigma", "f4"), ("angle", "f4"), ("strength", "f4")])


def sigma_of(level: float) -> float:
    """The scale of a level, in pixels."""
    return FINEST_SIGMA * LEVEL_RATIO**level


def positions(points: np.ndarray) -> np.ndarray:
    """(count, 2): x and y."""
    return np.stack([points["x"], points["y"]], axis=1)


def on_mask(mask: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """Which points fall on a true pixel of `mask`."""
    column, row = np.rint(xy).astype(np.intp).T
    inside = (column >= 0) & (column < mask.shape[1]) & (row >= 0) & (row < mask.shape[0])
    inside[inside] = mask[row[inside], column[inside]]
    return inside


@dataclass(frozen=True, eq=False)
class ScaleSpace:
    """An image's keypoints, not yet oriented, and the gradients from which any point can be described."""

    keypoints: np.ndarray
    gradients: list[np.ndarray]  # per level, (rows, columns, 2): the norm in GRADIENT_UNIT, 0 if invalid, and the angle

    @classmethod
    def of(cls, grey: np.ndarray, valid: np.ndarray, levels: int, contrast: float) -> ScaleSpace:
        """`contrast` is the least scale-normalised Laplacian of a keypoint, in grey levels."""
        bounds, keypoints = Window.covering(grey.shape), []
        gradients = [np.empty((*grey.shape, 2), np.int16) for _ in range(levels)]
        # In strips, since a level needs a dozen planes for a moment. Harris's window on the coarsest reaches farthest.
        halo = gaussian_radius(sigma_of(levels - 1)) + gaussian_radius(2 * sigma_of(levels - 1)) + 3
        for rows in np.array_split(np.arange(bounds.rows), min(bounds.size // STRIP_PIXELS + 1, bounds.rows)):
            strip = Window(int(rows[0]), 0, len(rows), bounds.columns)
            read = strip.grown(halo) & bounds
            at, kept = read.within(bounds), strip.within(read)
            for level, (points, polar) in enumerate(_levels(grey[at], valid[at], levels, contrast, kept[0])):
                points["y"] += read.top
                keypoints.append((level, points))
                gradients[level][strip.within(bounds)] = polar
        return cls(np.concatenate([points for _, points in sorted(keypoints, key=lambda pair: pair[0])]), gradients)

    def level_of(self, sigma: np.ndarray) -> np.ndarray:
        """The index into `gradients` that is nearest to each `sigma`, in pixels."""
        level = np.rint(np.log(sigma / FINEST_SIGMA) / np.log(LEVEL_RATIO))
        return level.clip(0, len(self.gradients) - 1).astype(np.intp)


def _levels(
    grey: np.ndarray, valid: np.ndarray, levels: int, contrast: float, kept: slice
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each level's keypoints and gradient, in the rows `kept`."""
    blurred = masked_gaussian(grey, valid, sigma_of(0))
    laplacians = [_laplacian(masked_gaussian(grey, valid, sigma_of(-1)), -1), _laplacian(blurred, 0)]
    for level in range(levels):
        coarser = masked_gaussian(grey, valid, sigma_of(level + 1))
        laplacians = [*laplacians[-2:], _laplacian(coarser, level + 1)]
        gradient = _gradient(blurred, valid, level)
        rows, columns = _extrema(laplacians, valid, contrast)
        good = (_harris(gradient, level, rows, columns) > 0) & (rows >= kept.start) & (rows < kept.stop)
        yield _interpolated(laplacians, level, rows[good], columns[good]), _polar(*(slope[kept] for slope in gradient))
        blurred = coarser


def _laplacian(blurred: np.ndarray, level: int) -> np.ndarray:
    return np.abs(cv2.Laplacian(blurred, cv2.CV_32F, scale=sigma_of(level) ** 2))


def _gradient(blurred: np.ndarray, valid: np.ndarray, level: int) -> list[np.ndarray]:
    slopes = [cv2.Sobel(blurred, cv2.CV_32F, dx, 1 - dx, ksize=1, scale=sigma_of(level) / 2) for dx in (1, 0)]
    return slopes if valid.all() else [slope * valid for slope in slopes]


def _polar(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    norm, angle = cv2.cartToPolar(x, y)
    norm = np.minimum(norm * np.float32(1 / GRADIENT_UNIT) + np.float32(0.5), np.float32(32767))
    return cv2.merge([norm.astype(np.int16), (angle * np.float32(TURN / (2 * np.pi))).astype(np.int16)])


def _extrema(laplacians: list[np.ndarray], valid: np.ndarray, contrast: float) -> tuple[np.ndarray, np.ndarray]:
    """Pixels of the middle level that none of their 26 neighbours in space and scale exceeds."""
    finer, middle, coarser = laplacians
    box = np.ones((3, 3), np.uint8)
    inner = cv2.erode(valid.astype(np.uint8), box, borderValue=0).view(bool)
    peak = middle >= cv2.dilate(np.maximum(np.maximum(finer, coarser), middle), box)
    rows, columns = np.nonzero(peak & (middle > contrast) & inner)
    return rows, columns


def _harris(gradient: list[np.ndarray], level: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Harris's measure at the given pixels: negative along a straight edge, where a point could slide."""
    gx, gy = gradient
    xx, xy, yy = (
        cv2.GaussianBlur(product, (0, 0), 1.5 * sigma_of(level))[rows, columns].astype(np.float64)
        for product in (gx * gx, gx * gy, gy * gy)
    )
    return xx * yy - xy**2 - HARRIS_K * (xx + yy) ** 2


def _interpolated(laplacians: list[np.ndarray], level: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    finer, middle, coarser = laplacians
    peak = middle[rows, columns]
    points = np.zeros(len(rows), KEYPOINT)
    points["x"] = columns + parabola_peak(middle[rows, columns - 1], peak, middle[rows, columns + 1])
    points["y"] = rows + parabola_peak(middle[rows - 1, columns], peak, middle[rows + 1, columns])
    points["sigma"] = sigma_of(level) * LEVEL_RATIO ** parabola_peak(finer[rows, columns], peak, coarser[rows, columns])
    points["strength"] = peak
    return points


def parabola_peak(left: np.ndarray, peak: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Where the parabola through three values peaks, from -0.5 to 0.5."""
    return 0.5 * (right - left) / np.maximum(2 * peak - left - right, 1e-6)
