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
    """Held as little-endian WKB, since most outlines never need GDAL or GEOS."""

    def __init__(self, wkb: bytes) -> None:
        self.wkb = wkb

    @classmethod
    def of(cls, pieces: Sequence[bytes]) -> Outline:
        """From little-endian WKB polygons, which may share edges."""
        joined = cls(struct.pack("<BII", 1, ogr.wkbMultiPolygon, len(pieces)) + b"".join(pieces))
        return joined if joined._is_upright_box or joined._shape.IsValid() else _exported(_merged(joined._shape))

    @cached_property
    def area(self) -> float:
        return float(self._shape.GetArea())

    @cached_property
    def box(self) -> tuple[float, float, float, float]:
        """Left, top, right and bottom."""
        left, right, top, bottom = self._shape.GetEnvelope()
        return left, top, right, bottom

    def on_map(self, grid: Grid) -> bytes:
        data = bytearray(self.wkb)
        for polygon in _rings(data):
            for corners in polygon:
                corners *= grid.width, -grid.height
                corners += grid.west, grid.north
        return bytes(data)

    def smoothed(self) -> Outline:
        """Itself, if it has too few pixels."""
        made = [rings.smoothed(ring) for ring in self._traced]
        return self if all(ours is theirs for ours, theirs in zip(made, self._traced)) else _outline([made])

    def squared(self, *, is_building: bool) -> Outline | None:
        """With walls at right angles, or None where that would misstate the shape."""
        polygon = self._traced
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

    def clear_of(self, others: Sequence[Outline], rivals: Sequence[Outline], own: Outline, bounds: Window) -> Outline:
        """What lies within `bounds` and outside all of `others`. It gives way to `rivals` too, but not within `own`."""
        shape, (left, top, right, bottom) = self._shape, self.box
        if left < bounds.left or top < bounds.top or right > bounds.right or bottom > bounds.bottom:
            shape = shape.Intersection(_box(bounds.left, bounds.right, bounds.top, bounds.bottom))
        taken = []
        for index, other in enumerate((*others, *rivals)):
            large, small = (self, other) if len(self.wkb) > len(other.wkb) else (other, self)
            if large._prepared.Intersects(small._shape):
                near = _areas(other._shape.Intersection(_box(left - 1, right + 1, top - 1, bottom + 1)))
                near = near if index < len(others) else near.Difference(own._shape)
                taken.append(near.Buffer(CLEARANCE, 1))
        # All at once, since each overlay goes over the whole shape.
        if parts := [part for each in taken for part in _polygons(each)]:
            shape = _areas(shape).Difference(_multipolygon(parts).UnionCascaded())
        return self if shape is self._shape else _exported(_areas(shape))

    @cached_property
    def _shape(self) -> ogr.Geometry:
        return ogr.CreateGeometryFromWkb(self.wkb)

    @cached_property
    def _prepared(self) -> ogr.PreparedGeometry:
        return self._shape.CreatePreparedGeometry()

    @property
    def _is_plain(self) -> bool:
        """One polygon, without holes."""
        return len(self.wkb) > 18 and struct.unpack_from("<I5xI", self.wkb, 5) == (1, 1)

    @property
    def _is_upright_box(self) -> bool:
        if len(self.wkb) != 102 or not self._is_plain:
            return False
        x0, y0, x1, y1, x2, y2, x3, y3 = struct.unpack_from("<8d", self.wkb, 22)
        return x0 != x2 and y0 != y2 and {(x1, y1), (x3, y3)} == {(x0, y2), (x2, y0)}

    @cached_property
    def _traced(self) -> Polygon:
        """Rings along pixel edges, in which pixels that touch at a corner are joined."""
        polygons = [[ring[:-1] for ring in polygon] for polygon in _rings(self.wkb)]
        return polygons[0] if self._is_plain else rings.joined_at_corners(polygons)


def _rings(wkb: bytes | bytearray) -> list[list[np.ndarray]]:
    """The closed rings of each polygon of a multipolygon, as views of `wkb`."""
    polygons, place = [], 9
    for _ in range(struct.unpack_from("<I", wkb, 5)[0]):
        polygon, (ring_count,) = [], struct.unpack_from("<I", wkb, place + 5)
        place += 9
        for _ in range(ring_count):
            (count,) = struct.unpack_from("<I", wkb, place)
            polygon.append(np.frombuffer(wkb, "<f8", 2 * count, place + 4).reshape(count, 2))
            place += 4 + 16 * count
        polygons.append(polygon)
    return polygons


def _exported(shape: ogr.Geometry) -> Outline:
    return Outline(bytes(shape.ExportToWkb(ogr.wkbNDR)))


def _areas(shape: ogr.Geometry) -> ogr.Geometry:
    """As a multipolygon, without any lines and points."""
    return _multipolygon(_polygons(shape))


def _outline(polygons: Iterable[Polygon]) -> Outline:
    def wkb(polygon: Polygon) -> bytes:
        closed = [
            struct.pack("<I", len(ring) + 1) + np.concatenate([ring, ring[:1]], dtype="<f8").tobytes()
            for ring in polygon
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
    return parts if parts.IsEmpty() else _areas(parts.UnionCascaded().Simplify(0))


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
