"""Writes polygon and point layers. Paths come from `staging.Staging`."""

from __future__ import annotations

import os
import sqlite3
import struct
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array, ogr, osr

from ..errors import OutputError
from ..staging import unwritable
from ..window import Window
from . import crs as systems
from .grid import Grid
from .masks import memory_vectors
from .writers import driver_for, writing

FIELD_TYPES = {int: ogr.OFTInteger, float: ogr.OFTReal, str: ogr.OFTString}
LAYER_OPTIONS = {"CSV": ["GEOMETRY=AS_WKT"], "FlatGeobuf": ["SPATIAL_INDEX=NO"]}  # that index would reorder the ranks


def vector_driver(path: str) -> gdal.Driver:
    """Call it early, to refuse a format before the work is done."""
    driver = driver_for(path, gdal.DCAP_VECTOR)
    if driver is None:
        raise OutputError(f"No vector format has the extension of '{os.path.basename(path)}': end its name in .gpkg.")
    return driver


def keep_other_layers(existing: str, staged: str) -> None:
    """If `existing` is a GeoPackage with layers besides the one to be replaced, start `staged` as a copy of it."""
    if not existing.lower().endswith(".gpkg") or not os.path.isfile(existing):
        return
    address = Path(existing).resolve().as_uri() + "?mode=ro"
    with closing(sqlite3.connect(address, uri=True)) as original:
        try:
            tables = original.execute("SELECT table_name FROM gpkg_contents").fetchall()
        except sqlite3.DatabaseError:  # not a GeoPackage, so it has no layers to keep
            return
        if set(tables) - {(_layer_name(staged),)}:
            try:
                with closing(sqlite3.connect(staged)) as copy:
                    original.backup(copy)  # unlike a copy of the file, this includes edits that are still in its log
            except sqlite3.DatabaseError as error:
                raise unwritable(os.path.basename(existing), str(error)) from error


def _layer_name(path: str) -> str:
    name = Path(path).stem
    return name if name[:1].isalnum() and not name.lower().startswith(("gpkg", "sqlite_")) else f"layer_{name}"


class VectorWriter:
    """One layer of multipolygons or points, in the grid's CRS. Use it as a context, on one thread."""

    def __init__(self, path: str, grid: Grid, fields: Mapping[str, type], *, points: bool = False) -> None:
        self._path, self._grid, self._width = path, grid, len(fields)
        driver = vector_driver(path)
        reference = systems.reference(grid.crs) if grid.crs else None
        if reference is None and driver.ShortName == "GPKG":  # else it would claim to be in degrees
            reference = osr.SpatialReference('LOCAL_CS["Undefined Cartesian SRS"]')
        with writing(path):
            options = LAYER_OPTIONS.get(driver.ShortName, [])
            if os.path.exists(path):
                self._dataset, options = gdal.OpenEx(path, gdal.OF_VECTOR | gdal.OF_UPDATE), ["OVERWRITE=YES"]
            else:
                self._dataset = driver.Create(path, 0, 0, 0, gdal.GDT_Unknown)
            shape = ogr.wkbPoint if points else ogr.wkbMultiPolygon
            self._layer = self._dataset.CreateLayer(_layer_name(path), reference, shape, options)
            for field, kind in fields.items():
                self._layer.CreateField(ogr.FieldDefn(field, FIELD_TYPES[kind]))
            self._first = self._layer.GetLayerDefn().GetFieldCount() - self._width  # KML brings fields of its own
            self._layer.StartTransaction()

    def __enter__(self) -> VectorWriter:
        return self

    def add_polygons(self, rows: Iterable[tuple[Sequence[bytes], Sequence[Any]]]) -> None:
        """Each row is the pieces of one shape, as `outlines` gives them, and its field values (None is null)."""
        with writing(self._path):
            for pieces, values in rows:
                self._add(_joined(pieces, self._grid), values)

    def add_points(self, points: np.ndarray) -> None:
        """A structured array: `x` and `y` in pixels of the grid, then the fields."""
        names = list(point_fields(points))
        with writing(self._path):
            for x, y, record in zip(*self._grid.to_map(points["x"].astype(float), points["y"].astype(float)), points):
                self._add(
                    ogr.CreateGeometryFromWkb(struct.pack("<BIdd", 1, 1, x, y)), [record[n].item() for n in names]
                )

    def _add(self, shape: ogr.Geometry, values: Sequence[Any]) -> None:
        feature = ogr.Feature(self._layer.GetLayerDefn())
        feature.SetGeometry(shape)
        for index, value in enumerate(values, self._first):
            if value is not None and value == value:
                feature.SetField(index, int(value) if isinstance(value, bool) else value)
        self._layer.CreateFeature(feature)

    def __exit__(self, kind: object, *_: object) -> None:
        try:
            if kind is None:
                with writing(self._path):
                    self._layer.CommitTransaction()
                    self._layer = self._dataset = None
        finally:
            with suppress(OutputError), writing(self._path):
                self._layer = self._dataset = None


def point_fields(points: np.ndarray) -> dict[str, type]:
    """The fields of a structured array besides `x` and `y`, each as int or float."""
    names = [name for name in points.dtype.names or () if name not in ("x", "y")]
    return {name: float if points.dtype[name].kind == "f" else int for name in names}


def outlines(labels: np.ndarray, window: Window) -> list[tuple[int, bytes]]:
    """The polygons of an int32 array's non-zero labels, in whole pixel corners, so that tiles join exactly."""
    with writing("regions"):
        image, mask = gdal_array.OpenArray(labels), gdal_array.OpenArray((labels > 0).view(np.uint8))
        image.SetGeoTransform((window.left, 1, 0, window.top, 0, 1))
        holder = memory_vectors()
        layer = holder.CreateLayer("outlines")
        layer.CreateField(ogr.FieldDefn("label", ogr.OFTInteger))
        gdal.Polygonize(image.GetRasterBand(1), mask.GetRasterBand(1), layer, 0)
        return [(feature.GetField(0), bytes(feature.GetGeometryRef().ExportToWkb(ogr.wkbNDR))) for feature in layer]


def _joined(pieces: Sequence[bytes], grid: Grid) -> ogr.Geometry:
    """One valid multipolygon in map coordinates."""
    shape = ogr.CreateGeometryFromWkb(struct.pack("<BII", 1, ogr.wkbMultiPolygon, len(pieces)) + b"".join(pieces))
    if not shape.IsValid():  # pieces from neighbouring tiles share an edge, or a ring touches itself
        parts = ogr.Geometry(ogr.wkbMultiPolygon)
        for piece in shape:
            for part in ogr.ForceToMultiPolygon(piece.Clone() if piece.IsValid() else piece.Buffer(0)):
                parts.AddGeometry(part)
        shape = ogr.ForceToMultiPolygon(parts.UnionCascaded().Simplify(0))
    data = bytearray(shape.ExportToWkb(ogr.wkbNDR))
    place = 9
    for _ in range(shape.GetGeometryCount()):
        (rings,) = struct.unpack_from("<I", data, place + 5)
        place += 9
        for _ in range(rings):
            (count,) = struct.unpack_from("<I", data, place)
            corners = np.frombuffer(data, "<f8", 2 * count, place + 4).reshape(count, 2)
            corners[:] = corners * (grid.width, -grid.height) + (grid.west, grid.north)
            place += 4 + 16 * count
    return ogr.CreateGeometryFromWkb(bytes(data))
