"""What a run writes, and what it returns."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import Union

import numpy as np

from ..errors import InputError
from ..raster.vectors import keep_other_layers, vector_driver
from ..raster.writers import raster_driver
from ..staging import Staging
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


def staged_raster(staging: Staging, path: PathLike | None, dtype: type[np.generic]) -> str | None:
    """Where to write a raster output for now, or None if it is skipped. An unfit format is refused at once."""
    if not path:
        return None
    raster_driver(os.fspath(path), dtype)
    return staging.path(path)


def staged_vector(staging: Staging, path: PathLike | None) -> str | None:
    """Where to write a vector output for now, or None if it is skipped. A GeoPackage keeps its other layers."""
    if not path:
        return None
    vector_driver(os.fspath(path))
    staged = staging.path(path)
    keep_other_layers(os.fspath(path), staged)
    return staged


def check_min_area(min_area: float | None) -> None:
    if min_area is not None and not 0 <= min_area < math.inf:
        raise InputError(f"The smallest region area cannot be {min_area}: give 0 or more square metres.")


def summary(regions: Regions, has_crs: bool) -> str:
    if not len(regions):
        return f"No change: no region scores above {regions.threshold:.4g}."
    return (
        f"{len(regions):,} region{'s' if len(regions) > 1 else ''} above a score of {regions.threshold:.4g}: "
        f"{regions.area:,.0f} {'m²' if has_crs else 'pixels'}, {regions.percent:.2f} % of the compared ground."
    )
