"""Infers the order and the scale of optical bands. `pixels` are valid ones: (bands, count)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .description import UNKNOWN, Band, Unit
from .sensors import OLI, PLANETSCOPE, SENTINEL_2, TM

# The usual orders of unnamed bands. Of those with as many, the first is the likeliest.
LAYOUTS = (
    "blue green red nir",
    "blue green red nir swir2",
    "blue green red rededge nir",
    "blue green red nir swir1 swir2",
    "coastal blue green red nir swir1 swir2",
    "blue green red nir swir1 thermal swir2",
    "coastal blue unknown green yellow red rededge nir",
    "coastal blue green yellow red rededge nir nir",
    "blue green red rededge rededge rededge nir nir swir1 swir2",
    "coastal blue green red rededge rededge rededge nir nir vapour swir1 swir2",
    "coastal blue green red rededge rededge rededge nir nir vapour cirrus swir1 swir2",
)
VISIBLE_CORRELATION = 0.6  # blue, green and red rise and fall together over any ground
SENTINEL_OFFSET = 1000
LANDSAT_SURFACE, LANDSAT_TOP = (2.75e-5, -0.2), (2e-5, -0.1)


@dataclass(frozen=True)
class Scaling:
    unit: Unit
    scale: float = 1.0
    offset: float = 0.0
    declared: bool = False


def likely_roles(pixels: np.ndarray, colours: Sequence[int]) -> list[str]:
    """Of unnamed bands. `colours` are the indices of those tagged red, green and blue, if any."""
    count = len(pixels)
    roles = [UNKNOWN] * count
    layouts = [layout.split() for layout in LAYOUTS if len(layout.split()) == count]
    if count != 3 and not colours and not layouts:
        return roles
    with np.errstate(all="ignore"):
        correlation = np.nan_to_num(np.corrcoef(pixels[:13]), nan=1)
    if count == 3 or colours:
        first, second, third = order = colours or (0, 1, 2)
        infrared = count == 3 and correlation[second, third] > 0.85 and correlation[first, [second, third]].max() < 0.4
        for index, role in zip(order, ("nir", "red", "green") if infrared else ("red", "green", "blue")):
            roles[index] = role
        return [role if role != UNKNOWN or count > 4 else "nir" for role in roles]

    def fit(layout: list[str]) -> float:
        """Plants part the red from the near infrared more than any other two bands."""
        blue, green, red, nir = (layout.index(role) for role in ("blue", "green", "red", "nir"))
        visible = min(correlation[blue, green], correlation[green, red])
        if visible < VISIBLE_CORRELATION:
            return -np.inf
        return float(visible - correlation[red, nir] + 0.1 * (layout is layouts[0]))

    best = max(layouts, key=fit)
    return best if np.isfinite(fit(best)) else roles


def likely_scaling(pixels: np.ndarray, bands: Sequence[Band], sensor: str | None, has_offset: bool | None) -> Scaling:
    """`has_offset` is whether Sentinel-2's 1000 was added, where the product's baseline says."""
    floors, middles, tops = np.quantile(pixels, (0.002, 0.5, 0.998), axis=1)
    floor, middle, top = float(floors.min()), float(np.median(middles)), float(tops.max())
    named = sensor is not None or any(band.role_declared and band.name for band in bands)
    known = named or any(band.role != UNKNOWN for band in bands)
    if floor > -0.3 and middle < 1.2 and top < 3 and (pixels % 1).any():
        picture = not named and len(bands) == 3 and middle > 0.3
        return Scaling(Unit.DISPLAY if picture else Unit.REFLECTANCE if known else Unit.UNKNOWN)
    if floor >= -20 and top <= 300:
        return Scaling(Unit.DISPLAY, 1 / 255)
    if not known or floor < -2500:
        return Scaling(Unit.UNKNOWN)
    if sensor in (OLI, TM) and middle > 6000 and floor > 3000 and any(b.name.lower().startswith("sr") for b in bands):
        return Scaling(Unit.REFLECTANCE, *LANDSAT_SURFACE, declared=True)
    if (
        sensor not in (SENTINEL_2, PLANETSCOPE)
        and 4800 < floor < 11000
        and middle < 30000
        and (named or len(bands) > 3)
    ):
        surface = floor > 6500 or any(band.name.lower().startswith("sr") for band in bands)
        return Scaling(Unit.REFLECTANCE, *(LANDSAT_SURFACE if surface else LANDSAT_TOP))
    if middle > 12000 or (not named and (top < 2048 or (len(bands) == 3 and middle > 2500))):
        return Scaling(Unit.DISPLAY, 1 / 65535) if top > 40000 else Scaling(Unit.UNKNOWN)
    if has_offset:  # some services take it off again
        offset = bool(np.quantile(pixels, 0.05, axis=1).min() > 0.8 * SENTINEL_OFFSET)
    else:
        offset = has_offset is None and sensor in (SENTINEL_2, None) and _has_offset(floors, bands)
    return Scaling(Unit.REFLECTANCE, 1e-4, -1e-4 * SENTINEL_OFFSET * offset, declared=has_offset == offset)


def _has_offset(floors: np.ndarray, bands: Sequence[Band]) -> bool:
    """Water, shade or plants are nearly black in some band, and there lie just above the offset."""
    blue = [floor for floor, band in zip(floors, bands) if band.role == "blue"]
    beyond = [floor for floor, band in zip(floors, bands) if band.role not in ("coastal", "blue", "green")]
    # A desert has nothing dark either, but its red is far above its blue.
    return (
        bool(beyond) and floors.min() > 0.93 * SENTINEL_OFFSET and min(beyond) < min([1500, *np.multiply(blue, 1.25)])
    )
