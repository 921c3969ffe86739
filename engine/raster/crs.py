"""Coordinate reference systems, held as WKT. An empty string means none."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from osgeo import osr

from ..errors import InputError
from .gdal_errors import guarded, quiet


def reference(crs: str) -> osr.SpatialReference:
    """From WKT or a code such as EPSG:32633, with x as easting or longitude."""
    parsed = osr.SpatialReference()
    with guarded(lambda cause: InputError(f"The CRS '{crs[:60]}' is not understood ({cause}): assign a known one.")):
        if parsed.SetFromUserInput(crs):
            raise RuntimeError("unknown definition")
    parsed.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return parsed


def wkt(parsed: osr.SpatialReference | None) -> str:
    """Empty also for the placeholders that GeoPackage and GeoTIFF store in place of no CRS."""
    if parsed is None or (parsed.GetName() or "").lower().startswith("undefined"):
        return ""
    if parsed.IsLocal() and (parsed.GetName() or "").lower() in ("", "unnamed", "unknown"):
        return ""
    return str(parsed.ExportToWkt(["FORMAT=WKT2_2018"]))


@lru_cache(maxsize=64)
def same(first: str, second: str) -> bool:
    """Whether coordinates carry over as they are, as they must when either side has no CRS."""
    return not first or not second or first == second or bool(reference(first).IsSame(reference(second)))


@lru_cache(maxsize=64)
def is_geographic(crs: str) -> bool:
    return bool(crs) and bool(reference(crs).IsGeographic())


def transformation(source: str, target: str) -> osr.CoordinateTransformation:
    made = None
    with quiet():
        made = osr.CreateCoordinateTransformation(reference(source), reference(target))
    if made is None:
        names = " and ".join(f"'{reference(crs).GetName()}'" for crs in (source, target))
        raise InputError(f"No transformation links the CRSs {names}: assign the right CRS to each layer.")
    return made


def reproject(x: np.ndarray, y: np.ndarray, source: str, target: str) -> tuple[np.ndarray, np.ndarray]:
    """Points that have no place in `target` become NaN."""
    if same(source, target):
        return x, y
    convert = transformation(source, target)
    known = np.isfinite(x) & np.isfinite(y)
    points, converted = np.column_stack([x[known], y[known]]).tolist(), None
    with quiet():
        converted = convert.TransformPoints(points)
    if converted is None:  # where GDAL raises, one point off the map fails them all
        converted = [(np.nan,) * 3] * len(points)
        for index, point in enumerate(points):
            with quiet():
                converted[index] = convert.TransformPoint(*point)
    moved = np.full((2, *x.shape), np.nan)
    moved[:, known] = np.array(converted).reshape(-1, 3)[:, :2].T
    moved[:, ~np.isfinite(moved).all(0)] = np.nan
    return moved[0], moved[1]


def geocentric(x: np.ndarray, y: np.ndarray, crs: str) -> np.ndarray:
    """Points on the CRS's ellipsoid, in metres from its centre: (..., 3). A local CRS is taken as flat."""
    parsed = reference(crs)
    if parsed.IsLocal():
        return np.stack([x, y, np.zeros_like(x)], -1) * parsed.GetLinearUnits()
    geographic = parsed.CloneGeogCS()
    longitude, latitude = (angle * geographic.GetAngularUnits() for angle in reproject(x, y, crs, wkt(geographic)))
    major, axis_ratio_squared = parsed.GetSemiMajor(), (parsed.GetSemiMinor() / parsed.GetSemiMajor()) ** 2
    normal = major / np.sqrt(1 - (1 - axis_ratio_squared) * np.sin(latitude) ** 2)
    ring = normal * np.cos(latitude)
    return np.stack(
        [ring * np.cos(longitude), ring * np.sin(longitude), normal * axis_ratio_squared * np.sin(latitude)], -1
    )
