"""Looking into the file that is at a destination.

Only GDAL opens it. QGIS may have it open too, and closing it by other means would drop the process's SQLite locks.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from osgeo import gdal, ogr

from ...errors import OutputError
from ...staging.failures import in_use
from ..gdal_errors import guarded, option, quiet
from ..writers import close

BUSY_MILLISECONDS = 1000  # `Staging` tries again
_BOOKKEEPING = re.compile(
    r"(gpkg|gpkgext|rtree|sqlite|idx|spatialite|geometry_columns|spatial_ref_sys|(views|virts)_geometry)(_.*)?"
    r"|layer_styles|ogr_empty_table|spatialindex|elementarygeometries|knn2?|data_licenses|sql_statements_log"
)


def inspecting(path: Path) -> AbstractContextManager[None]:
    def failure(cause: str) -> OutputError:
        if is_locked(cause):
            return in_use(path.name, "another program has locked it")
        return OutputError(f"'{path.name}' may hold layers, but cannot be opened ({cause}): choose another file name.")

    return guarded(failure)


def is_locked(cause: str) -> bool:
    return "is locked" in cause or "used by other process" in cause


def open_dataset(path: Path, flags: int, driver: str | None = None) -> gdal.Dataset:
    """Use it inside `guarded`."""
    with option("SQLITE_BUSY_TIMEOUT", str(BUSY_MILLISECONDS)):
        dataset = gdal.OpenEx(str(path), flags | gdal.OF_VERBOSE_ERROR, [driver] if driver else [])
    if dataset is None:
        raise RuntimeError("it is of another format")
    return dataset


@contextmanager
def opened(path: Path, flags: int, driver: str | None = None) -> Iterator[gdal.Dataset]:
    dataset = open_dataset(path, flags, driver)
    try:
        yield dataset
    finally:
        close(dataset)


def sql(dataset: gdal.Dataset, statement: str) -> list[str]:
    """The first column of the result, if there is one."""
    errors = gdal.GetErrorCounter()
    result = dataset.ExecuteSQL(statement)
    rows = [] if result is None else [row.GetFieldAsString(0) for row in result]
    if result is not None:
        dataset.ReleaseResultSet(result)
    if gdal.GetErrorCounter() != errors and gdal.GetLastErrorType() >= gdal.CE_Failure:
        raise RuntimeError(gdal.GetLastErrorMsg())
    return rows


def layer_names(dataset: gdal.Dataset) -> list[str]:
    """Of all that it holds: vector layers, rasters, and tables that GDAL does not list, such as saved projects."""
    if dataset.GetDriver().ShortName in ("GPKG", "SQLite"):
        tables = sql(dataset, "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')")
        return [name for name in tables if not _BOOKKEEPING.fullmatch(name.lower())]
    rasters = [name for name, _ in dataset.GetSubDatasets()] or ["raster"] * bool(dataset.RasterCount)
    return [dataset.GetLayer(index).GetName() for index in range(dataset.GetLayerCount())] + rasters


def holds_others(path: Path) -> OutputError:
    return OutputError(f"'{path.name}' holds other layers, which would be lost: choose another file name.")


def checksum(layer: ogr.Layer) -> str:
    """Of the fields, values and shapes, so that any edit changes it."""
    digest = hashlib.sha256(repr([field.GetName() for field in layer.schema]).encode())
    fields = range(len(layer.schema))
    layer.ResetReading()
    for feature in layer:
        shape = feature.GetGeometryRef()
        digest.update(ascii([feature.GetFieldAsString(index) for index in fields]).encode())
        digest.update(bytes(shape.ExportToIsoWkb(ogr.wkbNDR)) if shape is not None else b"")
    return digest.hexdigest()


def file_checksum(path: Path) -> str | None:
    """Of the first layer, or None if that cannot be read."""
    with quiet(), opened(path, gdal.OF_VECTOR) as dataset:
        return checksum(dataset.GetLayer(0)) if dataset.GetLayerCount() else None
    return None
