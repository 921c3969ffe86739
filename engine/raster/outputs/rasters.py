"""A raster output. It replaces a whole file, so it refuses one that holds anything else."""

from __future__ import annotations

import os
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike
from osgeo import gdal

from ...errors import OutputError
from ...staging.failures import overwrites_input
from ...staging.host import Place
from ..writers import close, gdal_type
from .converted import ConvertedOutput
from .datasets import holds_others, inspecting, layer_names, opened
from .formats import RASTER_FORMATS, Format, format_of


class RasterOutput(ConvertedOutput):
    def __init__(self, path: str | os.PathLike[str], dtype: DTypeLike, bands: int) -> None:
        name = os.path.basename(path)
        found = format_of(name, RASTER_FORMATS) if os.path.splitext(name)[1] else RASTER_FORMATS["tif"]
        if found is None or not _holds(found, dtype, bands):
            raise OutputError(f"The format of '{name}' cannot hold this raster: end its name in .tif.")
        super().__init__(path, found)
        if found.driver != "GTiff":
            self.staged_name += ".tif"

    def check(self, is_input: bool) -> Place:
        if is_input:
            raise overwrites_input(self.target.name)
        if self.is_occupied() and self._holds_others():
            raise holds_others(self.target)
        return Place(self.target)

    def _holds_others(self) -> bool:
        unreadable = nullcontext() if self.format.container else suppress(OutputError)
        with unreadable, inspecting(self.target), opened(self.target, gdal.OF_RASTER | gdal.OF_VECTOR) as dataset:
            names = layer_names(dataset)
            if self.format.driver == "GPKG" and names != [self.target.stem]:
                return bool(names)
            return len(names) > 1 or (bool(names) and not dataset.RasterCount)
        return False

    def convert(self, source: Path, destination: Path) -> None:
        with opened(source, gdal.OF_RASTER) as original:
            driver = gdal.GetDriverByName(self.format.driver)
            close(driver.CreateCopy(str(destination), original, options=list(self.format.options)))
            with opened(destination, gdal.OF_RASTER) as copy:
                if not _same(original, copy):
                    raise RuntimeError("the format alters its values or its position")


def _holds(file_format: Format, dtype: DTypeLike, bands: int) -> bool:
    kind = gdal.GetDataTypeName(gdal_type(dtype))
    declared = gdal.GetDriverByName(file_format.driver).GetMetadataItem(gdal.DMD_CREATIONDATATYPES) or kind
    return kind in (file_format.data_types or declared.split()) and bands in (file_format.band_counts or [bands])


def _same(original: gdal.Dataset, copy: gdal.Dataset) -> bool:
    def sums(dataset: gdal.Dataset) -> list[int]:
        return [dataset.GetRasterBand(number).Checksum() for number in range(1, dataset.RasterCount + 1)]

    transform = original.GetGeoTransform(can_return_null=True)
    placed = transform is None or np.allclose(copy.GetGeoTransform(), transform, 1e-9, abs(transform[1]) * 1e-3)
    has_crs = bool(copy.GetProjection()) or not original.GetProjection()
    return bool(placed) and has_crs and sums(copy) == sums(original)
