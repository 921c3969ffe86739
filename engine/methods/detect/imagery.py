"""What kind of pair two images are."""

from __future__ import annotations

from ...image import Image, Tile

KINDS = {
    "auto": "Work it out",
    "fine": "Optical, with pixels under 1 m",
    "optical": "Optical, with coarser pixels",
    "radar": "Radar on both dates",
    "mixed": "Different kinds of sensor",
}
FINE_PIXELS = 1.0  # metres: below this, houses have shapes that the network knows


def recognise(tiles: list[Tile], pixel_size: float | None) -> tuple[str, str]:
    """A key of KINDS, and the reason."""
    dates = "before", "after"
    grey = [all(_is_grey(getattr(tile, date)) for tile in tiles) for date in dates]
    radar = [getattr(tiles[0], date).description.kind == "radar" for date in dates]
    if all(radar) and any(getattr(tiles[0], date).description.bands[0].offset for date in dates):
        return "mixed", "radar in 8-bit decibels, whose ratios depend on each image's stretch"
    if any(radar):
        return ("radar", "by their names or their speckle") if all(radar) else ("mixed", "only one has speckle")
    if pixel_size is None:
        return ("mixed", "only one has colour") if grey[0] != grey[1] else ("optical", "no speckle, and no pixel size")
    return "fine" if pixel_size < FINE_PIXELS else "optical", f"no speckle, and pixels of {pixel_size:.3g} m"


def _is_grey(image: Image) -> bool:
    """One or two channels, as radar has, perhaps saved as colour."""
    values = image.values[:, ::8, ::8]
    return len(values) <= 2 or bool((values == values[0]).all())
