"""Finds ground that may lie in a shadow on one date only."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...lazy import cv2
from ...pointwise import by_rows
from .edges import square

DARK = 90  # on the 8-bit scale
DARKER_BY = 25
LIT_RADIUS = 12
WIDEST_PIXELS = 49  # what is wider, such as a flood or a burn, is no shadow
FADING = 0.7, 1.4  # metres: the pixel sizes between which that width falls to nothing


def widest_shadow(pixel_size: float | None, share: float) -> int:
    """That share of it in pixels, and odd; or 0 where shadows are too small to tell from other dark things."""
    width = share * np.interp(pixel_size, FADING, (WIDEST_PIXELS, 0)) if pixel_size else 0
    return int(width // 2 * 2 + 1) if width else 0


def moved_shadows(before: np.ndarray, after: np.ndarray, widest: int) -> np.ndarray:
    """Narrow ground that is dark in one grey and clearly brighter in the other. It reaches `widest` + 2 pixels."""
    shadows = np.zeros(before.shape, np.uint8)
    for dark, lit in ((before, after), (after, before)):
        # Only the part that is new is measured: a tower's shadow that grew is wide as a whole.
        moved = ((dark < DARK) & (lit > dark + DARKER_BY)).view(np.uint8)
        shadows |= moved > cv2.dilate(cv2.erode(moved, square(widest), borderValue=0), square(widest))
    return cv2.dilate(shadows, square(5)) > 0  # with the half-shadow around them


def judged_by_lit_ground(scores: Sequence[np.ndarray], shadows: np.ndarray) -> list[np.ndarray]:
    """A shadow says nothing of its own, so it scores no more than the ground around it, and with none, below 0."""
    lit, size = (~shadows).astype(np.float32), (2 * LIT_RADIUS + 1,) * 2
    share = cv2.blur(lit, size)

    def judged(score: np.ndarray, around: np.ndarray, share: np.ndarray, shadows: np.ndarray) -> np.ndarray:
        return np.where(shadows, np.minimum(score, (around - 0.1) / (share + 0.05)), score)

    return [by_rows(judged, score, cv2.blur(score * lit, size), share, shadows) for score in scores]
