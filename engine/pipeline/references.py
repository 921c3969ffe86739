"""Reads a user's labels, polygons or a raster of any usual coding, on a result's grid."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..feedback import Feedback
from ..raster.grid import Grid
from ..raster.grid_choice import laid_over
from ..raster.masks import Polygons
from ..raster.source import Source
from ..raster.view import View, enclosing, outline
from ..window import Window
from .execution.runner import Runner

TILE_SIDE = 1024
SURVEY_MARGIN = 8192  # pixels of a mask around the result that also tell how it is coded
WHITE = 255


@dataclass(frozen=True, eq=False)
class Reference:
    """Polygons or a raster, read as yes, no or unknown."""

    layer: Polygons | View
    name: str
    files: tuple[str, ...]
    black_and_white: bool = False  # 255 is yes. Otherwise it is unknown, and every other value but 0 is yes

    def read(self, grid: Grid, tile: Window) -> tuple[np.ndarray, np.ndarray]:
        """Where it says yes, and where it knows."""
        if isinstance(self.layer, Polygons):
            return self.layer.covers(grid, tile), np.ones(tile.shape, bool)
        (values,), valid = self.layer.pixels(tile)
        return (values > WHITE / 2, valid) if self.black_and_white else (values != 0, valid & (values != WHITE))


def placed_on(source: Source, result: Source, grid: Grid, feedback: Feedback) -> View:
    """Where either lacks georeferencing, the two must show the same ground edge to edge."""
    if source.georeferencing.is_pixel_space or result.georeferencing.is_pixel_space:
        if source.georeferencing.is_pixel_space != result.georeferencing.is_pixel_space:
            feedback.info(
                f"Only one of {source.label} and {result.label} is georeferenced: one is laid over the other."
            )
        source = laid_over(source, result)
        if source.bounds != result.bounds and source.georeferencing.zoom == (1, 1):
            raise InputError(
                f"{source.label} and {result.label} differ in shape, and are not both georeferenced: "
                "georeference them, or crop them to the same ground."
            )
    view = View(source, grid)
    if not view.footprint.size:
        raise InputError(
            f"{source.label} and {result.label} do not overlap: choose layers of one place, and check their CRSs."
        )
    return view


def raster_reference(view: View, runner: Runner) -> Reference:
    """Works out from a mask's values how it is coded."""
    source = view.source
    if source.nodata_values == (0,):  # set to draw it transparent; believed, it would hide every false alarm
        runner.feedback.info(f"0 in {source.label} is read as unchanged, although it is declared as nodata.")
        source = replace(source, nodata_values=(None,))
    source = replace(source, fill_values=tuple(fill for fill in source.fill_values if fill))

    def values_in(tile: Window) -> np.ndarray:
        (values,), valid = source.read(tile)
        values = values[valid & (values != 0)]
        if (values % 1).any():
            raise InputError(
                f"{source.label} holds fractions, not classes: make a change raster of it with 'Regions from a score'."
            )
        return np.bincount(values.clip(0, WHITE + 1).astype(np.intp), minlength=WHITE + 2) > 0

    near = enclosing(*view.to_source(*outline(view.footprint))).grown(SURVEY_MARGIN) & source.bounds
    present = np.zeros(WHITE + 2, bool)
    for found in runner.stream(values_in, near.tiles(TILE_SIDE)):
        present |= found
    # Low values beside 255 are classes, unless JPEG or soft edges made them, which also leaves values just under 255.
    black_and_white = bool(present[WHITE] and (not present[1:128].any() or present[240:WHITE].sum() > 1))
    if present[WHITE]:
        runner.feedback.info(f"255 in {source.label} is read as {'changed' if black_and_white else 'unknown'}.")
    return Reference(replace(view, source=source), source.name, (source.path, *source.files), black_and_white)
