"""Paints a plan as seen from straight above, without light: colours, heights, and what is there at one date only."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..lazy import cv2
from . import objects
from .objects import ALWAYS, Box, Patch, Plan, Tree

CELL = 0.25  # metres: half a pixel, so that edges come out soft
ROOF_PITCH = 0.6
SUBPIXEL_BITS = 4


@dataclass(frozen=True, eq=False)
class Surface:
    colour: np.ndarray  # (rows, columns, 4), uint8
    height: np.ndarray  # metres
    built: np.ndarray  # has walls
    changed: np.ndarray


@dataclass(frozen=True, eq=False)
class Textures:
    """Noise of unit spread that stays with the ground from one date to the next."""

    grain: np.ndarray
    mottle: np.ndarray
    leaves: np.ndarray

    @classmethod
    def random(cls, cells: int, random: np.random.Generator) -> Textures:
        def noise(*sizes: float) -> np.ndarray:
            grids = (random.standard_normal((int(cells * CELL / size) + 2,) * 2, np.float32) for size in sizes)
            return sum(cv2.resize(g, (cells, cells), interpolation=cv2.INTER_CUBIC) for g in grids) / len(sizes) ** 0.5

        return cls(noise(0.5, 1.3), noise(3, 8, 25), noise(0.7, 1.6))


def paint(plan: Plan, date: int, autumn: bool, textures: Textures, border: float) -> Surface:
    """The town at `date`, starting `border` metres above and left of the plan's origin."""
    shape = textures.grain.shape
    colour, changed = _ground([patch for patch in plan.patches if date in patch.dates], autumn, textures, border)
    surface = Surface(colour, np.zeros(shape, np.float32), np.zeros(shape, bool), changed)
    for box in plan.boxes:
        if date in box.dates:
            _add_box(surface, box, textures, border)
    for tree in plan.trees:
        if date in tree.dates:
            _add_tree(surface, tree, autumn, textures, border)
    return surface


def _ground(patches: list[Patch], autumn: bool, textures: Textures, border: float) -> tuple[np.ndarray, np.ndarray]:
    patches = [Patch(np.zeros((0, 2)), objects.MEADOW), *patches]
    index = np.zeros(textures.grain.shape, np.int32)
    for number, patch in enumerate(patches[1:], 1):
        corners = np.rint(((patch.outline + border) / CELL - 0.5) * 2**SUBPIXEL_BITS).astype(np.int32)
        cv2.fillPoly(index, [corners], number, shift=SUBPIXEL_BITS)
    colours = np.array([np.multiply((autumn and p.cover.autumn) or p.cover.summer, p.tint) for p in patches], "f4")
    roughness = np.array([patch.cover.roughness for patch in patches], np.float32)[index]
    grain, mottle = 1 + 0.06 * roughness * textures.grain, roughness * textures.mottle
    # Dry spots are redder, and darker in the infrared.
    bands = [
        cv2.convertScaleAbs(band[index] * (grain + dryness * mottle))
        for band, dryness in zip(colours.T, (0.11, 0.06, 0.08, -0.03))
    ]
    return cv2.merge(bands), np.array([patch.dates != ALWAYS for patch in patches])[index]


def _around(surface: Surface, centre: np.ndarray, radius: float) -> tuple[tuple[slice, slice], np.ndarray, np.ndarray]:
    """The cells within `radius` of `centre`, and their offsets from it in x and y."""
    x, y = (
        slice(*(min(max(int((at + r) / CELL), 0), len(surface.height)) for r in (-radius, radius))) for at in centre
    )
    dx = (np.arange(x.start, x.stop, dtype=np.float32) + 0.5) * CELL - float(centre[0])
    dy = (np.arange(y.start, y.stop, dtype=np.float32) + 0.5) * CELL - float(centre[1])
    return (y, x), dx[None], dy[:, None]


def _add_box(surface: Surface, box: Box, textures: Textures, border: float) -> None:
    cells, dx, dy = _around(surface, box.centre + border, math.hypot(box.length, box.width) / 2 + CELL)
    if not dx.size or not dy.size:
        return
    cos, sin = math.cos(box.angle), math.sin(box.angle)
    along, across = cos * dx + sin * dy, cos * dy - sin * dx
    from_end, from_side = box.length / 2 - np.abs(along), box.width / 2 - np.abs(across)
    from_edge = np.minimum(from_end, from_side)
    tone = 1 + 0.025 * (textures.grain[cells] + textures.mottle[cells])
    if box.roof in ("gable", "hip"):
        rise = ROOF_PITCH * (from_side if box.roof == "gable" else from_edge)
    elif box.roof == "ribbed":
        rise, tone = 0.18 * from_side, tone * np.where(along % 3 < 0.5, 0.88, 1)
    elif box.roof == "flat":
        rise, tone = 0.5 * (from_edge < 0.6), tone * np.where(from_edge < 0.6, 1.2, 1)
    else:
        windscreens = np.abs(np.abs(along + 0.2) - 1) < 0.28
        rise, tone = np.zeros_like(along), np.where(windscreens, 0.4, 1)
    on_top = _cover(surface, cells, from_edge > 0, box.height + rise, tone, box.colour)
    if box.roof != "car":  # cars come and go, and are no change
        surface.built[cells][on_top] = True
        surface.changed[cells][on_top] = box.dates != ALWAYS


def _add_tree(surface: Surface, tree: Tree, autumn: bool, textures: Textures, border: float) -> None:
    cells, dx, dy = _around(surface, tree.centre + border, 1.3 * tree.radius)
    if not dx.size or not dy.size:
        return
    leaves = textures.leaves[cells]
    dome = 1 - (dx * dx + dy * dy) / tree.radius**2 + 0.17 * leaves
    height = tree.radius * (1.1 + 0.8 * np.sqrt(np.maximum(dome, 0)) + 0.04 * leaves)
    on_top = _cover(surface, cells, dome > 0, height, 1 + 0.08 * leaves, tree.autumn if autumn else tree.summer)
    surface.built[cells][on_top] = False
    surface.changed[cells][on_top] = tree.dates != ALWAYS


def _cover(
    surface: Surface,
    cells: tuple[slice, slice],
    inside: np.ndarray,
    height: np.ndarray,
    tone: np.ndarray,
    colour: objects.Colour,
) -> np.ndarray:
    """Paint a thing where nothing is higher, and say where that was."""
    on_top = inside & (height > surface.height[cells])
    surface.height[cells][on_top] = height[on_top]
    surface.colour[cells][on_top] = np.minimum(tone[on_top][:, None] * colour, 255)
    return on_top
