"""A user's labels on a scene's grid: 1 changed, 0 unchanged, or UNKNOWN."""

from __future__ import annotations

import os
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..pipeline.references import Reference, placed_on, raster_reference
from ..pipeline.scene import GridScene
from ..raster.grid import Grid
from ..raster.inputs import RasterLike
from ..raster.masks import LAYER_MARK, Polygons, RasterMask, open_mask
from ..window import Window
from .examples import UNKNOWN
from .folders import Pair

REJECTED = 2  # unchanged, although a detector marked it: worth showing more often than other ground


@dataclass(frozen=True, eq=False)
class Review:
    """A detector's regions after review. Ground outside them is unchanged: the detector saw nothing there."""

    real: Polygons
    false_alarms: Polygons
    everything: Polygons

    @classmethod
    def read(cls, given: str, everything: Polygons, crs: str) -> Review | None:
        """None if the layer is not a detector's regions."""
        if "review" not in everything.fields:
            return None
        real, false_alarms, unreviewed = (
            Polygons.read(given, crs, where=where)
            for where in ("review = 'real'", "review = 'false alarm'", "review = 'unreviewed'")
        )
        if not real.shapes and (false_alarms.shapes or unreviewed.shapes):
            raise InputError(f"No region of '{_name(given)}' is reviewed as real: set 'review' to 'real' for some.")
        return cls(real, false_alarms, everything) if real.shapes else None

    def label(self, grid: Grid, window: Window) -> np.ndarray:
        verdicts = [layer.covers(grid, window) for layer in (self.real, self.false_alarms, self.everything)]
        return np.select(verdicts, [1, REJECTED, UNKNOWN]).astype(np.uint8)


class Labels:
    """Of one pair. Without labels all ground is unchanged, and changes are planted in it later."""

    def __init__(self, pair: Pair, scene: GridScene, stack: ExitStack) -> None:
        self._grid = scene.grid
        self._changes = _opened(pair.labels, scene, stack) if pair.labels else None
        self._area = _opened(pair.area, scene, stack) if pair.area else None
        self.review = None
        if self._changes and isinstance(self._changes.layer, Polygons):
            self.review = Review.read(str(pair.labels), self._changes.layer, self._grid.crs)
        self.files = [path for mask in (self._changes, self._area) if mask for path in mask.files]

    def read(self, window: Window) -> np.ndarray:
        label = np.zeros(window.shape, np.uint8)
        if self.review:
            label = self.review.label(self._grid, window)
        elif self._changes:
            changed, known = self._changes.read(self._grid, window)
            label = np.where(known, changed, np.uint8(UNKNOWN))
        if self._area:
            label[~np.logical_and(*self._area.read(self._grid, window))] = UNKNOWN
        return label


def _opened(given: RasterLike, scene: GridScene, stack: ExitStack) -> Reference:
    layer = open_mask(given, scene.grid.crs)
    stack.callback(layer.close)
    if isinstance(layer, RasterMask):
        return raster_reference(
            placed_on(layer.source, scene.reader.views[0].source, scene.grid, scene.feedback), scene.runner
        )
    return Reference(layer, _name(str(given)), layer.files)


def _name(given: str) -> str:
    return os.path.basename(given.partition(LAYER_MARK)[0])
