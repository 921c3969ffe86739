"""A user's labels on a scene's grid: 1 changed, 0 unchanged, or UNKNOWN."""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np

from ..pipeline.learning import GridScene
from ..pipeline.references import Reference, placed_on, raster_reference
from ..pipeline.review import Review
from ..raster.inputs import RasterLike
from ..raster.masks import Polygons, RasterMask, layer_file_name, open_mask
from ..window import Window
from .examples import UNKNOWN
from .folders import TrainingPair


class Labels:
    """Of one pair. Without labels all ground is unchanged, and changes are planted in it later."""

    def __init__(self, pair: TrainingPair, scene: GridScene, stack: ExitStack) -> None:
        self._grid = scene.grid
        self._changes = _opened(pair.labels, scene, stack) if pair.labels else None
        self._area = _opened(pair.area, scene, stack, of_changes=False) if pair.area else None
        self.review = None
        if self._changes and isinstance(self._changes.layer, Polygons):
            self.review = Review.read(str(pair.labels), self._changes.layer, self._grid.crs)
        self.files = [path for mask in (self._changes, self._area) if mask for path in mask.files]

    def read(self, window: Window) -> np.ndarray:
        """uint8 (rows, columns): 1 changed, 0 unchanged, `review.REJECTED` or UNKNOWN."""
        label = np.zeros(window.shape, np.uint8)
        if self.review:
            label = self.review.label(self._grid, window)
        elif self._changes:
            changed, known = self._changes.read(self._grid, window)
            label = np.where(known, changed, np.uint8(UNKNOWN))
        if self._area:
            label[~np.logical_and(*self._area.read(self._grid, window))] = UNKNOWN
        return label


def _opened(given: RasterLike, scene: GridScene, stack: ExitStack, *, of_changes: bool = True) -> Reference:
    layer = open_mask(given, scene.grid.crs)
    stack.callback(layer.close)
    if isinstance(layer, RasterMask):
        view = placed_on(layer.source, scene.reader.views[0].source, scene.grid, scene.feedback)
        return raster_reference(view, scene.runner, of_changes=of_changes)
    return Reference(layer, layer_file_name(str(given)), layer.files)
