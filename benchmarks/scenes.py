"""Reads labelled pairs: SCENES/FAMILY/NAME/{before,after,label}.tif, with 1 changed, 0 unchanged, 255 unknown."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from changescope.engine.raster.common import own_grid
from changescope.engine.raster.inputs import open_source
from changescope.engine.raster.view import View

FAMILIES = ("buildings", "aerial", "sentinel2", "landcover", "multisensor", "radar")


def on_grid_of(path: Path, reference: Path) -> np.ndarray:
    """The first band of `path` on the pixels of `reference`, with NaN for nodata."""
    with open_source(path, imagery=False) as source, open_source(reference, imagery=False) as other:
        grid = own_grid(other)
        values, valid = View(source, grid).pixels(grid.bounds)
    return np.where(valid, values[0], np.nan)
