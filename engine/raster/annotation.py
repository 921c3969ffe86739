"""Records in a written raster what its bands are, so that it is understood when it is opened again."""

from __future__ import annotations

import os
from collections.abc import Sequence

from osgeo import gdal

from ..bands import UNKNOWN, Description, Unit
from .gdal_errors import quiet


def annotate(
    path: str,
    description: Description | None = None,
    *,
    class_names: Sequence[tuple[int, str]] = (),
    class_colours: Sequence[tuple[int, ...]] = (),
) -> None:
    """Only a GeoTIFF can hold this. What was merely inferred is not recorded, and is inferred again."""
    if os.path.splitext(path)[1].lower() not in (".tif", ".tiff"):
        return
    with quiet():
        dataset = gdal.OpenEx(path, gdal.OF_RASTER | gdal.OF_UPDATE)
        if dataset is None:
            return
        if description:
            _describe(dataset, description)
        first = dataset.GetRasterBand(1)
        if class_colours and first.DataType in (gdal.GDT_Byte, gdal.GDT_UInt16):
            table = gdal.ColorTable()
            for code, colour in enumerate(class_colours):
                table.SetColorEntry(code, tuple(colour))
            first.SetColorTable(table)
        for code, name in class_names:  # GDAL would put category names in a second file
            first.SetMetadataItem(f"CLASS_{code}", name)
        dataset.FlushCache()


def _describe(dataset: gdal.Dataset, description: Description) -> None:
    if description.date and not description.year_only:
        dataset.SetMetadataItem("ACQUISITION_DATE", description.date.isoformat())
    if description.sensor:
        dataset.SetMetadataItem("SENSOR", description.sensor)
    for number, band in enumerate(description.bands, 1):
        stored = dataset.GetRasterBand(number)
        stored.SetDescription(band.name or (band.role if band.role_declared and band.role != UNKNOWN else ""))
        if band.wavelength:
            stored.SetMetadataItem("WAVELENGTH", f"{band.wavelength:g}")
        if band.unit is Unit.HEIGHT and description.height_unit:
            stored.SetUnitType(description.height_unit)
        elif band.unit in (Unit.POWER, Unit.AMPLITUDE, Unit.DECIBELS) and band.unit_declared:
            stored.SetUnitType(band.unit.value)
        elif band.unit is Unit.REFLECTANCE and band.unit_declared and (band.scale, band.offset) != (1, 0):
            stored.SetScale(band.scale)
            stored.SetOffset(band.offset)
