"""What the band numbers of each sensor mean, and how its products are named."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .description import UNKNOWN

SENTINEL_1, SENTINEL_2, PLANETSCOPE = "Sentinel-1", "Sentinel-2", "PlanetScope"
OLI, TM, MSS_EARLY, MSS_LATE = "Landsat 8 or 9", "Landsat 4 to 7", "Landsat 1 to 3", "Landsat 4 or 5 MSS"


def _numbered(roles: str, first: int = 1) -> dict[str, str]:
    return {str(number): role for number, role in enumerate(roles.split(), first)}


BAND_ROLES = {
    SENTINEL_2: {
        **_numbered("coastal blue green red rededge rededge rededge nir vapour cirrus swir1 swir2"),
        "8a": "nir",
    },
    OLI: _numbered("coastal blue green red nir swir1 swir2 pan cirrus thermal thermal"),
    TM: _numbered("blue green red nir swir1 thermal swir2 pan"),
    MSS_EARLY: _numbered("green red rededge nir", 4),
    MSS_LATE: _numbered("green red rededge nir"),
}
# The first that matches wins: an HLS product names the Sentinel-2 or Landsat scene that it was made from.
_SIGNS = (
    (OLI, r"hls\.?l30|l[cot]0[89]_|l[co][89]\d{13}|landsat[ _-]?0?[89]|oli_tirs"),
    (MSS_EARLY, r"lm0[123]_"),
    (MSS_LATE, r"lm0[45]_"),
    (TM, r"l[te]0[457]_|l[te][457]\d{13}|landsat[ _-]?0?[457]"),
    (SENTINEL_1, r"s1[a-d][_-]|sentinel[ _-]?1"),
    (SENTINEL_2, r"hls\.?s30|s2[a-d]?_|sentinel[ _-]?2|t\d\d[a-z]{3}_\d{8}t|mtd_msil"),
    (PLANETSCOPE, r"analyticms|planetscope|psscene"),
)
# Nanometres: where each role ends. Between them lie bands that the air absorbs.
_SPECTRUM = (
    *((400, UNKNOWN), (450, "coastal"), (515, "blue"), (590, "green"), (625, "yellow"), (690, "red")),
    *((790, "rededge"), (910, "nir"), (970, "vapour"), (1350, UNKNOWN), (1400, "cirrus"), (1500, UNKNOWN)),
    *((1780, "swir1"), (2030, UNKNOWN), (2380, "swir2"), (7500, UNKNOWN), (15000, "thermal")),
)
CENTRES = {"blue": 485, "green": 560, "red": 660, "rededge": 715, "nir": 845, "swir1": 1610, "swir2": 2200}


def sensor_named_in(*texts: str) -> str | None:
    """By the first of the file names or metadata values that names one."""
    for text in texts:
        for sensor, sign in _SIGNS:
            if re.search(f"(?<![a-z0-9])(?:{sign})", text.lower()):
                return sensor
    return None


def band_number(name: str) -> str | None:
    """ "4" for B4, B04 or SR_B4, and "8a" for B8A."""
    found = re.search(r"(?<![a-z0-9])b0?(8a|[1-9]\d?)(?![a-z0-9])", name.lower())
    return found[1] if found else None


def sensor_of_names(names: Sequence[str]) -> tuple[str | None, bool]:
    """The sensor that band names such as B4 most likely belong to, and whether they leave no doubt."""
    numbers = [number for number in map(band_number, names) if number]
    text, present = " ".join(names).lower(), set(numbers)
    if not numbers:
        return None, False
    if re.search(r"\bs[rt]_b\d|qa_pixel", text):
        if re.search(r"\bsr_b6|\bst_b10", text):
            return OLI, True
        if "st_b6" in text or {"5", "7"} <= present:
            return TM, True
        return TM if "1" in present else OLI, False
    if numbers == [str(number) for number in range(1, len(numbers) + 1)]:
        return None, False  # many programs number any bands so
    if present & {"8a", "12"} or re.search(r"\bscl\b|\bqa60\b", text):
        return SENTINEL_2, True
    if "8" in present:
        return SENTINEL_2, not present & {"5", "6", "7"}
    if {"1", "5", "7"} <= present and "6" not in present:
        return TM, True
    padded = re.search(r"\bb0\d", text) and "10" not in present
    return SENTINEL_2 if padded or not present & {"5", "6", "7", "10"} else OLI, False


def role_at(wavelength: float) -> str:
    """Of a band centred on `wavelength` nanometres."""
    return next((role for end, role in _SPECTRUM if wavelength < end), UNKNOWN)
