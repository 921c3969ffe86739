"""What a report says of one region."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .. import wording
from ..errors import InputError
from ..raster import crs as systems
from ..raster.grid import Grid

SIZES = {
    "height_m": ("Height change", " m"),
    "volume_m3": ("Volume", " m³"),
    "dnbr": ("Burn severity (dNBR)", ""),
    "dndvi": ("Change of NDVI", ""),
}
WORDS = {"from_class": "From", "to_class": "To", "brightness": "Brightness", "structure": "Structure"}


def region_facts(fields: Mapping[str, Any], point: tuple[float, float], grid: Grid) -> Iterator[tuple[str, str]]:
    """`fields` are named as in a regions layer, and may be null or absent. `point` is (x, y) on the map."""
    yield "Area", wording.area(fields["area_m2"], bool(grid.crs))
    score = "Score" if fields.get("log10_nfa") is None else "Score (−log₁₀ NFA)"
    for name, (label, unit) in {**SIZES, "score": (score, "")}.items():
        if isinstance(value := fields.get(name), (int, float)) and math.isfinite(value):
            yield label, wording.number(value) + unit
    for name, label in WORDS.items():
        if fields.get(name) not in (None, ""):
            yield label, str(fields[name])
    x, y = np.array(point)[:, None]
    if grid.is_pixel_space:
        yield "Column, row", ", ".join(f"{pixel[0]:.0f}" for pixel in grid.to_pixel(x, y))
        return
    digits = max(0, math.ceil(-math.log10(grid.width)))
    yield "X, Y", f"{x[0]:.{digits}f}, {y[0]:.{digits}f}"
    longitude, latitude = in_degrees(x, y, grid.crs)
    if np.isfinite(latitude[0]):
        yield "Lat, lon", f"{latitude[0]:.6f}, {longitude[0]:.6f}"


def in_degrees(x: np.ndarray, y: np.ndarray, crs: str) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude in WGS 84. NaN without a CRS, or with a local one or another planet's."""
    if crs and len(x):
        with suppress(InputError):
            return systems.reproject(x, y, crs, "EPSG:4326")
    return np.full(len(x), np.nan), np.full(len(x), np.nan)
