"""What a raster says of itself without a pixel being read, and a view of it in another place."""

from __future__ import annotations

import os
from collections.abc import Sequence

from osgeo import gdal

from ..bands import Description
from ..bands.dates import acquisition_date
from .gdal_errors import quiet
from .source import Source, open_dataset
from .writers import close, writing


def read_metadata(path: str) -> dict[str, str]:
    """Empty if the file cannot be opened."""
    with quiet():
        dataset = gdal.OpenEx(path, gdal.OF_RASTER)
        if dataset is not None:
            return {**(dataset.GetMetadata("IMAGERY") or {}), **(dataset.GetMetadata() or {})}
    return {}


def dating(path: str, name: str) -> Description:
    """A description that holds only the date: from the metadata, the file's name, or else the layer's `name`."""
    metadata = {key.lower(): value for key, value in read_metadata(path).items()}
    found = acquisition_date(metadata, os.path.splitext(os.path.basename(path))[0])
    return Description((), *(found if found[0] else acquisition_date({}, name)))


def write_placed(path: str, source: Source, geotransform: Sequence[float], crs: str) -> None:
    """A VRT of all the file's bands, with other georeferencing."""
    with writing(path):
        original = open_dataset(source.path, source.label, source.open_options)
        placed = gdal.Translate(path, original, options=["-of", "VRT", "-nogcp"])
        placed.SetMetadata({}, "RPC")
        placed.SetGeoTransform(list(geotransform))
        placed.SetProjection(crs)
        close(placed)
