"""A north-up pixel grid. Pixel coordinates are (x, y) = (column, row), with centres on whole numbers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..image import fill_nodata
from ..window import Window
from . import crs as systems

AREA_NODES = 129


@dataclass(frozen=True)
class Grid:
    """The default placement is the one that QGIS gives a plain photograph."""

    rows: int
    columns: int
    crs: str = ""
    west: float = 0.0
    north: float = 0.0
    width: float = 1.0  # of one pixel, in map units
    height: float = 1.0

    @property
    def bounds(self) -> Window:
        return Window(0, 0, self.rows, self.columns)

    @property
    def geotransform(self) -> tuple[float, ...]:
        return self.west, self.width, 0.0, self.north, 0.0, -self.height

    @property
    def is_pixel_space(self) -> bool:
        return self == Grid(self.rows, self.columns)

    def to_map(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Columns `x` and rows `y` to easting and northing, in the CRS's units."""
        return self.west + (x + 0.5) * self.width, self.north - (y + 0.5) * self.height

    def to_pixel(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Easting `x` and northing `y`, in the CRS's units, to fractional columns and rows."""
        return (x - self.west) / self.width - 0.5, (self.north - y) / self.height - 0.5

    def cropped(self, window: Window) -> Grid:
        west, north = self.west + window.left * self.width, self.north - window.top * self.height
        return replace(self, rows=window.rows, columns=window.columns, west=west, north=north)

    def coarsened(self, factor: int) -> Grid:
        """Pixels of `factor` x `factor` of these, from the same corner."""
        rows, columns = (max(side // factor, 1) for side in self.bounds.shape)
        return replace(self, rows=rows, columns=columns, width=self.width * factor, height=self.height * factor)

    @cached_property
    def pixel_size(self) -> float | None:
        """The side of a typical pixel in metres, or None without a CRS."""
        return float(np.sqrt(np.median(self._node_areas))) if self.crs else None

    def areas(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The area of a pixel at each column `x` and row `y`: square metres on the ellipsoid, or 1 without a CRS."""
        if not self.crs:
            return np.ones(len(x))
        down, across = self._node_areas.shape
        places = y * ((down - 1) / max(self.rows - 1, 1)), x * ((across - 1) / max(self.columns - 1, 1))
        return ndimage.map_coordinates(self._node_areas, places, order=1, mode="nearest")

    @cached_property
    def _node_areas(self) -> np.ndarray:
        # Scale changes slowly over the ground, so a small scene needs few nodes.
        for count in (5, AREA_NODES):
            x, y = np.meshgrid(np.linspace(0, self.columns - 1, count), np.linspace(0, self.rows - 1, count))
            steps = np.array([[-0.5, 0.5, 0, 0], [0, 0, -0.5, 0.5]])[..., None, None]
            left, right, up, down = systems.geocentric(*self.to_map(x + steps[0], y + steps[1]), self.crs)
            areas = np.linalg.norm(np.cross(right - left, down - up), axis=-1)
            if np.ptp(areas) < 0.005 * areas.mean():
                break
        return fill_nodata(areas[None], np.isfinite(areas))[0]


def interpolate(nodes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Bilinear values of a lattice at fractional `rows` x `columns`."""
    for axis, places in ((1, columns), (0, rows)):
        first = np.clip(np.floor(places).astype(int), 0, nodes.shape[axis] - 2)
        step = np.diff(nodes, axis=axis).take(first, axis)
        step *= np.expand_dims(places - first, 1 - axis)
        step += nodes.take(first, axis)
        nodes = step
    return nodes
