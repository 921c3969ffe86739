"""A region's outline as a valid multipolygon, in pixel corners."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from osgeo import ogr

from .. import outlines as rings
from ..window import Window
from .grid import Grid

SQUARED_FIT, BUILDING_FIT = 0.88, 0.75  # the least overlap over union of a shape, and of a known building, once squared
MIN_SQUARED_PIXELS = 16
MAX_SQUARED_CORNERS = 5000
CLEARANCE = 0.02  # pixels left between outlines, so that rounding cannot make them overlap

Polygon = Sequence[np.ndarray]  # its outer ring, then its holes


class Outline:
    def __init__(self, shape: ogr.Geometry) -> None:
        self._shape = shape

    @classmethod
    def of(cls, pieces: Sequence[bytes]) -> Outline:
        """From little-endian WKB polygons, which may share edges."""
        shape = ogr.CreateGeometryFromWkb(struct.pack("<BII", 1, ogr.wkbMultiPolygon, len(pieces)) + b"".join(pieces))
        return cls(shape if shape.IsValid() else _merged(shape))

    @property
    def pieces(self) -> list[bytes]:
        return [bytes(part.ExportToWkb(ogr.wkbNDR)) for part in self._shape]

    @property
    def area(self) -> float:
        return float(self._shape.GetArea())

    def on_map(self, grid: Grid) -> ogr.Geometry:
        data, place = bytearray(self._shape.ExportToWkb(ogr.wkbNDR)), 9
        for _ in range(self._shape.GetGeometryCount()):
            (ring_count,) = struct.unpack_from("<I", data, place + 5)
            place += 9
            for _ in range(ring_count):
                (count,) = struct.unpack_from("<I", data, place)
                corners = np.frombuffer(data, "<f8", 2 * count, place + 4).reshape(count, 2)
                corners[:] = corners * (grid.width, -grid.height) + (grid.west, grid.north)
                place += 4 + 16 * count
        return ogr.CreateGeometryFromWkb(bytes(data))

    def smoothed(self) -> Outline:
        return _outline([rings.smoothed(ring) for ring in polygon] for polygon in self._traced)

    def squared(self, *, is_building: bool) -> Outline | None:
        """With walls at right angles, or None where that would misstate the shape."""
        polygon = max(self._traced, key=lambda polygon: abs(rings.area(polygon[0])))
        if self.area < MIN_SQUARED_PIXELS or len(polygon[0]) > MAX_SQUARED_CORNERS:
            return None
        angle = rings.wall_angle(polygon[0])
        courtyards = [ring for ring in polygon[1:] if abs(rings.area(ring)) >= 4 * MIN_SQUARED_PIXELS]
        walls = [rings.squared(ring, angle) for ring in (polygon[0], *courtyards)]
        if walls[0] is None:
            return None
        made = _outline([[ring for ring in walls if ring is not None]])
        shared = made._shape.Intersection(self._shape).GetArea()
        return (
            made
            if shared >= (BUILDING_FIT if is_building else SQUARED_FIT) * (made.area + self.area - shared)
            else None
        )

    def clear_of(self, others: Iterable[Outline], bounds: Window) -> Outline:
        """What lies within `bounds`, and outside all of `others`."""
        shape, (left, right, top, bottom) = self._shape, self._shape.GetEnvelope()
        if left < bounds.left or top < bounds.top or right > bounds.right or bottom > bounds.bottom:
            shape = shape.Intersection(_box(bounds.left, bounds.right, bounds.top, bounds.bottom))
        for other in others:
            large, small = (self, other) if self._shape.WkbSize() > other._shape.WkbSize() else (other, self)
            if large._prepared.Intersects(small._shape):
                near = other._shape.Intersection(_box(left - 1, right + 1, top - 1, bottom + 1))
                shape = shape.Difference(near.Buffer(CLEARANCE, 1))
        return self if shape is self._shape else Outline(_multipolygon(_polygons(shape)))

    @property
    def box(self) -> Window:
        left, right, top, bottom = self._shape.GetEnvelope()
        return Window.between(int(top) - 1, int(left) - 1, int(bottom) + 2, int(right) + 2)

    @cached_property
    def _prepared(self) -> ogr.PreparedGeometry:
        return self._shape.CreatePreparedGeometry()

    @cached_property
    def _traced(self) -> list[Polygon]:
        """Rings along pixel edges, in which pixels that touch at a corner are joined."""
        plain = self._shape.GetGeometryCount() == 1 and self._shape.GetGeometryRef(0).GetGeometryCount() == 1
        shape = self._shape if plain else self._shape.Buffer(0.05, 1)
        return [[np.array(ring.GetPoints())[:-1].round() for ring in part] for part in _polygons(shape)]


def _outline(polygons: Iterable[Polygon]) -> Outline:
    def wkb(polygon: Polygon) -> bytes:
        closed = [
            struct.pack("<I", len(ring) + 1) + np.vstack([ring, ring[0]]).astype("<f8").tobytes() for ring in polygon
        ]
        return struct.pack("<BII", 1, ogr.wkbPolygon, len(polygon)) + b"".join(closed)

    return Outline.of([wkb(polygon) for polygon in polygons])


def _box(left: float, right: float, top: float, bottom: float) -> ogr.Geometry:
    return _outline([[np.array([[left, top], [right, top], [right, bottom], [left, bottom]])]])._shape


def _merged(shape: ogr.Geometry) -> ogr.Geometry:
    """Pieces from neighbouring tiles share an edge, and a ring may touch or cross itself."""
    parts = _multipolygon(
        part for piece in shape for part in _polygons(piece if piece.IsValid() else piece.MakeValid())
    )
    return parts if parts.IsEmpty() else _multipolygon(_polygons(parts.UnionCascaded().Simplify(0)))


def _polygons(shape: ogr.Geometry) -> Iterator[ogr.Geometry]:
    if shape.GetGeometryName() == "POLYGON":
        if not shape.IsEmpty():
            yield shape
    elif shape.GetDimension() == 2:
        for part in shape:
            yield from _polygons(part)


def _multipolygon(parts: Iterable[ogr.Geometry]) -> ogr.Geometry:
    shape = ogr.Geometry(ogr.wkbMultiPolygon)
    for part in parts:
        shape.AddGeometry(part)
    return shape
