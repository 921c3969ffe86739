"""What a run writes, and what it returns."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import Union

import numpy as np

from ..errors import InputError, OutputError
from ..kinds import OTHER
from ..raster.masks import LAYER_MARK
from ..raster.outputs.formats import VECTOR_FORMATS, format_of
from ..raster.outputs.geopackage import GeoPackageOutput
from ..raster.outputs.layers import LayerOutput
from ..raster.outputs.rasters import RasterOutput
from ..staging import Staging
from ..wording import area, counted, number
from .regions import Regions

PathLike = Union[str, "os.PathLike[str]"]


@dataclass(frozen=True)
class Result:
    """A run's totals. Areas are square metres on the ellipsoid, or pixels without a CRS."""

    region_count: int
    changed_area: float
    changed_percent: float  # of the ground that could be compared
    threshold: float

    @classmethod
    def of(cls, regions: Regions) -> Result:
        return cls(len(regions), regions.area, regions.percent, regions.threshold)


def staged_raster(staging: Staging, path: PathLike | None, dtype: type[np.generic], bands: int = 1) -> str | None:
    """Where `RasterWriter` writes an output for now, or None if it is skipped. An unfit format is refused at once."""
    return staging.path(RasterOutput(path, dtype, bands)) if path else None


def staged_vector(staging: Staging, path: PathLike | None, *, georeferenced: bool = True) -> str | None:
    """Where `VectorWriter` writes an output for now, or None if it is skipped. `path|layername=name` names a layer."""
    if not path:
        return None
    file, _, layer = os.fspath(path).partition(LAYER_MARK)
    name, file_format = os.path.basename(file), format_of(file, VECTOR_FORMATS)
    if file_format is None:
        raise OutputError(f"The format of '{name}' cannot hold these shapes and fields: end its name in .gpkg.")
    if file_format.degrees_only and not georeferenced:
        raise OutputError(f"The format of '{name}' needs a CRS, and the images have none: end its name in .gpkg.")
    is_geopackage = file_format.driver == "GPKG"
    output = GeoPackageOutput(file, layer.partition("|")[0]) if is_geopackage else LayerOutput(file, file_format)
    output.given = os.fspath(path)
    return staging.path(output)


def check_min_area(min_area: float | None) -> None:
    if min_area is not None and not 0 <= min_area < math.inf:
        raise InputError(f"The smallest region area cannot be {min_area}: give 0 or more square metres.")


def summary(regions: Regions, has_crs: bool) -> str:
    threshold = number(regions.threshold, 4)
    if not len(regions):
        return f"No change: no region scores above {threshold}."
    total = (
        f"{counted(len(regions), 'region')} above a score of {threshold}: "
        f"{area(regions.area, has_crs)}, {regions.percent:.2f} % of the compared ground."
    )
    kinds = regions.by_kind()
    if [kind for kind, _, _ in kinds] == [OTHER]:
        return total
    by_kind = "; ".join(f"{kind} {count:,} ({area(size, has_crs)})" for kind, count, size in kinds)
    return f"{total} By kind: {by_kind}."
