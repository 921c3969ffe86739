"""Smoothing that spares edges and lines."""

from __future__ import annotations

import numpy as np

from ...lazy import cv2

EDGE_RADIUS, EDGE_CONTRAST = 6, 30.0  # for `guided`: pixels; on the 8-bit scale
LINE_RADIUS = 4  # pixels


def square(side: int) -> np.ndarray:
    return np.ones((side, side), np.uint8)


def guided(plane: np.ndarray, guides: tuple[np.ndarray, np.ndarray], radius: int, contrast: float) -> np.ndarray:
    """The guided filter (He, Sun and Tang 2010) with both dates as guides. It reaches 2 `radius` pixels.

    Steps in the guides well above `contrast` are followed, and those below it are smoothed over.
    """

    def mean(values: np.ndarray) -> np.ndarray:
        return cv2.blur(values, (2 * radius + 1,) * 2)

    a, b = guides
    mean_a, mean_b, mean_plane = mean(a), mean(b), mean(plane)
    aa, bb = mean(a * a) - mean_a * mean_a + contrast**2, mean(b * b) - mean_b * mean_b + contrast**2
    ab = mean(a * b) - mean_a * mean_b
    with_a, with_b = mean(a * plane) - mean_a * mean_plane, mean(b * plane) - mean_b * mean_plane
    determinant = aa * bb - ab * ab
    slope_a, slope_b = (bb * with_a - ab * with_b) / determinant, (aa * with_b - ab * with_a) / determinant
    return mean(slope_a) * a + mean(slope_b) * b + mean(mean_plane - slope_a * mean_a - slope_b * mean_b)


def along_lines(plane: np.ndarray) -> np.ndarray:
    """The highest mean along a short line through each pixel, in eight directions: a road keeps its strength."""
    best = np.full_like(plane, -np.inf)
    for angle in np.arange(8) * np.pi / 8:
        step = np.array([np.sin(angle), np.cos(angle)])
        rows, columns = LINE_RADIUS + np.outer(step / np.abs(step).max(), np.arange(-LINE_RADIUS, LINE_RADIUS + 1))
        kernel = np.zeros((2 * LINE_RADIUS + 1,) * 2, np.float32)
        kernel[rows.round().astype(int), columns.round().astype(int)] = 1 / len(rows)
        cv2.max(best, cv2.filter2D(plane, -1, kernel), best)
    return best
