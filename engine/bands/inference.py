"""Completes a description from a sample of the pixels. What is declared is never overruled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from . import radar
from .description import OPTICAL, RADAR, UNKNOWN, Band, Description, Unit
from .names import with_role
from .optical import likely_roles, likely_scaling
from .texture import MIN_PIXELS, Pieces, finite, steps

MAX_CLASSES, MAX_PALETTE_CLASSES, MAX_FLAGS = 48, 200, 24
# A slope keeps its direction, so terrain differs about 5 times more over 16 pixels than over 2. Imagery does twice.
TERRAIN_GROWTH = 4.2
EARTH_HEIGHTS = -11_000, 9_000
FILL_VALUES = (0, -9999, -32768, -32767, -10000, 65535)  # often undeclared, and no clue to what a band is
SPECTRUM_PIXELS = 20_000


@dataclass(frozen=True)
class Clues:
    """What a file says besides its bands' names."""

    colours: tuple[int, ...] = ()  # indices of the bands that are tagged red, green and blue
    has_palette: bool = False
    is_scaled: bool = False  # it declares a scale or an offset
    has_offset: bool | None = None  # see `optical.likely_scaling`


def inferred(declared: Description, sample: Sequence[np.ndarray], clues: Clues) -> tuple[Description, bool]:
    """The whole description, and whether it rests on speckle that the other date may yet show to be texture.

    sample: pieces of the image, (bands, rows, columns), NaN where a band has no data.
    """
    bands = list(declared.bands)
    if len(bands) == 1 and bands[0].role == UNKNOWN and _is_class_map([piece[0] for piece in sample], clues):
        return replace(declared, bands=(with_role(bands[0], "class", declared=False),)), False
    planes = _without_fill(sample, [index for index, band in enumerate(bands) if band.is_measurement])
    values = [finite(pieces) for pieces in planes]
    bands = _with_extras_marked(bands, planes, values)
    live = [index for index, band in enumerate(bands) if band.is_measurement and values[index].size]
    doubtful = False
    if live and all(bands[index].role == UNKNOWN and not bands[index].wavelength for index in live):
        colours = tuple(live.index(i) for i in clues.colours) if set(clues.colours) <= set(live) else ()
        roles, doubtful = _roles([bands[index] for index in live], [planes[index] for index in live], colours)
        for index, role in zip(live, roles):
            bands[index] = with_role(bands[index], role, declared=False)

    speckle = 0.0
    for index in live:
        if bands[index].role in RADAR:
            bands[index] = radar.with_radar_unit(bands[index], planes[index])
            speckle = speckle or radar.speckle(bands[index], planes[index])
        elif bands[index].unit is Unit.INDEX:
            bands[index] = _with_index_scale(bands[index], values[index])
    light = [index for index in live if bands[index].role in OPTICAL or bands[index].wavelength]
    light = [i for i in light if bands[i].role != "thermal"] or [i for i in live if bands[i].role == UNKNOWN]
    # Water vapour darkens these two on any ground, so they say nothing of the scale.
    telling = [index for index in light if bands[index].role not in ("vapour", "cirrus", UNKNOWN)] or light
    if telling and (pixels := _spectra([planes[index] for index in telling])).size:
        found = likely_scaling(pixels, [bands[index] for index in telling], declared.sensor, clues.has_offset)
        known = found.unit is Unit.REFLECTANCE
        said = found.declared or (known and clues.is_scaled and found.scale == 1)
        for index in light:
            scaled = replace(bands[index], unit=found.unit, scale=found.scale, offset=found.offset)
            bands[index] = replace(scaled, unit_declared=said, calibrated=known)
    return replace(declared, bands=tuple(bands), speckle=speckle), doubtful


def _without_fill(sample: Sequence[np.ndarray], measured: list[int]) -> list[Pieces]:
    """Each band's pieces, less the pixels that hold a usual fill value in every band."""
    pieces = []
    for piece in sample:
        first = piece[measured[0]] if measured else piece[0]
        fill = np.isin(first, FILL_VALUES)
        if fill.any():
            fill &= ((piece[measured] == first) | np.isnan(piece[measured])).all(0)
        pieces.append(np.where(fill, np.float32(np.nan), piece) if fill.any() else piece)
    return [[piece[index] for piece in pieces] for index in range(len(sample[0]))]


def _spectra(planes: Sequence[Pieces]) -> np.ndarray:
    step = sum(piece.size for piece in planes[0]) // SPECTRUM_PIXELS | 1
    pixels = np.stack([np.concatenate([piece.ravel()[::step] for piece in pieces]) for pieces in planes])
    return pixels[:, np.isfinite(pixels).all(0)]


