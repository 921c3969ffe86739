"""Writes polygon and point layers as GeoPackages. Paths come from `pipeline.outputs.staged_vector`."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array, ogr

from ..window import Window
from . import crs as systems
from .grid import Grid
from .masks import memory_vectors
from .outlines import Outline
from .writers import abandon, close, writing

FIELD_TYPES = {int: ogr.OFTInteger, float: ogr.OFTReal, str: ogr.OFTString}


def layer_name(path: str | Path) -> str:
    """The file's, where a GeoPackage allows it."""
    name = Path(path).stem
    return name if name[:1].isalnum() and not name.lower().startswith(("gpkg", "sqlite_")) else f"layer_{name}"


class VectorWriter:
    """One layer of multipolygons or points, in the grid's CRS. Use it as a context, on one thread."""

    def __init__(self, path: str, grid: Grid, fields: Mapping[str, type], *, points: bool = False) -> None:
        self._path, self._grid = path, grid
        # With no CRS at all, the layer would claim to be in degrees.
        reference = systems.reference(grid.crs or 'LOCAL_CS["Undefined Cartesian SRS"]')
        with ExitStack() as on_failure:
            with writing(path):
                self._dataset = gdal.GetDriverByName("GPKG").Create(path, 0, 0, 0, gdal.GDT_Unknown)
                on_failure.callback(abandon, self._dataset)
                shape = ogr.wkbPoint if points else ogr.wkbMultiPolygon
                self._layer = self._dataset.CreateLayer(layer_name(path), reference, shape)
                for field, kind in fields.items():
                    self._layer.CreateField(ogr.FieldDefn(field, FIELD_TYPES[kind]))
                self._layer.StartTransaction()
            on_failure.pop_all()

    def __enter__(self) -> VectorWriter:
        return self

    def add_polygons(self, rows: Iterable[tuple[Outline, Sequence[Any]]]) -> None:
        """Each row is a shape and its field values (None is null)."""
        self.add_rows((outline.on_map(self._grid), values) for outline, values in rows)

    def add_rows(self, rows: Iterable[tuple[bytes, Sequence[Any]]]) -> None:
        """Like `add_polygons`, with each shape as WKB on the map."""
        with writing(self._path):
            definition = self._layer.GetLayerDefn()
            for wkb, values in rows:
                feature = ogr.Feature(definition)
                feature.SetGeometryDirectly(ogr.CreateGeometryFromWkb(wkb))
                for index, value in enumerate(values):
                    if isinstance(value, str):
                        feature.SetFieldString(index, value)
                    elif value is not None and value == value:
                        feature.SetField(index, int(value) if isinstance(value, bool) else value)
                self._layer.CreateFeature(feature)

    def add_points(self, points: np.ndarray) -> None:
        """A structured array: `x` and `y` in pixels of the grid, then the fields."""
        names = list(point_fields(points))
        places = zip(*self._grid.to_map(points["x"].astype(float), points["y"].astype(float)))
        self.add_rows(
            (struct.pack("<BIdd", 1, ogr.wkbPoint, *place), [record[name].item() for name in names])
            for place, record in zip(places, points)
        )

    def __exit__(self, kind: object, *_: object) -> None:
        try:
            if kind is None:
                with writing(self._path):
                    self._layer.CommitTransaction()
                    close(self._dataset)
        finally:
            abandon(self._dataset)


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
        return [
            (feature.GetFieldAsInteger(0), bytes(feature.GetGeometryRef().ExportToWkb(ogr.wkbNDR))) for feature in layer
        ]
