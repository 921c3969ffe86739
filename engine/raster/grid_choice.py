"""Chooses the grid on which images are compared."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..window import Window
from . import crs as systems
from .grid import Grid
from .source import Source
from .view import View, enclosing, outline

SAME_SIZE = 1.05  # pixel sizes this close are not worth resampling the earlier image for


def native_grid(source: Source) -> Grid:
    """The source's pixel grid, or a north-up one of the same pixel size where it has none."""
    georeferencing = source.georeferencing
    x, y = source.columns / 2 + np.array([0.0, 1, 0]), source.rows / 2 + np.array([0.0, 0, 1])
    points = np.array(georeferencing.to_map(x, y, georeferencing.crs))
    width, height = np.hypot(*(points[:, 1:] - points[:, :1]).T)
    west, a, b, north, c, d = georeferencing.geotransform
    if georeferencing.is_affine and b == c == 0 and georeferencing.zoom == (1, 1):
        west, north = min(west, west + a * source.columns), max(north, north + d * source.rows)
        return Grid(source.rows, source.columns, georeferencing.crs, west, north, abs(a), abs(d))
    x, y = outline(source.bounds)
    x, y = georeferencing.to_map(x, y, georeferencing.crs)
    if not np.isfinite(width * height) or not width * height:
        raise InputError(f"The georeferencing of {source.label} places it nowhere: georeference it again.")
    west, north = float(np.nanmin(x)), float(np.nanmax(y))
    rows, columns = round((north - np.nanmin(y)) / height), round((np.nanmax(x) - west) / width)
    return Grid(rows, columns, georeferencing.crs, west, north, float(width), float(height))


def coarser_grid(first: Source, second: Source) -> Grid:
    """A grid over all of `first`, in its CRS, at the coarser of the two pixel sizes."""
    grid = native_grid(first)
    view = View(second, grid)
    ratio = abs(np.linalg.det(view.jacobian)) ** -0.5
    if ratio < SAME_SIZE or not view.footprint.size:
        return grid
    if systems.same(grid.crs, second.georeferencing.crs):
        coarse = replace(native_grid(second), crs=grid.crs)  # so that the coarse image is not resampled
    else:
        coarse = replace(grid, width=grid.width * ratio, height=grid.height * ratio)
    return coarse.cropped(enclosing(*coarse.to_pixel(*grid.to_map(*outline(grid.bounds)))))


def laid_over(source: Source, other: Source) -> Source:
    """`source`, which has no georeferencing, on the pixels of `other`: fitted to it if their shapes are alike."""
    zoom = source.columns / other.columns, source.rows / other.rows
    alike = abs(zoom[0] / zoom[1] - 1) < 0.01
    return replace(
        source, georeferencing=replace(other.georeferencing, zoom=zoom if alike else (1.0, 1.0)), laid_over=True
    )


def extent_window(grid: Grid, extent: tuple[float, float, float, float]) -> Window:
    """The pixels whose centres lie in `extent`: west, south, east and north, in the grid's CRS."""
    west, south, east, north = extent
    return enclosing(*grid.to_pixel(np.array([west, east], float), np.array([south, north], float)))
