"""Polygons from arrays of corners."""

from __future__ import annotations

import numpy as np
from osgeo import ogr

from ..window import Window


def polygon_within(corners: np.ndarray, window: Window) -> list[bytes]:
    """The pieces of a polygon that lie in `window`, for `VectorWriter`. `corners` are (x, y) in pixel corners."""
    left, top, right, bottom = window.left, window.top, window.right, window.bottom
    cut = _polygon(corners).Intersection(
        _polygon(np.array([[left, top], [right, top], [right, bottom], [left, bottom]]))
    )
    if cut.IsEmpty() or cut.GetDimension() < 2:
        return []
    return [bytes(piece.ExportToWkb(ogr.wkbNDR)) for piece in ogr.ForceToMultiPolygon(cut)]


def _polygon(corners: np.ndarray) -> ogr.Geometry:
    ring = ",".join(f"{x} {y}" for x, y in [*corners.tolist(), corners[0].tolist()])
    return ogr.CreateGeometryFromWkt(f"POLYGON(({ring}))")
