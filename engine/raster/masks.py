"""Polygons or a raster of classes, as a mask on a grid."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from osgeo import gdal, ogr

from ..bands.quality import Coding, coding_named, coding_of
from ..errors import InputError
from ..window import Window
from . import crs as systems
from .gdal_errors import guarded, quiet
from .grid import Grid
from .inputs import Raster, RasterLike, open_source
from .source import Source
from .view import View
from .writers import abandon

LAYER_MARK = "|layername="


@dataclass(frozen=True, eq=False)
class Polygons:
    """A polygon layer held as plain data in a grid's CRS, so that threads and workers need no file."""

    shapes: tuple[bytes, ...]
    boxes: np.ndarray  # (count, 4): west, east, south, north
    files: tuple[str, ...]
    fields: tuple[str, ...] = ()  # the names of the attributes, in lower case

    @classmethod
    def read(cls, given: str, crs: str, *, where: str | None = None) -> Polygons:
        """`given` is a path, or `path|layername=name`. `where` is an attribute filter, never a user's text."""
        name = layer_file_name(given)
        with layer_to_read(given, "choose polygons or a raster") as (dataset, layer):
            layer.SetAttributeFilter(where)
            fields = tuple(field.GetName().lower() for field in layer.schema)
            own_crs, files = systems.wkt(layer.GetSpatialRef()), tuple(dataset.GetFileList() or ())
            found = [shape.GetLinearGeometry() for feature in layer if (shape := feature.GetGeometryRef())]
        areas = [shape for shape in found if shape.GetDimension() == 2 and not shape.IsEmpty()]
        if found and not areas:
            raise InputError(f"'{name}' holds points or lines, not polygons: buffer them, or choose another layer.")
        if not systems.same(own_crs, crs):
            convert, originals, areas = systems.transformation(own_crs, crs), areas, []
            for shape in originals:
                west, east, south, north = shape.GetEnvelope()
                shape.Segmentize(max(east - west, north - south, 1e-9) / 16)  # straight sides bend in another CRS
                with quiet():
                    if not shape.Transform(convert):
                        areas.append(shape)
        boxes = np.array([shape.GetEnvelope() for shape in areas]).reshape(-1, 4)
        shapes = tuple(bytes(shape.ExportToWkb()) for shape in areas)
        return cls(shapes, boxes, files, fields)

    def covers(self, grid: Grid, window: Window) -> np.ndarray:
        """The pixels whose centres lie in a polygon."""
        part = grid.cropped(window)
        west, east, south, north = self.boxes.T
        near = (east >= part.west) & (west <= part.west + part.columns * part.width)
        near &= (south <= part.north) & (north >= part.north - part.rows * part.height)
        if not near.any() or not window.size:
            return np.zeros(window.shape, bool)
        with guarded(lambda cause: InputError(f"A polygon layer cannot be drawn ({cause}): repair its geometries.")):
            canvas = gdal.GetDriverByName("MEM").Create("", window.columns, window.rows)
            canvas.SetGeoTransform(part.geotransform)
            holder = memory_vectors()
            layer = holder.CreateLayer("shapes")
            for index in np.flatnonzero(near):
                feature = ogr.Feature(layer.GetLayerDefn())
                feature.SetGeometry(ogr.CreateGeometryFromWkb(self.shapes[index]))
                layer.CreateFeature(feature)
            gdal.RasterizeLayer(canvas, [1], layer, burn_values=[1])
            return canvas.ReadAsArray() > 0

    def close(self) -> None:
        pass


@dataclass(frozen=True, eq=False)
class RasterMask:
    """The valid, non-zero pixels of a raster's first band, or what a vendor's quality band flags."""

    source: Source
    coding: Coding | None = None

    @property
    def files(self) -> tuple[str, ...]:
        return self.source.files

    def covers(self, grid: Grid, window: Window) -> np.ndarray:
        """bool (rows, columns), over `window` of `grid`."""
        return self.classes(grid, window) > 0

    def classes(self, grid: Grid, window: Window) -> np.ndarray:
        """See `Coding.classes`."""
        values, valid = View(self.source, grid).pixels(window)
        return valid * (self.coding.classes(values) if self.coding else (values[0] != 0).view(np.uint8))

    def close(self) -> None:
        self.source.close()


