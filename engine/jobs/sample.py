"""Writes the generated town as georeferenced layers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..feedback import Feedback, stop_if_cancelled
from ..pipeline.outputs import PathLike, staged_raster, staged_vector
from ..raster import crs as systems
from ..raster.grid import Grid
from ..raster.outlines import Outline
from ..raster.shapes import polygon_within
from ..raster.vectors import VectorWriter
from ..raster.writers import RasterWriter
from ..sample import PIXEL_SIZE, generate_town
from ..staging import Staging

CRS, WEST, NORTH = "EPSG:32633", 500_000.0, 5_300_000.0


def write_sample(
    *,
    before: PathLike | None = None,
    after: PathLike | None = None,
    truth: PathLike | None = None,
    parcels: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    feedback: Feedback | None = None,
) -> None:
    """Write the outputs that are given a path. `settings` are the fields of `sample.TownSettings`."""
    feedback = feedback or Feedback()
    with Staging(feedback) as staging:
        paths = [staged_raster(staging, path, np.uint8, bands) for path, bands in ((before, 3), (after, 3), (truth, 1))]
        parcels_path = staged_vector(staging, parcels)
        town = generate_town(**(settings or {}))
        feedback.progress(0.9)
        rows, columns = town.truth.shape
        grid = Grid(rows, columns, systems.wkt(systems.reference(CRS)), WEST, NORTH, PIXEL_SIZE, PIXEL_SIZE)
        for path, values in zip(paths, (town.before, town.after, town.truth[None])):
            if path:
                rgb_bands = (0, 1, 2) if len(values) == 3 else ()
                with RasterWriter(path, grid, np.uint8, bands=len(values), rgb_bands=rgb_bands) as writer:
                    writer.write(grid.bounds, values)
        if parcels_path:
            shapes = filter(None, (polygon_within(outline, grid.bounds) for outline in town.parcels))
            with VectorWriter(parcels_path, grid, {"id": int}) as layer:
                layer.add_polygons((Outline.of(pieces), [number]) for number, pieces in enumerate(shapes, 1))
        stop_if_cancelled(feedback)
        feedback.info(f"A town of {columns} x {rows} pixels, of which {100 * town.truth.mean():.1f} % changed.")
        feedback.progress(1)
