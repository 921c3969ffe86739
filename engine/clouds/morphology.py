"""Moves and grows boolean masks."""

from __future__ import annotations

import numpy as np

from ..lazy import cv2
from ..window import Window


def grown(mask: np.ndarray, radius: int) -> np.ndarray:
    disc = np.hypot(*(np.indices((2 * radius + 1,) * 2) - radius)) <= radius + 0.3
    return cv2.dilate(mask.view(np.uint8), disc.view(np.uint8)) > 0


def spread(seeds: np.ndarray, through: np.ndarray, steps: int) -> np.ndarray:
    """The seeds, and what they reach in that many steps without leaving `through`."""
    reached, allowed = seeds.view(np.uint8), (through | seeds).view(np.uint8)
    for _ in range(steps):
        reached = cv2.dilate(reached, np.ones((3, 3), np.uint8)) & allowed
    return reached > 0


def shifted(mask: np.ndarray, down: int, across: int, *, outside: bool = False) -> np.ndarray:
    moved, whole = np.full_like(mask, outside), Window.covering(mask.shape)
    source = Window(down, across, *mask.shape)
    if (part := source & whole).size:
        moved[part.within(whole)] = mask[part.within(source)]
    return moved