def layer_file_name(given: str) -> str:
    """The file's name in a path, or in `path|layername=name`."""
    return os.path.basename(given.partition(LAYER_MARK)[0])


@contextmanager
def opened_layer(given: str, *, update: bool = False) -> Iterator[tuple[gdal.Dataset, ogr.Layer]]:
    """Use it inside `guarded`."""
    path, _, name = given.partition(LAYER_MARK)
    dataset = gdal.OpenEx(path, gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR | (gdal.OF_UPDATE if update else 0))
    try:
        layer = dataset.GetLayerByName(name) if name else dataset.GetLayer(0)
        if layer is None:
            raise RuntimeError("no such layer")
        yield dataset, layer
    finally:
        abandon(dataset)


@contextmanager
def layer_to_read(given: str, remedy: str) -> Iterator[tuple[gdal.Dataset, ogr.Layer]]:
    """A user's layer. Any failure of GDAL's in the block is one sentence, which ends in `remedy`."""
    failure = guarded(lambda cause: InputError(f"'{layer_file_name(given)}' cannot be read ({cause}): {remedy}."))
    with failure, opened_layer(given) as opened:
        yield opened


def is_vector(given: RasterLike) -> bool:
    if isinstance(given, Raster):
        return False
    path, mark, _ = os.fspath(given).partition(LAYER_MARK)
    with quiet():
        dataset = gdal.OpenEx(path, gdal.OF_VECTOR)
        return dataset is not None and (bool(mark) or dataset.GetLayerCount() > 0)
    return False


def open_mask(given: RasterLike, crs: str) -> Polygons | RasterMask:
    """Polygons, reprojected to `crs`, or a raster's first band or its colours. Close the result."""
    if not isinstance(given, Raster) and is_vector(given):
        return Polygons.read(os.fspath(given), crs)
    with open_source(given, imagery=False) as whole:
        return RasterMask(whole.with_bands(range(3 if whole.band_count in (3, 4) and whole.dtype == np.uint8 else 1)))


def open_exclusion(given: RasterLike, crs: str) -> Polygons | RasterMask:
    """Like `open_mask`, but a vendor's quality band is read as its vendor defines it."""
    if is_vector(given):
        return open_mask(given, crs)
    with open_source(given, imagery=False) as whole:
        found = coding_of(whole.band_names, os.path.splitext(os.path.basename(whole.path))[0], _sample(whole))
        coding, first = found or (None, 0)
        return RasterMask(whole.with_bands(range(first, first + (coding.band_count if coding else 1))), coding)


def own_flags(source: Source) -> RasterMask | None:
    """The cloud flags among an image's own bands, if it has any beside its imagery. Close the result."""
    bands = source.description.bands
    for index, band in enumerate(bands if any(band.is_measurement for band in bands) else ()):
        if band.role == "quality":
            with source.with_bands([index]) as alone:
                flags = replace(alone, imagery=False, fills=(), fill_values=(), has_mask=False, alphas=())
                if coding := coding_named(band.name, _sample(flags)[0]):
                    return RasterMask(flags, coding)
    return None


def _sample(source: Source) -> np.ndarray:
    """(bands, count), with 0 for nodata."""
    pieces = [source.read(window)[0] for window in source.bounds.spread(128, 16)]
    return np.hstack([piece[:, ::2, ::2].reshape(len(piece), -1) for piece in pieces])


def memory_vectors() -> gdal.Dataset:
    name = "MEM" if int(gdal.VersionInfo()) >= 3110000 else "Memory"
    return gdal.GetDriverByName(name).Create("", 0, 0, 0, gdal.GDT_Unknown)
