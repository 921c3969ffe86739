"""Writes rasters window by window. Paths come from `staging.Staging`, which makes the writing atomic."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import partial

import numpy as np
from numpy.typing import DTypeLike
from osgeo import gdal, gdal_array

from ..errors import OutputError
from ..staging import unwritable
from ..version import VERSION
from ..window import Window
from .gdal_errors import guarded, small_cache
from .grid import Grid

BLOCK = 256
LARGE_PIXELS = 4096 * 4096  # above this, a raster is a BigTIFF with overviews
UNFIT_DRIVERS = ("JPEG", "WEBP", "JP2OpenJPEG", "VRT", "GIF")  # they alter the values, or hold none


def driver_for(path: str, capability: str) -> gdal.Driver | None:
    """The driver that writes files with this extension."""
    extension = os.path.splitext(path)[1][1:].lower()
    for driver in map(gdal.GetDriver, range(gdal.GetDriverCount())):
        about = driver.GetMetadataItem
        writes = about(gdal.DCAP_CREATE) or about(gdal.DCAP_CREATECOPY)
        if writes and about(capability) and extension in (about(gdal.DMD_EXTENSIONS) or "").split():
            return driver
    return None


def raster_driver(path: str, dtype: DTypeLike) -> gdal.Driver:
    """Call it early, to refuse a format before the work is done."""
    if os.path.splitext(path)[1].lower() in ("", ".tif", ".tiff"):
        return gdal.GetDriverByName("GTiff")
    driver = driver_for(path, gdal.DCAP_RASTER)
    kind = gdal.GetDataTypeName(_gdal_type(dtype))
    fit = driver is not None and driver.ShortName not in UNFIT_DRIVERS
    if driver is None or not fit or kind not in (driver.GetMetadataItem(gdal.DMD_CREATIONDATATYPES) or kind).split():
        raise OutputError(f"The format of '{os.path.basename(path)}' cannot hold this raster: end its name in .tif.")
    return driver


def writing(path: str) -> AbstractContextManager[None]:
    return guarded(partial(unwritable, os.path.basename(path)))


class RasterWriter:
    """A tiled, compressed GeoTIFF, or the format that the extension names. Use it as a context, on one thread."""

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
        self._path, self._dtype = path, np.dtype(dtype)
        self._driver = raster_driver(path, dtype)
        self._tiff = path if self._driver.ShortName == "GTiff" else path + ".tif"
        self._large = grid.bounds.size > LARGE_PIXELS
        self._classes = self._dtype == np.uint8 and bands == 1
        options = ["TILED=YES", "COMPRESS=DEFLATE", "ZLEVEL=1", "NUM_THREADS=ALL_CPUS", "PHOTOMETRIC=MINISBLACK"]
        options += [f"BIGTIFF={'YES' if self._large else 'IF_SAFER'}"]
        with writing(path):
            tiff = gdal.GetDriverByName("GTiff")
            self._dataset = tiff.Create(self._tiff, grid.columns, grid.rows, bands, _gdal_type(dtype), options)
            if not grid.is_pixel_space:
                self._dataset.SetGeoTransform(grid.geotransform)
                self._dataset.SetProjection(grid.crs)
            self._dataset.SetMetadata({"CHANGESCOPE_VERSION": VERSION, **(metadata or {})})
            for index, tag in zip(rgb_bands, (gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand)):
                self._dataset.GetRasterBand(index + 1).SetColorInterpretation(tag)
            for number in range(1, bands + 1) if nodata is not None else ():
                self._dataset.GetRasterBand(number).SetNoDataValue(nodata)
        self._context = ExitStack()

    def __enter__(self) -> RasterWriter:
        if self._large:
            self._context.enter_context(small_cache())
        return self

    def describe(self, metadata: Mapping[str, str]) -> None:
        """Add metadata that was not known at the start."""
        for key, value in metadata.items():
            self._dataset.SetMetadataItem(key, value)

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
                with suppress(OutputError), writing(self._path):
                    dataset, self._dataset = self._dataset, None
                    if hasattr(dataset, "Close"):  # in newer GDAL, a band in the traceback would keep the file open
                        dataset.Close()
                    del dataset

    def _finish(self) -> None:
        with writing(self._path):
            self._dataset.FlushCache()
            if self._driver.ShortName != "GTiff":
                self._driver.CreateCopy(self._path, self._dataset).FlushCache()
            elif self._large:
                side = max(self._dataset.RasterXSize, self._dataset.RasterYSize)
                # The half-size level would cost more than all the others, and saves little in drawing.
                levels = [4 << level for level in range(32) if side >> level > 2 * BLOCK]
                self._dataset.BuildOverviews("NEAREST" if self._classes else "AVERAGE", levels)
            self._dataset = None
            if self._tiff != self._path:
                gdal.GetDriverByName("GTiff").Delete(self._tiff)


def _gdal_type(dtype: DTypeLike) -> int:
    return int(gdal_array.NumericTypeCodeToGDALTypeCode(np.dtype(dtype).type))
