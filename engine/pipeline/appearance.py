"""Whether a region has grown brighter or darker, and gained or lost detail, beside the ground that did not change."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..image import Tile
from ..kinds import NO_KIND
from ..lazy import cv2

APPEARANCE = ("brightness_before", "brightness_after", "edges_before", "edges_after")
KINDS_BANDS = ("kind", *APPEARANCE)  # the planes in the raster of kinds, as far as the images have them
MARGIN = 2
WHITE, STEEPEST = 160, 640  # what the scene's white, and a step of that size, are stored as
BRIGHTNESS_RATIO, STRUCTURE_RATIO = 1.1, 1.25


def appearance_planes(tile: Tile) -> dict[str, np.ndarray]:
    """uint8 planes over the core, named by APPEARANCE. None for heights, classes and indices, which lack brightness."""
    near = tile.core.grown(MARGIN) & tile.window
    images = [image.part(*near.within(tile.window)) for image in (tile.before, tile.after)]
    greys = [grey for image in images if (grey := image.brightness()) is not None]
    if len(greys) < 2:
        return {}
    edges = [cv2.magnitude(*(cv2.Sobel(grey, -1, x, 1 - x, scale=0.25 * STEEPEST) for x in (0, 1))) for grey in greys]
    planes = [plane[tile.core.within(near)] for plane in (*(grey * WHITE for grey in greys), *edges)]
    return {name: (plane + 0.5).clip(0, NO_KIND - 1).astype(np.uint8) for name, plane in zip(APPEARANCE, planes)}


def in_words(region: Mapping[str, float], unchanged: Mapping[str, float]) -> tuple[str, str]:
    """The fields `brightness` and `structure`, from the means of the planes."""

    def ratio(measure: str, floor: float) -> float:
        before, after = (
            region[name] / max(unchanged[name], 1.0) + floor for name in (f"{measure}_before", f"{measure}_after")
        )
        return after / before

    def word(value: float, limit: float, more: str, less: str) -> str:
        return more if value > limit else less if value < 1 / limit else "similar"

    return (
        word(ratio("brightness", 0.02), BRIGHTNESS_RATIO, "brighter", "darker"),
        word(ratio("edges", 0.1), STRUCTURE_RATIO, "gained", "lost"),
    )
