"""Changes planted in unlabelled imagery. Arrays are (rows, columns, bands)."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..lazy import cv2


def outline(shape: tuple[int, ...], size: float, rng: np.random.Generator) -> np.ndarray:
    """A uint8 mask of a plot, a block or a blob about `size` pixels across, anywhere in `shape`."""
    if rng.random() < 0.6:
        corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) + rng.normal(0, rng.choice((0, 0.25)), (4, 2))
    else:
        angles = np.linspace(0, 2 * np.pi, rng.integers(6, 20), endpoint=False)
        corners = np.column_stack([np.cos(angles), np.sin(angles)]) * rng.uniform(0.7, 1.4, (len(angles), 1))
    stretch, angle = np.exp(rng.normal(0, 0.35)), rng.uniform(0, np.pi)
    rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    points = (corners * (stretch, 1 / stretch) * size / 2) @ rotation + rng.uniform(0, shape[1::-1])
    return cv2.fillPoly(np.zeros(shape[:2], np.uint8), [points.round().astype(np.int32)], 1)


def paste(image: np.ndarray, other: np.ndarray, mask: np.ndarray, softness: float) -> None:
    """Blend `other` into `image` under `mask`, in place, with an edge `softness` pixels wide."""
    left, top, columns, rows = cv2.boundingRect(mask)
    pad = int(3 * softness) + 1
    box = np.s_[max(top - pad, 0) : top + rows + pad, max(left - pad, 0) : left + columns + pad]
    weight = cv2.GaussianBlur(mask[box].astype(np.float32), (0, 0), softness)[..., None]
    image[box] += weight * (other[box] - image[box])


def plant(
    dates: list[np.ndarray],
    elsewhere: Callable[[], list[np.ndarray]],
    rng: np.random.Generator,
    *,
    count: int,
    sizes: tuple[float, float],
) -> np.ndarray:
    """Paste `count` pieces of other ground into the two `dates`, in place, and return where they now differ.

    `elsewhere` gives both dates of other ground. A third of the pieces go into both dates and are no change:
    without them a network would learn to find seams.
    """
    changed = np.zeros(dates[0].shape[:2], bool)
    for seam_only in sorted(rng.random(count) < 1 / 3, reverse=True):
        mask = outline(changed.shape, np.exp(rng.uniform(*np.log(sizes))), rng)
        other, softness = elsewhere(), rng.uniform(0.4, 1.5)
        for date in (0, 1) if seam_only else (rng.integers(2),):
            paste(dates[date], other[date], mask, softness)
        if not seam_only:
            changed |= mask > 0
    return changed
