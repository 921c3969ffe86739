"""Smoothing that spares edges and lines."""

from __future__ import annotations

import numpy as np

from ...lazy import cv2
from ...pointwise import by_rows, planes_by_rows

EDGE_RADIUS, EDGE_CONTRAST = 6, 30.0  # for `GuidedFilter`: pixels; on the 8-bit scale
LINE_RADIUS = 4  # pixels


def square(side: int) -> np.ndarray:
    return np.ones((side, side), np.uint8)


class GuidedFilter:
    """The guided filter (He, Sun and Tang 2010) with both dates as guides. It reaches 2 `radius` pixels.

    Steps in the guides well above `contrast` are followed, and those below it are smoothed over.
    """

    def __init__(self, guides: tuple[np.ndarray, np.ndarray], radius: int, contrast: float) -> None:
        self._guides, self._size = guides, (2 * radius + 1,) * 2
        a, b = guides
        self._means = self._mean(a), self._mean(b)
        moments = self._mean(a * a), self._mean(b * b), self._mean(a * b)

        def inverse(rows: slice) -> dict[str, np.ndarray]:
            mean_a, mean_b, aa, bb, ab = (plane[rows] for plane in (*self._means, *moments))
            aa, bb, ab = aa - mean_a * mean_a + contrast**2, bb - mean_b * mean_b + contrast**2, ab - mean_a * mean_b
            determinant = aa * bb - ab * ab
            return {"aa": bb / determinant, "bb": aa / determinant, "ab": ab / determinant}

        self._inverse = tuple(planes_by_rows(inverse, a.shape).values())

    def __call__(self, plane: np.ndarray) -> np.ndarray:
        a, b = self._guides
        moments = self._mean(plane), self._mean(a * plane), self._mean(b * plane)

        def fit(rows: slice) -> dict[str, np.ndarray]:
            mean_a, mean_b, aa, bb, ab, mean, with_a, with_b = (
                p[rows] for p in (*self._means, *self._inverse, *moments)
            )
            with_a, with_b = with_a - mean_a * mean, with_b - mean_b * mean
            slope_a, slope_b = aa * with_a - ab * with_b, bb * with_b - ab * with_a
            return {"a": slope_a, "b": slope_b, "offset": mean - slope_a * mean_a - slope_b * mean_b}

        fitted = map(self._mean, planes_by_rows(fit, plane.shape).values())
        return by_rows(lambda a, b, slope_a, slope_b, offset: slope_a * a + slope_b * b + offset, a, b, *fitted)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return cv2.blur(values, self._size)


def along_lines(plane: np.ndarray) -> np.ndarray:
    """The highest mean along a short line through each pixel, in eight directions: a road keeps its strength."""
    best, line = np.full_like(plane, -np.inf), np.empty_like(plane)
    for angle in np.arange(8) * np.pi / 8:
        step = np.array([np.sin(angle), np.cos(angle)])
        rows, columns = LINE_RADIUS + np.outer(step / np.abs(step).max(), np.arange(-LINE_RADIUS, LINE_RADIUS + 1))
        kernel = np.zeros((2 * LINE_RADIUS + 1,) * 2, np.float32)
        kernel[rows.round().astype(int), columns.round().astype(int)] = 1 / len(rows)
        cv2.max(best, cv2.filter2D(plane, -1, kernel, line), best)
    return best
