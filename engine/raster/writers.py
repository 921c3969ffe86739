"""Writes GeoTIFFs window by window. Paths come from `pipeline.outputs.staged_raster`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack
from functools import partial

import numpy as np
from numpy.typing import DTypeLike
from osgeo import gdal, gdal_array

from ..staging import unwritable
from ..threads import thread_count
from ..version import VERSION
from ..window import Window
from .gdal_errors import guarded, quiet, small_cache
from .grid import Grid

BLOCK = 256
FIRST_OVERVIEW = 4
LARGE_PIXELS = 4096 * 4096  # above this, a raster is a BigTIFF with overviews


def writing(path: str) -> AbstractContextManager[None]:
    return guarded(partial(unwritable, os.path.basename(path)))


def close(dataset: gdal.Dataset) -> None:
    """Close it now, even if a traceback refers to it: a file that outlives its folder can crash GDAL.

    Nothing of it may be used afterwards, but closing it again does no harm.
    """
    if dataset.this is None or not dataset.thisown:
        return
    if hasattr(dataset, "Close"):
        dataset.thisown = False  # if closing raises, GDAL forgets that it has freed it, and would free it again
        try:
            dataset.Close()
        finally:
            dataset.this = None
    else:  # before GDAL 3.8
        type(dataset).__swig_destroy__(dataset)


def abandon(dataset: gdal.Dataset | None) -> None:
    """Close it after a failure, which further errors would only hide."""
    if dataset is not None:
        with quiet():
            close(dataset)


def create_tiff(
    path: str,
    grid: Grid,
    dtype: DTypeLike,
    options: list[str],
    *,
    bands: int,
    nodata: float | None,
    metadata: Mapping[str, str] | None = None,
    rgb_bands: tuple[int, ...] = (),
) -> gdal.Dataset:
    """An empty GeoTIFF, tiled and compressed. `options` are further creation options."""
    options = [*options, "TILED=YES", "COMPRESS=DEFLATE", "ZLEVEL=1", "PHOTOMETRIC=MINISBLACK"]
    options += [f"BIGTIFF={'YES' if overview_levels(grid) else 'IF_SAFER'}"]
    with ExitStack() as on_failure:
        with writing(path):
            tiff = gdal.GetDriverByName("GTiff")
            dataset = tiff.Create(path, grid.columns, grid.rows, bands, gdal_type(dtype), options)
            on_failure.callback(abandon, dataset)
            if not grid.is_pixel_space:
                dataset.SetGeoTransform(grid.geotransform)
                dataset.SetProjection(grid.crs)
            dataset.SetMetadata({"CHANGESCOPE_VERSION": VERSION, **(metadata or {})})
            for index, tag in zip(rgb_bands, (gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand)):
                dataset.GetRasterBand(index + 1).SetColorInterpretation(tag)
            for number in range(1, bands + 1) if nodata is not None else ():
                dataset.GetRasterBand(number).SetNoDataValue(nodata)
        on_failure.pop_all()
    return dataset


def overview_levels(grid: Grid) -> list[int]:
    """None for a small raster. The half-size level would cost more than all the others, and saves little in drawing."""
    side = max(grid.bounds.shape) if grid.bounds.size > LARGE_PIXELS else 0
    return [FIRST_OVERVIEW << level for level in range(32) if side >> level > 2 * BLOCK]


class RasterWriter:
    """A tiled, compressed GeoTIFF. Use it as a context, on one thread."""

    def __init__(
        self,
        path: str,
        grid: Grid,
        dtype: DTypeLike,
        *,
        bands: int = 1,
        nodata: float | None = None,
        metadata: Mapping[str, str] | None = None,
        rgb_bands: tuple[int, ...] = (),
    ) -> None:
        self._path, self._dtype, self._levels = path, np.dtype(dtype), overview_levels(grid)
        self._classes = self._dtype == np.uint8 and bands == 1
        options = [f"NUM_THREADS={thread_count()}"]
        self._dataset = create_tiff(
            path, grid, dtype, options, bands=bands, nodata=nodata, metadata=metadata, rgb_bands=rgb_bands
        )
        self._context = ExitStack()

    def __enter__(self) -> RasterWriter:
        if self._levels:
            self._context.enter_context(small_cache())
        return self

    def write(self, window: Window, values: np.ndarray) -> None:
        """`values` is (rows, columns) or (bands, rows, columns)."""
        with writing(self._path):
            for number, band in enumerate(values.reshape(-1, *window.shape).astype(self._dtype, copy=False), 1):
                self._dataset.GetRasterBand(number).WriteArray(band, window.left, window.top)

    def __exit__(self, kind: object, *_: object) -> None:
        with self._context:
            try:
                if kind is None:
                    self._finish()
            finally:
                abandon(self._dataset)

    def _finish(self) -> None:
        with writing(self._path):
            self._dataset.FlushCache()
            if self._levels:
                self._dataset.BuildOverviews("NEAREST" if self._classes else "AVERAGE", self._levels)
            close(self._dataset)


def gdal_type(dtype: DTypeLike) -> int:
    return int(gdal_array.NumericTypeCodeToGDALTypeCode(np.dtype(dtype).type))
