"""Works out from the pixels what kind of images a pair is."""

from __future__ import annotations

import numpy as np

from ...image import Image, Tile, smoothed
from ...lazy import cv2
from ..sampling import draw
from .speckle import amplitudes

KINDS = {
    "auto": "Work it out",
    "optical": "Optical, with similar bands",
    "radar": "Radar on both dates",
    "mixed": "Different sensors",
}
SAMPLE = 20_000
SPECKLE = 0.09  # deviation over mean, in the smoothest bright ground; optical images have smoother ground
SHARED_DETAIL = 0.6  # above this correlation, fine detail is the ground's texture and not speckle
ALIKE = 0.1  # least correlation of the dates' mid-scale detail, for the sensors to see alike


def recognise(tiles: list[Tile]) -> tuple[str, str]:
    """A key of KINDS, and the reason."""
    grey = [all(_is_grey(getattr(tile, date)) for tile in tiles) for date in ("before", "after")]
    speckle = [_speckle(tiles, date) if few else 0.0 for date, few in zip(("before", "after"), grey)]
    if all(grey) and min(speckle) > SPECKLE / 2 and max(speckle) > 1.4 * SPECKLE and np.mean(speckle) > 1.3 * SPECKLE:
        if min(speckle) > SPECKLE * 0.9 and _detail_correlation(tiles) < SHARED_DETAIL:
            return "radar", f"both dates have speckle ({speckle[0]:.0%} and {speckle[1]:.0%} of their brightness)"
    if grey[0] != grey[1]:
        return "mixed", "only one date has colour"
    return "optical", "neither date has speckle"


def _is_grey(image: Image) -> bool:
    """One or two channels, as radar has, perhaps saved as colour."""
    values = image.values[:, ::8, ::8]
    return len(values) <= 2 or bool((values == values[0]).all())


def _speckle(tiles: list[Tile], date: str) -> float:
    def local(tile: Tile) -> np.ndarray:
        plane = amplitudes(getattr(tile, date))[0]
        return np.stack([cv2.blur(plane, (5, 5)), cv2.blur(plane * plane, (5, 5))])

    mean, square = draw(tiles, local, SAMPLE)
    bright = mean >= np.median(mean)
    return float(np.quantile(np.sqrt(np.maximum(square - mean**2, 0))[bright] / np.maximum(mean[bright], 1e-6), 0.2))


def _detail_correlation(tiles: list[Tile]) -> float:
    def detail(tile: Tile) -> np.ndarray:
        return np.stack([grey - smoothed(grey, tile.valid, 1.5) for grey in (tile.before.grey(), tile.after.grey())])

    first, second = draw(tiles, detail, SAMPLE).astype(np.float64)
    return float(first @ second / max(np.sqrt((first @ first) * (second @ second)), 1e-9))
