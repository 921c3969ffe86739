"""What the dates of a run tell about each other, and which of their bands are compared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .description import OPTICAL, RADAR, UNKNOWN, Band, Description, Unit
from .radar import STRONG_SPECKLE

TEXTURED_PIXELS = 3.0  # metres: in finer grey photographs, treetops can pass for weak speckle
SHARED_DETAIL = 0.55  # above this correlation, fine detail is the ground's texture and not speckle
OFFSET, OFFSET_TOLERANCE = 0.1, 0.035  # Sentinel-2's, in reflectance


def keeps_speckle(own: Description, other: Description, shared_detail: float, pixel_size: float | None) -> bool:
    """Whether a date that has only its speckle to show for it is radar."""
    if other.kind == "radar" and other.bands[0].role_declared:
        return True
    strong = own.speckle > STRONG_SPECKLE
    if other.kind == "radar":
        strong = own.speckle * other.speckle > STRONG_SPECKLE**2 or not pixel_size or pixel_size >= TEXTURED_PIXELS
    return strong and shared_detail < SHARED_DETAIL


def without_radar(description: Description) -> Description:
    def plain(band: Band) -> Band:
        eight_bit = not band.calibrated and band.scale != 1
        return Band(unit=Unit.DISPLAY, scale=1 / 255, name=band.name) if eight_bit else Band(name=band.name)

    bands = tuple(plain(band) if band.role in RADAR else band for band in description.bands)
    return replace(description, bands=bands, speckle=0.0)


def with_one_stretch(own: Description, other: Description) -> Description:
    """Two 8-bit radar images are one product, so they are both amplitude or both decibels."""

    def guessed(band: Band) -> bool:
        return band.role in RADAR and not band.unit_declared and not band.calibrated and band.scale != 1

    if not all(map(guessed, (*own.bands, *other.bands))):
        return own
    model = other.bands[0]
    bands = tuple(replace(band, unit=model.unit, scale=model.scale, offset=model.offset) for band in own.bands)
    return replace(own, bands=bands)


def with_one_layout(own: Description, other: Description) -> Description:
    """Multispectral dates with as many bands have them in one order, which a burn or a flood can disguise on one."""
    alike = len(own.bands) == len(other.bands) > 3 and own.kind == other.kind == "optical"
    if not alike or any(band.role_declared for band in own.bands) or own.true_colour != other.true_colour:
        return own
    pairs = zip(own.bands, other.bands)
    bands = (
        replace(band, role=model.role) if {band.role, model.role} <= set(OPTICAL) else band for band, model in pairs
    )
    return replace(own, bands=tuple(bands))


def with_offset_found(own: Description, excess: np.ndarray) -> Description:
    """Takes Sentinel-2's offset off a date that lies that far above the other in every band.

    excess: the median difference in reflectance, of each role that they share.
    """
    light = [band for band in own.bands if band.unit is Unit.REFLECTANCE]
    open_to_it = all(not band.unit_declared and (band.scale, band.offset) == (1e-4, 0) for band in light)
    if not open_to_it or len(excess) < 3 or np.abs(excess - OFFSET).max() > OFFSET_TOLERANCE:
        return own
    return replace(own, bands=tuple(replace(band, offset=-OFFSET) if band in light else band for band in own.bands))


def compared_bands(dates: Sequence[Description]) -> list[list[int]]:
    """The indices of each date's bands that are compared. Bands that the dates share come in one order."""
    kept = [[i for i, band in enumerate(date.bands) if band.is_measurement] for date in dates]
    kept = [indices or list(range(len(date.bands))) for indices, date in zip(kept, dates)]
    guessed = any(not date.bands[i].role_declared for indices, date in zip(kept, dates) for i in indices)
    if guessed and len({len(date.bands) for date in dates}) == 1:
        # As many bands, and no word that they differ: a guess must not part them.
        return [common] * len(dates) if (common := sorted(set.intersection(*map(set, kept)))) else kept
    keyed = [_keyed(date, indices) for date, indices in zip(dates, kept)]
    shared = [key for key in keyed[-1] if all(key in keys for keys in keyed)]
    if not shared or len(shared) < min(2, *map(len, kept)) or any(len(indices) > 32 for indices in kept):
        return kept
    if guessed and len(shared) < 3 and any(key[0] in OPTICAL for key in shared):
        return kept
    return [[keys[key] for key in shared] for keys in keyed]


def _keyed(date: Description, indices: list[int]) -> dict[tuple[str, int], int]:
    """Each band under its role, or else its name, and its place among the bands with that role."""
    keyed: dict[tuple[str, int], int] = {}
    for index in indices:
        band = date.bands[index]
        if name := band.name.lower() if band.role == UNKNOWN else band.role:
            keyed[name, sum(key[0] == name for key in keyed)] = index
    return keyed
