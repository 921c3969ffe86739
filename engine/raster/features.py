"""Reads a polygon layer as it stands, with every field, and measures its shapes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from osgeo import ogr

from ..errors import InputError
from . import crs as systems
from .gdal_errors import quiet
from .masks import Polygons, layer_file_name, layer_to_read


@dataclass(frozen=True, eq=False)
class Features:
    """Row i of each member is one feature. Those without a polygon are only counted."""

    fields: tuple[str, ...]
    rows: list[dict[str, Any]]
    polygons: Polygons
    points: np.ndarray  # (count, 2): x and y of a point inside each
    areas: np.ndarray  # square metres on the ellipsoid, or square map units without a CRS
    crs: str
    shapeless: int

    @classmethod
    def read(cls, given: str, crs: str) -> Features:
        """`given` is a path, or `path|layername=name`. The shapes are brought into `crs`, if there is one."""
        name, rows, shapes, shapeless = layer_file_name(given), [], [], 0
        with layer_to_read(given, "choose a layer of regions") as (dataset, layer):
            own_crs, files = systems.wkt(layer.GetSpatialRef()), tuple(dataset.GetFileList() or ())
            convert = None if systems.same(own_crs, crs) else systems.transformation(own_crs, crs)
            fields = tuple(field.GetName() for field in layer.schema)
            for feature in layer:
                if (shape := _polygon(feature.GetGeometryRef(), convert)) is None:
                    shapeless += 1
                    continue
                rows.append({field: feature.GetField(index) for index, field in enumerate(fields)})
                inside = shape.PointOnSurface().GetPoint_2D()
                shapes.append((bytes(shape.ExportToWkb()), (*shape.GetEnvelope(), *inside, shape.GetArea())))
        if shapeless and not shapes:
            raise InputError(f"'{name}' holds no polygon: choose a layer of regions.")
        measures = np.array([numbers for _, numbers in shapes]).reshape(-1, 7)
        polygons = Polygons(tuple(shape for shape, _ in shapes), measures[:, :4], files)
        points, crs = measures[:, 4:6], crs or own_crs
        return cls(
            fields, rows, polygons, points, measures[:, 6] * area_scale(points[:, 0], points[:, 1], crs), crs, shapeless
        )


def valid_polygon(shape: ogr.Geometry | None) -> ogr.Geometry | None:
    """A flat multipolygon, or None if `shape` encloses nothing. An outline drawn by hand may cross itself."""
    if shape is None or shape.IsEmpty() or shape.GetDimension() != 2:
        return None
    with quiet():
        flat = shape.GetLinearGeometry()
        flat.FlattenTo2D()
        mended = flat if flat.IsValid() else flat.MakeValid()
        if mended is not None and mended.GetGeometryName() == "GEOMETRYCOLLECTION":
            mended = mended.Buffer(0)  # without its lines
        if mended is not None and mended.GetDimension() == 2 and not mended.IsEmpty():
            return ogr.ForceToMultiPolygon(mended)
    return None


def _polygon(shape: ogr.Geometry | None, convert: Any) -> ogr.Geometry | None:
    if shape is None or convert is None:
        return valid_polygon(shape)
    with quiet():
        return None if shape.Transform(convert) else valid_polygon(shape)
    return None


def area_scale(x: np.ndarray, y: np.ndarray, crs: str) -> np.ndarray:
    """Square metres on the ellipsoid per square map unit, at each point."""
    if not crs or not len(x):
        return np.ones(len(x))
    step = 1e-5 if systems.is_geographic(crs) else 1.0
    here, east, north = (systems.geocentric(x + dx, y + dy, crs) for dx, dy in ((0, 0), (step, 0), (0, step)))
    return np.linalg.norm(np.cross(east - here, north - here), axis=-1) / step**2
