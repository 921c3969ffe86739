"""A labelled pair, as the generators give it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

FIRST_NUMBER = 2
DOUBTFUL = 1  # the building number of ground that may or may not be a building


@dataclass(frozen=True, eq=False)
class Scene:
    """`structure` and `flood` are 1 where that changed, 0 where not, or UNKNOWN."""

    images: list[np.ndarray]  # uint8
    buildings: list[np.ndarray]  # each date's building numbers, uint16; 0 for none
    altered: np.ndarray  # by building number: whether it stands on one date only
    structure: np.ndarray
    flood: np.ndarray
    zooms: tuple[float, float]  # the range of sizes at which it is worth seeing
    pixel: float
