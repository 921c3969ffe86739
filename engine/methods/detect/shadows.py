"""Finds ground that may lie in a shadow on one date only."""

from __future__ import annotations

import numpy as np

from ...lazy import cv2

DARK = 90  # on the 8-bit scale
DARKER_BY = 25
LIT_RADIUS = 12
WIDEST_METRES, WIDEST_PIXELS = 25.0, 33  # what is wider, such as a flood or a burn, is no shadow


def widest_shadow(pixel_size: float) -> int:
    """In pixels; odd."""
    return min(int(WIDEST_METRES / pixel_size), WIDEST_PIXELS) | 1


def moved_shadows(before: np.ndarray, after: np.ndarray, widest: int) -> np.ndarray:
    """Narrow ground that is dark in one grey and clearly brighter in the other. It reaches `widest` + 2 pixels."""
    shadows = np.zeros(before.shape, np.uint8)
    for dark, lit in ((before, after), (after, before)):
        dim = (dark < DARK).view(np.uint8)
        shadows |= cv2.morphologyEx(dim, cv2.MORPH_TOPHAT, np.ones((widest, widest), np.uint8)) & (
            lit > dark + DARKER_BY
        )
    return cv2.dilate(shadows, np.ones((5, 5), np.uint8)) > 0  # with the half-shadow around them


def judged_by_lit_ground(score: np.ndarray, shadows: np.ndarray) -> np.ndarray:
    """A shadow says nothing of its own, so it scores no more than the ground around it, and with none, below 0."""
    lit, size = (~shadows).astype(np.float32), (2 * LIT_RADIUS + 1,) * 2
    around = (cv2.blur(score * lit, size) - 0.1) / (cv2.blur(lit, size) + 0.05)
    return np.where(shadows, np.minimum(score, around), score)
