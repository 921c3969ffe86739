"""What kind of pair two images are, which settles the evidence that suits them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...bands import Description
from ...image import Image, Tile

CHOICES = {
    "auto": "Work it out",
    "fine": "Optical, with pixels under 1 m",
    "optical": "Optical, with coarser pixels",
    "radar": "Radar on both dates",
    "mixed": "Different kinds of sensor",
}
WORKING_PIXEL = 0.5  # metres: what the network knows best. Finer images are averaged to about this
MAX_REDUCTION = 8
NAMES = {
    "optical": "optical",
    "radar": "radar on both dates",
    "mixed": "different kinds of sensor",
    "height": "heights",
    "classes": "class maps",
    "index": "a spectral index",
}


@dataclass(frozen=True, eq=False)
class Imagery:
    sensors: str  # a key of NAMES
    reason: str
    dates: tuple[Description, Description]
    pixel_size: float | None  # metres, after `reduction`
    look_for: str
    reduction: int = 1
    # Where a slight alignment moved the later image: 2 x 3, from where a point lay in it to where it lies now.
    moved: np.ndarray | None = None
    cloud_share: float = 0.0

    @classmethod
    def of(cls, tiles: list[Tile], pixel_size: float | None, choice: str, look_for: str) -> Imagery:
        """`choice` is a key of CHOICES."""
        dates = tiles[0].before.description, tiles[0].after.description
        if choice == "auto":
            sensors, reason = _recognised(tiles, pixel_size)
        else:
            sensors, reason = "optical" if choice == "fine" else choice, "as you set it"
        if choice == "fine" and not (pixel_size and pixel_size < 1):
            pixel_size = WORKING_PIXEL
        if choice == "optical" and pixel_size:
            pixel_size = max(pixel_size, 1.5)
        if sensors != "optical" or not pixel_size:
            return cls(sensors, reason, dates, pixel_size, look_for)
        reduction = int(np.clip(2 ** round(np.log2(WORKING_PIXEL / pixel_size)), 1, MAX_REDUCTION))
        return cls(sensors, reason, dates, pixel_size * reduction, look_for, reduction)

    @property
    def is_comparable(self) -> bool:
        """False for radar that was stretched to 8 bits in decibels: its ratios depend on each image's stretch."""
        return not (self.sensors == "radar" and any(band.offset for date in self.dates for band in date.bands))

    def has(self, *roles: str) -> bool:
        """Whether both dates have these bands."""
        return all(date.has(*roles) for date in self.dates)

    def is_calibrated(self, role: str) -> bool:
        """Whether a fixed level of that band means the same on both dates as anywhere."""
        return all((band := date.band(role)) and band.calibrated for date in self.dates)

    def describe(self) -> str:
        means = f", on means of {self.reduction} x {self.reduction} pixels to see houses and not their tiles"
        return f"{NAMES[self.sensors]} ({self.reason}){means * (self.reduction > 1)}."


def _recognised(tiles: list[Tile], pixel_size: float | None) -> tuple[str, str]:
    kinds = {tiles[0].before.description.kind, tiles[0].after.description.kind}
    if kinds == {"radar"}:
        return "radar", "by their names or their speckle"
    if "radar" in kinds:
        return "mixed", "only one has speckle"
    if unlike_light := kinds & {"height", "classes", "index"}:
        return (
            (unlike_light.pop(), "by their names or their values") if len(kinds) == 1 else ("mixed", "by their bands")
        )
    if pixel_size is not None:
        return "optical", f"with pixels {'under 1 m' if round(pixel_size, 2) < 1 else 'of 1 m or more'}"
    grey = {all(_is_grey(getattr(tile, date)) for tile in tiles) for date in ("before", "after")}
    return ("mixed", "only one has colour") if len(grey) > 1 else ("optical", "with no pixel size")


def _is_grey(image: Image) -> bool:
    """One or two channels, perhaps saved as colour."""
    values = image.values[:, ::8, ::8]
    return len(values) <= 2 or bool((values == values[0]).all())
