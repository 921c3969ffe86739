"""What a town is made of. Positions are (x, y) in metres from the top left corner, y running down."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

BEFORE, AFTER, ALWAYS = (0,), (1,), (0, 1)
Dates = tuple[int, ...]
Colour = tuple[float, float, float, float]  # red, green, blue and near infrared, 0 to 255


@dataclass(frozen=True)
class Cover:
    """A kind of ground."""

    summer: Colour
    autumn: Colour | None = None  # only what grows has one
    roughness: float = 0.3


ASPHALT = Cover((92, 92, 95, 80), roughness=0.3)
CONCRETE = Cover((168, 163, 153, 150), roughness=0.25)
PAINT = Cover((205, 205, 198, 190))
EARTH = Cover((172, 146, 114, 160), roughness=1.0)
WATER = Cover((48, 70, 72, 18), roughness=0.15)
LAWN = Cover((92, 116, 66, 195), (116, 118, 74, 165), 0.8)
MEADOW = Cover((112, 124, 76, 185), (134, 126, 86, 155), 1.0)
UNDERGROWTH = Cover((58, 76, 46, 150), (88, 78, 52, 125), 1.0)
CROPS = (
    Cover((84, 118, 62, 215), (120, 122, 76, 165), 0.6),
    Cover((176, 162, 108, 185), (156, 136, 102, 155), 0.6),
    Cover((130, 140, 78, 200), (146, 134, 90, 160), 0.6),
)


@dataclass(frozen=True, eq=False)
class Patch:
    outline: np.ndarray
    cover: Cover
    tint: float = 1.0
    dates: Dates = ALWAYS


@dataclass(frozen=True, eq=False)
class Box:
    """A building, or a car."""

    centre: np.ndarray
    angle: float  # of its length, in radians
    length: float
    width: float
    height: float  # of the eaves
    roof: str  # "gable", "hip", "flat", "ribbed" or "car"
    colour: Colour
    dates: Dates = ALWAYS


@dataclass(frozen=True, eq=False)
class Tree:
    centre: np.ndarray
    radius: float
    summer: Colour
    autumn: Colour
    dates: Dates = ALWAYS


@dataclass
class Plan:
    """Everything at both dates. Later patches lie on earlier ones."""

    patches: list[Patch] = field(default_factory=list)
    boxes: list[Box] = field(default_factory=list)
    trees: list[Tree] = field(default_factory=list)
    parcels: list[np.ndarray] = field(default_factory=list)
