"""Reduced pictures of a scene, for reports. Their size does not depend on the scene's."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..raster.grid import Grid
from ..raster.view import View
from ..report.changes import CHIP_SIDE
from ..report.pictures import picture_of
from ..window import Window
from .execution.runner import Runner

MIN_CHIP_SIDE = 64  # pixels of ground, so that a speck is seen among its neighbours
CHIP_CONTEXT = 1.5  # a chip's side over its region's
READ_SIDE = 1024
HATCH_SPACING, HATCH_COLOUR = 6, (70, 130, 230)  # over clouds and their shadows


@dataclass(frozen=True)
class Frame:
    """A part of the grid in pixels `factor` times as large, which `window` counts."""

    window: Window
    factor: int

    @classmethod
    def whole(cls, bounds: Window, side: int) -> Frame:
        factor = math.ceil(max(bounds.shape) / side)
        return cls(Window(0, 0, max(bounds.rows // factor, 1), max(bounds.columns // factor, 1)), factor)

    @classmethod
    def around(cls, box: Window, bounds: Window, whole: Frame) -> Frame:
        """A square around `box`. A large one is cut from `whole`, or the scene would be read over and over."""
        side = max(round(CHIP_CONTEXT * max(box.shape)), MIN_CHIP_SIDE)
        factor = whole.factor if side >= whole.factor * CHIP_SIDE // 2 else max(side // CHIP_SIDE, 1)

        def span(start: int, length: int, limit: int) -> tuple[int, int]:
            limit = max(limit // factor, 1)
            count = min(side // factor, limit)
            return min(max((start + length // 2) // factor - count // 2, 0), limit - count), count

        (top, rows), (left, columns) = span(box.top, box.rows, bounds.rows), span(box.left, box.columns, bounds.columns)
        return cls(Window(top, left, rows, columns), factor)

    def grid(self, scene: Grid) -> Grid:
        return scene.coarsened(self.factor).cropped(self.window)

    def pictures(self, views: tuple[View, View], runner: Runner) -> tuple[np.ndarray, np.ndarray]:
        return self.picture(views[0], runner), self.picture(views[1], runner)

    def picture(self, view: View, runner: Runner) -> np.ndarray:
        """uint8 (rows, columns, 3), red first."""
        picture = np.empty((*self.window.shape, 3), np.uint8)
        parts = self.window.tiles(max(READ_SIDE // self.factor, 1))
        plain = replace(view, clouds=None, exclude=None)

        def shown(part: Window) -> np.ndarray:
            piece = picture_of(plain.read(part, self.factor))
            rows, columns = np.ogrid[part.top : part.bottom, part.left : part.right]
            piece[(view.cloud_classes(part, self.factor) > 0) & ((rows + columns) % HATCH_SPACING == 0)] = HATCH_COLOUR
            return piece

        for part, piece in zip(parts, runner.stream(shown, parts)):
            picture[part.within(self.window)] = piece
        return picture

    def mark(self, canvas: np.ndarray, tile: Window, mask: np.ndarray) -> None:
        """Set each pixel of `canvas` that holds any of a tile's `mask`, so that specks stay visible."""
        rows, columns = np.nonzero(mask)
        rows = (rows + tile.top) // self.factor - self.window.top
        columns = (columns + tile.left) // self.factor - self.window.left
        # The scene's last few pixels, which fill no large one, count towards the one beside them.
        canvas[rows.clip(0, self.window.rows - 1), columns.clip(0, self.window.columns - 1)] = True
