"""Radar's units, and how to tell radar and its unit from the pixels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .description import Band, Unit
from .texture import Grain, Pieces, finite, is_median_filtered, steps

# Deviation over mean of the amplitude. Resampling and filtering leave radar as little as the first.
SPECKLE, STRONG_SPECKLE = 0.09, 0.18
LAND_DECIBELS = -35.0, -2.0  # where the median of a calibrated scene lies, open sea included
DISPLAY_DECIBELS = 25.0  # the usual range of an 8-bit stretch, which the file does not record
MIN_NOISE = 0.15  # decibels between neighbours: a sea floor at such depths is smoother
MAX_FILTERED_COHERENCE = 0.5


def amplitude(values: np.ndarray, band: Band) -> np.ndarray:
    """Linear amplitude: the root of the backscatter coefficient if the band is calibrated, else in proportion."""
    values = values * np.float32(band.scale) + np.float32(band.offset)
    if band.unit is Unit.DECIBELS:
        return np.exp(np.clip(values, -200, 200) * np.float32(np.log(10) / 20))
    values = np.maximum(values, 0)
    return np.sqrt(values) if band.unit is Unit.POWER else values


def with_radar_unit(band: Band, pieces: Pieces) -> Band:
    """The band with the unit and scale that its values have if they are radar. A declared unit is kept."""
    values = finite(pieces)
    low, middle, high = np.quantile(values, (0.02, 0.5, 0.98))
    whole = not (values % 1).any()
    if whole and values.min() >= 0 and values.max() <= 255:
        return _stretched(band, pieces)
    unit = band.unit
    if not band.unit_declared:
        # Noise removal leaves a little negative power. Decibels of raw counts are positive, and span little.
        in_decibels = middle < 0 or low < -0.5 * high or (not whole and low > 10 and high < min(100, 3 * low))
        unit = Unit.DECIBELS if in_decibels else Unit.AMPLITUDE if whole else _linear_unit(float(middle), pieces)
    if unit is Unit.DECIBELS:
        scale = next((step for step in (1, 0.1, 0.01) if max(abs(middle), high - low) * step < 70), 0.001)
        scale = scale if middle < 0 or whole else 1
        return replace(band, unit=unit, scale=scale, calibrated=bool(middle * scale < LAND_DECIBELS[1]))
    return replace(band, unit=unit, calibrated=bool(middle < 2))


def speckle(band: Band, pieces: Pieces) -> float:
    """See `Description.speckle`."""
    grain = Grain.of([amplitude(piece, band) for piece in pieces])
    return grain.variation if grain.is_speckle else 0.0


def looks_like_radar(band: Band, pieces: Pieces) -> tuple[bool, bool]:
    """Of a band from `with_radar_unit`: whether it may be radar, and whether that holds whatever the other date is."""
    values = finite(pieces)
    if band.unit is Unit.DECIBELS and band.calibrated:
        low, middle, high = np.quantile(values, (0.02, 0.5, 0.98)) * band.scale
        noise = np.median(steps(pieces)) * band.scale
        sure = bool(LAND_DECIBELS[0] < middle and low > -70 and high < 20 and noise > MIN_NOISE)
        return sure, sure
    if band.unit is Unit.DECIBELS and values.max() > 255:
        return False, False
    eight_bit = values.max() <= 255 and not (values % 1).any()
    grain = Grain.of(pieces if eight_bit else [amplitude(piece, band) for piece in pieces])
    if eight_bit and grain.coherence < MAX_FILTERED_COHERENCE and is_median_filtered(pieces):
        return True, True
    return grain.is_speckle and grain.variation > SPECKLE, False


def _stretched(band: Band, pieces: Pieces) -> Band:
    """In amplitude speckle grows with brightness. In decibels it does not, and is slight beside the brightness."""
    grain = Grain.of(pieces)
    in_decibels = grain.variation < SPECKLE
    if grain.growth is not None:
        in_decibels = grain.growth < (0.8 if in_decibels else 0.1)
    if band.unit_declared:
        in_decibels = band.unit is Unit.DECIBELS
    if in_decibels:
        return replace(band, unit=Unit.DECIBELS, scale=DISPLAY_DECIBELS / 255, offset=-DISPLAY_DECIBELS)
    return replace(band, unit=band.unit if band.unit_declared else Unit.AMPLITUDE, scale=1 / 255)


def _linear_unit(median: float, pieces: Pieces) -> Unit:
    """Calibrated products are mostly power. Land has a power near 0.1, and so an amplitude near 0.3."""
    if median >= 2:
        return Unit.POWER if median > 5000 else Unit.AMPLITUDE
    return Unit.AMPLITUDE if median > 0.22 and Grain.of(pieces).variation < 0.3 else Unit.POWER
