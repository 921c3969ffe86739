"""Crops the common grid to the ground that the dates share."""

from __future__ import annotations

from ..errors import InputError
from ..raster.grid import Grid
from ..raster.grid_choice import extent_window
from .reading import TileReader

MIN_SIDE = 8
Extent = tuple[float, float, float, float]  # west, south, east, north


def cropped_to_overlap(
    reader: TileReader, canvas: Grid, extent: Extent | None, *, to_overlap: bool = True
) -> TileReader:
    """The reader on the part of `canvas` where the dates overlap, within the area of interest."""
    *earlier, after = reader.on(canvas).views
    window = canvas.bounds
    overlaps = [view.footprint & after.footprint for view in earlier]
    if not any(overlap.size for overlap in overlaps):
        raise InputError(
            f"{earlier[0].source.label} and {after.source.label} do not overlap: "
            "choose images of one place, and check their CRSs."
        )
    if to_overlap and not canvas.is_pixel_space and not reader.is_series:
        window = overlaps[0]
    if extent is not None:
        window &= extent_window(canvas, extent)
        if not window.size:
            raise InputError("The area of interest lies outside the images' overlap: choose another extent, or none.")
    if min(window.shape) < MIN_SIDE:
        raise InputError(
            f"The overlap of {earlier[0].source.label} and {after.source.label} is only {window.columns} x "
            f"{window.rows} pixels: choose an area at least {MIN_SIDE} pixels wide and high."
        )
    return reader.on(canvas.cropped(window))


def widened(extent: Extent, canvas: Grid, pixels: int) -> Extent:
    (west, east), (south, north) = sorted(extent[::2]), sorted(extent[1::2])
    across, down = pixels * abs(canvas.width), pixels * abs(canvas.height)
    return west - across, south - down, east + across, north + down
