"""Works out from the pixels what kind of images a pair is."""

from __future__ import annotations

import numpy as np

from ...image import Image, Tile, masked_gaussian
from ...lazy import cv2
from ..sampling import sample_pixels
from .speckle import amplitudes

KINDS = {
    "auto": "Work it out",
    "fine": "Optical, with pixels under 1 m",
    "optical": "Optical, with coarser pixels",
    "radar": "Radar on both dates",
    "mixed": "Different kinds of sensor",
}
FINE_PIXELS = 1.0  # metres: below this, houses have shapes that the network knows
SAMPLE = 20_000
# Deviation over mean, in the smoothest bright ground. Resampling and filtering leave radar as little as the first.
SPECKLE, STRONG_SPECKLE = 0.09, 0.18
TEXTURED_PIXELS = 3.0  # metres: in finer grey photographs, treetops can pass for weak speckle
SHARED_DETAIL = 0.6  # above this correlation, fine detail is the ground's texture and not speckle


def recognise(tiles: list[Tile], pixel_size: float | None) -> tuple[str, str]:
    """A key of KINDS, and the reason."""
    dates = "before", "after"
    grey = [all(_is_grey(getattr(tile, date)) for tile in tiles) for date in dates]
    speckle = [_speckle(tiles, date) if single else 0.0 for date, single in zip(dates, grey)]
    least = STRONG_SPECKLE if pixel_size and pixel_size < TEXTURED_PIXELS else SPECKLE
    rough = max(speckle) > least and _detail_correlation(tiles) < SHARED_DETAIL
    if rough and np.sqrt(speckle[0] * speckle[1]) > least:
        return "radar", f"both have speckle, {speckle[0]:.0%} and {speckle[1]:.0%} of their brightness"
    if rough and max(speckle) > STRONG_SPECKLE:
        return "mixed", "only one has speckle"
    if pixel_size is None:
        return ("mixed", "only one has colour") if grey[0] != grey[1] else ("optical", "no speckle, and no pixel size")
    return "fine" if pixel_size < FINE_PIXELS else "optical", f"no speckle, and pixels of {pixel_size:.3g} m"


def _is_grey(image: Image) -> bool:
    """One or two channels, as radar has, perhaps saved as colour."""
    values = image.values[:, ::8, ::8]
    return len(values) <= 2 or bool((values == values[0]).all())


def _speckle(tiles: list[Tile], date: str) -> float:
    def local(tile: Tile) -> np.ndarray:
        plane = amplitudes(getattr(tile, date))[0]
        return np.stack([cv2.blur(plane, (5, 5)), cv2.blur(plane * plane, (5, 5))])

    mean, square = sample_pixels(tiles, local, SAMPLE)
    bright = mean >= np.median(mean)
    return float(np.quantile(np.sqrt(np.maximum(square - mean**2, 0))[bright] / np.maximum(mean[bright], 1e-6), 0.2))


def _detail_correlation(tiles: list[Tile]) -> float:
    def detail(tile: Tile) -> np.ndarray:
        return np.stack(
            [grey - masked_gaussian(grey, tile.valid, 1.5) for grey in (tile.before.grey(), tile.after.grey())]
        )

    first, second = sample_pixels(tiles, detail, SAMPLE).astype(np.float64)
    return float(abs(first @ second) / max(np.sqrt((first @ first) * (second @ second)), 1e-9))
