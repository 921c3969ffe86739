"""Smoothing that stops at the images' edges."""

from __future__ import annotations

import numpy as np

from ...lazy import cv2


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
