"""Prepares a pair to be looked at: aligned as a detector aligns it, with the bands that show each kind of change."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..feedback import Feedback
from ..pipeline.common_grid import Extent
from ..pipeline.composites import Composites
from ..pipeline.opening import Inputs, open_scene
from ..pipeline.wand import outline_at
from ..raster import crs as systems
from ..raster.headers import write_placed
from ..raster.inputs import RasterLike
from ..raster.view import View


@dataclass(frozen=True, eq=False)
class Viewing:
    """It holds no file open."""

    composites: Composites
    placed: tuple[str | None, ...]  # for each date, a VRT that lies where the image belongs, if the image does not
    crs: str  # of `outline_at`

    def outline_at(self, x: float, y: float, composite: str) -> np.ndarray | None:
        """See `wand.outline_at`."""
        views = self.composites.views[composite]
        with views[0].source, views[1].source:
            return outline_at(views, x, y)


def prepare_viewing(
    before: RasterLike,
    after: RasterLike,
    folder: Path,
    *,
    extent: Extent | None = None,
    band_names: str = "",
    feedback: Feedback | None = None,
) -> Viewing:
    """The VRTs are written in `folder`."""
    inputs = Inputs([before], after, extent=extent, band_names=band_names)
    with open_scene(inputs, feedback or Feedback()) as opened:
        scene = opened.aligned()
        placed = _placed(scene.before, folder / "before.vrt"), _placed(scene.after, folder / "after.vrt")
        return Viewing(Composites.of(scene.before, scene.after), placed, scene.grid.crs)


def _placed(view: View, path: Path) -> str | None:
    if not view.corrections and not view.source.laid_over:
        return None
    grid, crs = view.grid, view.source.georeferencing.crs or view.grid.crs
    columns, rows = (
        plane.ravel() for plane in np.meshgrid(*(np.linspace(0, n - 1, 9) for n in grid.bounds.shape[::-1]))
    )
    corners = np.column_stack([np.ones(len(rows)), *(np.array(view.to_source(columns, rows)) + 0.5)])
    places = np.column_stack(systems.reproject(*grid.to_map(columns, rows), grid.crs, crs))
    known = np.isfinite(corners).all(1) & np.isfinite(places).all(1)
    write_placed(str(path), view.source, np.linalg.lstsq(corners[known], places[known], rcond=None)[0].T.ravel(), crs)
    return str(path)