def _has_few_codes(pieces: Pieces, values: np.ndarray, most: int, least_ties: float) -> bool:
    if values.size < MIN_PIXELS or len(np.unique(values[:: values.size // 20_000 | 1])) > most or (values % 1).any():
        return False
    differences = steps(pieces)
    return bool(differences.size and (differences == 0).mean() > least_ties)


def _is_class_map(pieces: Pieces, clues: Clues) -> bool:
    values = finite(pieces)
    most, least_ties = (MAX_PALETTE_CLASSES, 0.6) if clues.has_palette else (MAX_CLASSES, 0.7)
    if not _has_few_codes(pieces, values, most, least_ties) or not np.ptp(values):
        return False
    # Flat terrain in whole metres has few values too, but passes through each on its way to the next.
    differences, codes = steps(pieces), np.unique(values)
    ordered = len(codes) > 5 and (differences[differences > 0] == np.diff(codes).min()).mean() > 0.9
    return clues.has_palette or not ordered


def _with_extras_marked(bands: list[Band], planes: list[Pieces], values: list[np.ndarray]) -> list[Band]:
    """Marks the bands beside the imagery that are empty, or are flags or angles without the name."""
    if len(bands) == 1:
        return bands
    varied = [len(np.unique(found[:: found.size // 2000 | 1])) > 2 * MAX_FLAGS for found in values]
    if not any(rich and band.is_measurement for rich, band in zip(varied, bands)):
        return bands
    marked = []
    for index, (band, pieces, found) in enumerate(zip(bands, planes, values)):
        extra = band.role == UNKNOWN and index >= (3 if len(bands) > 3 else 1)
        if band.is_measurement and (not found.size or not np.ptp(found)):
            band = replace(band, unit=Unit.EMPTY)
        elif extra and len(bands) != 3 and not varied[index] and _is_flags(pieces, found):
            band = with_role(band, "quality", declared=False)
        elif extra and index == len(bands) - 1 <= 2 and _is_incidence(pieces, found):
            band = with_role(band, "angle", declared=False)
        marked.append(band)
    return marked


def _is_flags(pieces: Pieces, values: np.ndarray) -> bool:
    return _has_few_codes(pieces, values, MAX_FLAGS, 0.8)


def _is_incidence(pieces: Pieces, values: np.ndarray) -> bool:
    differences = steps(pieces)
    return bool(values.min() > 10 and values.max() < 65 and differences.size and np.quantile(differences, 0.9) < 0.02)


def _roles(bands: list[Band], planes: list[Pieces], colours: tuple[int, ...]) -> tuple[list[str], bool]:
    """Of bands that are all unnamed, and whether they rest on speckle alone."""
    count, pixels = len(bands), _spectra(planes)
    if pixels.shape[1] < 2:
        return [UNKNOWN] * count, False
    grey = bool((pixels == pixels[0]).all())  # perhaps saved as colour
    if (count <= 2 or grey) and finite(planes[0]).size >= MIN_PIXELS and steps(planes[0]).size:
        if count == 1 and _is_terrain(planes[0]):
            return ["height"], False
        likely, sure = radar.looks_like_radar(radar.with_radar_unit(bands[0], planes[0]), planes[0])
        if count == 1 and not sure and _is_index(pixels[0]):
            return ["index"], False
        if likely:
            return ["radar"] * count, not sure
    return [UNKNOWN] * count if grey else likely_roles(pixels, colours), False


def _is_terrain(pieces: Pieces) -> bool:
    values, near, far = finite(pieces), steps(pieces, 2), steps(pieces, 16)
    low, high = np.quantile(values, (0.002, 0.998))
    whole = not (values % 1).any()
    if not far.size or not near.any() or high - low < 2.5 or low < EARTH_HEIGHTS[0] or high > EARTH_HEIGHTS[1]:
        return False
    if whole and low >= 0 and high <= 255 and np.quantile(near, 0.9) > 2:  # a blurred photograph
        return False
    typical, wall = np.quantile(near, (0.5, 0.995))
    if far.mean() > TERRAIN_GROWTH * near.mean() and np.median(far) > TERRAIN_GROWTH * typical:
        return True
    # A surface model of a town: ground and roofs that are even to decimetres, with walls between.
    if whole or typical > 0.3 or wall < max(2, 25 * typical) or high - low > 400:
        return False
    # Radar power has such peaks too, but they are as rough as they are high.
    middle, roof = np.quantile(values, (0.5, 0.97))
    on_roofs = steps([np.where(piece >= roof, piece, np.float32(np.nan)) for piece in pieces])
    return bool(on_roofs.size and np.median(on_roofs) < 0.1 * (roof - middle))


def _is_index(values: np.ndarray) -> bool:
    """Reflectance is hardly ever below zero, and on land hardly ever mostly above a half."""
    low, middle, high = np.quantile(values, (0.01, 0.5, 0.99))
    return bool(low >= -1 and high <= 1 and (values % 1).any() and (low < -0.05 or (middle > 0.55 and high < 0.97)))


def _with_index_scale(band: Band, values: np.ndarray) -> Band:
    low, high = np.quantile(values, (0.002, 0.998))
    size = max(-low, high)
    if size <= 3:
        return replace(band, calibrated=True)
    if 1000 < size <= 10_000:
        return replace(band, scale=1e-4, calibrated=True)
    return band
