"""Where a raster's pixels lie on the map: by a geotransform, ground control points or RPCs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from osgeo import gdal

from ..errors import InputError
from . import crs as systems
from .gdal_errors import guarded, quiet

PLAIN = (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)


@dataclass(frozen=True)
class Georeferencing:
    """Pixel coordinates have centres on whole numbers."""

    crs: str = ""
    geotransform: tuple[float, ...] = PLAIN
    control_points: tuple[tuple[float, ...], ...] = ()
    rpc: tuple[tuple[str, str], ...] = ()
    zoom: tuple[float, float] = (1.0, 1.0)  # this raster's pixels per pixel of the georeferencing
    middle: float = 0.0  # the raster's easting: of longitudes 360 degrees apart, the one nearest to it is meant

    @classmethod
    def of(cls, dataset: gdal.Dataset, assigned_crs: str | None) -> Georeferencing:
        transform = tuple(dataset.GetGeoTransform())
        if transform != (0, 1, 0, 0, 0, 1) and transform[1] * transform[5] != transform[2] * transform[4]:
            middle = transform[0] + (transform[1] * dataset.RasterXSize + transform[2] * dataset.RasterYSize) / 2
            georeferencing = cls(systems.wkt(dataset.GetSpatialRef()), transform, middle=middle)
        elif dataset.GetGCPCount() >= 3:
            points = tuple((p.GCPX, p.GCPY, p.GCPZ, p.GCPPixel, p.GCPLine) for p in dataset.GetGCPs())
            georeferencing = cls(systems.wkt(dataset.GetGCPSpatialRef()), control_points=points)
        elif rpc := dataset.GetMetadata("RPC"):
            georeferencing = cls(systems.wkt(systems.reference("EPSG:4326")), rpc=tuple(rpc.items()))
        else:
            return cls()
        return (
            replace(georeferencing, crs=systems.wkt(systems.reference(assigned_crs)))
            if assigned_crs
            else georeferencing
        )

    @property
    def is_pixel_space(self) -> bool:
        return self == Georeferencing()

    @property
    def is_affine(self) -> bool:
        return not self.control_points and not self.rpc

    def to_map(self, x: np.ndarray, y: np.ndarray, crs: str) -> tuple[np.ndarray, np.ndarray]:
        """Columns `x` and rows `y` to coordinates in `crs`, easting first. NaN where a point has none."""
        x, y = (x + 0.5) / self.zoom[0], (y + 0.5) / self.zoom[1]
        x, y = _apply(self.geotransform, x, y) if self.is_affine else self._fitted(x, y, inverse=False)
        return systems.reproject(x, y, self.crs, crs)

    def to_pixel(self, x: np.ndarray, y: np.ndarray, crs: str) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates in `crs`, easting first, to columns and rows. NaN where a point has none."""
        x, y = systems.reproject(x, y, crs, self.crs)
        if self.is_affine:
            west, a, b, north, c, d = self.geotransform
            if systems.is_geographic(self.crs):
                x = nearest_turn(x, self.middle)
            x, y, determinant = x - west, y - north, a * d - b * c
            x, y = (d * x - b * y) / determinant, (a * y - c * x) / determinant
        else:
            x, y = self._fitted(x, y, inverse=True)
        return x * self.zoom[0] - 0.5, y * self.zoom[1] - 0.5

    def _fitted(self, x: np.ndarray, y: np.ndarray, *, inverse: bool) -> tuple[np.ndarray, np.ndarray]:
        with guarded(lambda cause: InputError(f"An image's control points are unusable ({cause}): warp it first.")):
            carrier = gdal.GetDriverByName("MEM").Create("", 1, 1)
            if self.control_points:
                carrier.SetGCPs([gdal.GCP(*point) for point in self.control_points], "")
            else:
                carrier.SetMetadata(dict(self.rpc), "RPC")
            height = dict(self.rpc).get("HEIGHT_OFF", "0").split()[0]  # the mean terrain, for want of a model
            transformer = gdal.Transformer(carrier, None, [f"RPC_HEIGHT={height}"] if self.rpc else [])
        moved = np.full((2, *x.shape), np.nan)
        known = np.isfinite(x) & np.isfinite(y)
        with quiet():
            points, done = transformer.TransformPoints(int(inverse), np.column_stack([x[known], y[known]]).tolist())
            moved[:, known] = np.where(done, np.array(points).reshape(-1, 3)[:, :2].T, np.nan)
        return moved[0], moved[1]


def nearest_turn(longitudes: np.ndarray, middle: float) -> np.ndarray:
    """The same meridians, within 180 degrees of `middle`: 260 degrees east is 100 degrees west."""
    turns = (longitudes - middle) / 360
    return longitudes - 360 * np.where(np.abs(turns) > 0.5 + 1e-9, np.round(turns), 0)


def _apply(transform: Any, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return transform[0] + transform[1] * x + transform[2] * y, transform[3] + transform[4] * x + transform[5] * y
