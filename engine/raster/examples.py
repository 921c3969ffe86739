"""Reads a user's examples: points or polygons with a verdict in their `review` field."""

from __future__ import annotations

import numpy as np
from osgeo import ogr

from ..errors import InputError
from ..verdicts import EXAMPLE, FALSE_ALARM, REAL, UNREVIEWED, verdict_of
from . import crs as systems
from .gdal_errors import quiet
from .grid import Grid
from .masks import layer_file_name, layer_to_read

POINTS_PER_POLYGON, TRIES = 5, 20
MOST_POINTS = 5000  # with more, a polygon gives one


def read_examples(given: str, grid: Grid) -> np.ndarray:
    """EXAMPLE records on `grid`, also those that lie off it. `given` is a path, or `path|layername=name`."""
    name = layer_file_name(given)
    with layer_to_read(given, "choose points or polygons as examples") as (_, layer):
        field, own_crs = layer.GetLayerDefn().GetFieldIndex("review"), systems.wkt(layer.GetSpatialRef())
        judged = [
            (verdict == REAL, shape.GetLinearGeometry())
            for feature in (layer if field >= 0 else ())
            if (verdict := verdict_of(str(feature.GetField(field)).strip().lower())) != UNREVIEWED
            and (shape := feature.GetGeometryRef())
            and not shape.IsEmpty()
        ]
    if not judged:
        raise InputError(f"'{name}' has no example: give it a field 'review', set to '{REAL}' or '{FALSE_ALARM}'.")
    convert = None if systems.same(own_crs, grid.crs) else systems.transformation(own_crs, grid.crs)
    rows: list[tuple[float, float, bool, int]] = []
    for number, (is_real, shape) in enumerate(judged):
        places = [(np.nan, np.nan)]
        with quiet():
            if convert is None or not shape.Transform(convert):
                places = _places(shape, POINTS_PER_POLYGON if len(rows) < MOST_POINTS else 1)
        rows += [(x, y, is_real, number) for x, y in places]
    examples = np.array(rows, EXAMPLE)
    examples["x"], examples["y"] = grid.to_pixel(examples["x"], examples["y"])
    return examples


def _places(shape: ogr.Geometry, count: int) -> list[tuple[float, float]]:
    if shape.GetGeometryName() == "MULTIPOINT":
        return [point.GetPoint_2D() for point in shape]
    shape = shape if shape.IsValid() else shape.MakeValid()
    places = [shape.PointOnSurface().GetPoint_2D()]
    if count > 1 and shape.GetDimension() == 2:
        # An outline's rim is the least sure part of it.
        core = shape.Buffer(-0.25 * shape.GetArea() / shape.Boundary().Length(), 1)
        (west, east, south, north), point = shape.GetEnvelope(), ogr.Geometry(ogr.wkbPoint)
        for x, y in np.random.default_rng(0).uniform((west, south), (east, north), (TRIES, 2)).tolist():
            point.SetPoint_2D(0, x, y)
            if len(places) < count and core.Contains(point):
                places.append((x, y))
    return places
