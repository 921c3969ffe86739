"""Settles the dates' descriptions against each other, and chooses the bands that are compared."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..bands import Unit, pairing
from ..bands.texture import shared_detail
from ..feedback import Feedback
from ..raster.source import Source
from ..raster.view import View
from .reading import TileReader

PIECE_SIDE, PIECES = 128, 4
LISTED_DATES = 4


def settled(reader: TileReader) -> TileReader:
    """Each earlier date is held against the latest, and the latest against the one before it."""
    *earlier, latest = reader.views
    views = [_beside(view, latest, is_earlier=True) for view in earlier]
    return replace(reader, views=(*views, _beside(latest, earlier[-1], is_earlier=False)))


def on_shared_bands(sources: list[Source], chosen: list[bool], feedback: Feedback) -> list[Source]:
    """`chosen` marks the dates whose bands the user gave: those stay as they are."""
    dates = [source.description for source in sources]
    kept = [pairing.compared_bands([date])[0] for date in dates] if any(chosen) else pairing.compared_bands(dates)
    narrowed, notes = [], []
    for source, indices, fixed in zip(sources, kept, chosen):
        if source.palette is not None:
            narrowed.append(source)
            continue
        indices = list(range(len(source.bands))) if fixed else indices
        left = [
            f"{band.name or f'band {number}'} ({'not on every date' if band.is_measurement else band.unit.value})"
            for index, (number, band) in enumerate(zip(source.bands, source.description.bands))
            if index not in indices
        ]
        if left:
            more = f", and {len(left) - 8} more" * (len(left) > 8)
            notes.append(f"Not compared in {source.label}: {', '.join(left[:8])}{more}.")
        narrowed.append(source.with_bands(indices))
    for note in notes[-LISTED_DATES:]:
        feedback.info(note)
    return narrowed


def in_order_of_date(sources: list[Source], is_series: bool, feedback: Feedback) -> list[Source]:
    """A history is sorted if all its dates are known. The later image stays the later one, with a warning."""
    *earlier, after = sources
    if is_series and all(source.description.date for source in earlier):
        ordered = sorted(earlier, key=lambda source: str(source.description.date))
        if ordered != earlier:
            feedback.info("The earlier images are sorted by their dates.")
        earlier = ordered
    later = next((source for source in reversed(earlier) if after.description.precedes(source.description)), None)
    if later:
        feedback.warn(
            f"{later.label} is given as earlier than {after.label}, but its date is later: "
            "swap them, or gains will be reported as losses."
        )
    return [*earlier, after]


def tell(reader: TileReader, feedback: Feedback) -> None:
    for view in reader.views[-LISTED_DATES:]:
        feedback.info(f"Read {view.source.label} as {view.source.description.summary()}.")


def _beside(view: View, other: View, *, is_earlier: bool) -> View:
    own, theirs = view.source.description, other.source.description
    if is_earlier and own.kind == theirs.kind == "radar":
        own = pairing.with_one_stretch(own, theirs)
    if not is_earlier or any(band.role_declared for band in theirs.bands):
        own = pairing.with_one_layout(own, theirs)
    if view.source.may_be_texture:
        first, second = ([piece[0] for piece in _pieces(date)] for date in (view, other))
        if not pairing.keeps_speckle(own, theirs, shared_detail(first, second), view.grid.pixel_size):
            own = pairing.without_radar(own)
    guessed = any(band.unit is Unit.REFLECTANCE and not band.unit_declared for band in own.bands)
    if guessed and any(band.unit is Unit.REFLECTANCE for band in theirs.bands):
        own = pairing.with_offset_found(own, _excess(view, other))
    return replace(view, source=replace(view.source, description=own))


def _pieces(view: View) -> list[np.ndarray]:
    read = [view.pixels(window) for window in view.grid.bounds.spread(PIECE_SIDE, PIECES)]
    return [np.where(valid, values, np.float32(np.nan)) for values, valid in read]


def _excess(view: View, other: View) -> np.ndarray:
    """By how much the first date's reflectance is the higher, in each role that they share."""
    dates = view.source.description, other.source.description
    pixels = [np.hstack([piece[:, ::4, ::4].reshape(len(piece), -1) for piece in _pieces(v)]) for v in (view, other)]
    both = np.isfinite(pixels[0][0] + pixels[1][0])
    excess = []
    for role in ("blue", "green", "red", "nir", "swir1", "swir2") if both.any() else ():
        bands = [date.band(role) for date in dates]
        planes = [
            values[date.index(role), both] * band.scale + band.offset
            for values, date, band in zip(pixels, dates, bands)
            if band and band.unit is Unit.REFLECTANCE
        ]
        excess += [np.median(planes[0] - planes[1])] if len(planes) == 2 else []
    return np.array(excess)
