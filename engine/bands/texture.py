"""Measures of one band's texture, which tell radar, terrain and class maps from photographs.

A piece is a float32 (rows, columns) array in the file's own pixels, with NaN where there is no data.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..lazy import cv2

MIN_PIXELS = 400
NEIGHBOURHOOD = 11, 11
# Fully developed speckle is as strong everywhere, has no direction, and in logarithms has its long tail towards dark.
# A town in an optical band is as rough, but follows streets, and its long tail is bright roofs.
MIN_EVENNESS, MAX_COHERENCE, MAX_SKEW = 0.36, 0.4, 0.15
MEDIAN_TIES = 1.6, 8.0  # equal neighbours, over what the next smallest steps would have one expect
SHIFT_TOLERANCE = 10  # pixels

Pieces = Sequence[np.ndarray]


@dataclass(frozen=True)
class Grain:
    """The fine texture of the brighter half of an amplitude image."""

    variation: float = 0.0  # deviation over mean, on even ground
    evenness: float = 0.0  # its strength where it is weak, over that where it is strong
    coherence: float = 1.0  # 0 without direction, 1 for parallel lines
    skew: float = 0.0
    growth: float | None = None  # the power of brightness that its strength follows; None if brightness hardly varies

    @property
    def is_speckle(self) -> bool:
        return self.evenness > MIN_EVENNESS and self.coherence < MAX_COHERENCE and self.skew < MAX_SKEW

    @classmethod
    def of(cls, pieces: Pieces) -> Grain:
        floor = 0.03 * max(float(np.quantile(finite(pieces), 0.9)), 1e-12)
        mean, deviation, strength, coherence, detail = _measured(pieces, lambda piece: _grain(piece, floor), 5)
        if mean.size < MIN_PIXELS:
            return cls()
        bright = mean >= np.median(mean)
        weak, strong = np.quantile(strength[bright], (0.1, 0.9))
        return cls(
            float(np.quantile(deviation[bright] / np.maximum(mean[bright], 1e-12), 0.2)),
            float(weak / strong),
            float(coherence[bright].mean()),
            float(np.mean(detail[bright] ** 3)),
            _growth(mean, deviation),
        )


def finite(pieces: Pieces) -> np.ndarray:
    return np.concatenate([piece[np.isfinite(piece)] for piece in pieces])


def steps(pieces: Pieces, lag: int = 1) -> np.ndarray:
    """The size of the differences between pixels `lag` apart, along rows and along columns."""
    return finite([np.abs(p[lag:] - p[:-lag]) for piece in pieces for p in (piece[:, ::2], piece[::2].T)])


def is_median_filtered(pieces: Pieces) -> bool:
    """Of 8-bit values. A median copies one pixel to its neighbours, so even rough ground has many equal pairs.

    Radar is despeckled so, and photographs are not. Enlarged pixels tie too, but in whole rows.
    """
    top = finite(pieces).max()

    def rough_steps(piece: np.ndarray) -> list[np.ndarray]:
        step = np.abs(piece - np.roll(piece, 1, axis=1))
        lined_up = (step == 0).mean(0) > 0.7
        return [np.where((_mean_and_deviation(piece)[1] > 3) & (piece > 0) & (piece < top) & ~lined_up, step, -1)]

    (step,) = _measured(pieces, rough_steps, 1, every=1)
    equal, one, two = (np.count_nonzero(step == size) for size in range(3))
    return one > MIN_PIXELS and 0.7 < one / max(two, 1) < 2 and MEDIAN_TIES[0] < 2 * equal / one < MEDIAN_TIES[1]


def shared_detail(first: Pieces, second: Pieces) -> float:
    """The correlation of two dates' finest detail, give or take a small shift. Speckle is new on each date."""
    found = []
    for pair in zip(first, second):
        if min(pair[0].shape) > 4 * SHIFT_TOLERANCE and all(np.isfinite(piece).mean() > 0.5 for piece in pair):
            fixed, moving = (_detail(_filled(piece))[0] for piece in pair)
            inner = slice(SHIFT_TOLERANCE, -SHIFT_TOLERANCE)
            found.append(cv2.matchTemplate(fixed, moving[inner, inner], cv2.TM_CCORR_NORMED).max())
    return float(np.median(found)) if found else 0.0


def _measured(
    pieces: Pieces, measure: Callable[[np.ndarray], list[np.ndarray]], count: int, every: int = 2
) -> np.ndarray:
    """The `count` planes of `measure`, away from missing pixels: (count, pixels)."""
    columns = [np.empty((count, 0), np.float32)]
    for piece in pieces:
        inside = cv2.erode(np.isfinite(piece).view(np.uint8), np.ones(NEIGHBOURHOOD, np.uint8))[::every, ::every] > 0
        if inside.any():
            columns.append(np.stack([plane[::every, ::every][inside] for plane in measure(_filled(piece))]))
    return np.hstack(columns)


def _filled(piece: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(piece), piece, np.nanmean(piece)).astype(np.float32)


def _mean_and_deviation(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = cv2.blur(plane, (5, 5))
    return mean, np.sqrt(np.maximum(cv2.blur(plane * plane, (5, 5)) - mean * mean, 0))


def _detail(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The finest detail over its local strength, and that strength."""
    detail = plane - cv2.GaussianBlur(plane, (0, 0), 1.5)
    strength = np.sqrt(np.maximum(cv2.blur(detail * detail, NEIGHBOURHOOD), 1e-12))
    return detail / strength, strength


def _grain(piece: np.ndarray, floor: float) -> list[np.ndarray]:
    logarithm = np.log(np.maximum(piece, 0) + floor)
    detail, strength = _detail(logarithm)
    band = cv2.GaussianBlur(logarithm, (0, 0), 0.7) - cv2.GaussianBlur(logarithm, (0, 0), 1.6)
    x, y = cv2.Sobel(band, -1, 1, 0), cv2.Sobel(band, -1, 0, 1)
    xx, yy, xy = (cv2.blur(product, NEIGHBOURHOOD) for product in (x * x, y * y, x * y))
    return [*_mean_and_deviation(piece), strength, np.hypot(xx - yy, 2 * xy) / np.maximum(xx + yy, 1e-12), detail]


def _growth(mean: np.ndarray, deviation: np.ndarray) -> float | None:
    low, high = np.quantile(mean, (0.1, 0.7))
    dark, bright = mean <= low, mean >= high
    contrast = np.median(mean[bright]) / max(np.median(mean[dark]), 1e-12)
    if contrast < 1.6:
        return None
    weak, strong = (max(np.quantile(deviation[side], 0.3), 1e-12) for side in (dark, bright))
    return float(np.log(strong / weak) / np.log(contrast))
