"""Chooses the bands and the stretch in which each kind of change shows best."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ..bands import Description, Unit
from ..image import Stretch
from ..raster.view import View

NATURAL, INFRARED, SHORTWAVE, STORED = "Natural colour", "Near infrared", "Shortwave infrared", "Default bands"
ROLES = {  # of red, green and blue, the best first
    NATURAL: [("red", "green", "blue")],
    INFRARED: [("nir", "red", "green")],
    SHORTWAVE: [(swir, "nir", visible) for swir in ("swir2", "swir1") for visible in ("red", "green")],
}
PREFERRED = {"water": (SHORTWAVE, INFRARED), "burn": (SHORTWAVE, INFRARED), "vegetation": (INFRARED, SHORTWAVE)}
COMPARABLE_UNITS = (Unit.REFLECTANCE, Unit.DISPLAY, Unit.DECIBELS, Unit.HEIGHT, Unit.INDEX)
MOST_DIMMING = 1.6  # of the darker date, or clouds on the other would turn the ground black


@dataclass(frozen=True, eq=False)
class Composites:
    """The ways to show a pair, by name. Each is the two dates, with the bands and limits in their `stretch`."""

    views: dict[str, tuple[View, View]]

    @classmethod
    def of(cls, before: View, after: View) -> Composites:
        """Both views have learnt their stretch."""
        dates = before.source.description, after.source.description
        stretches = _shared([view.stretch for view in (before, after) if view.stretch], dates)
        bands = dict(_named_bands(dates))
        own = stretches[0].rgb_bands, stretches[1].rgb_bands
        if NATURAL not in bands and own not in bands.values():
            bands = {STORED: own, **bands}

        def shown(view: View, stretch: Stretch, rgb_bands: tuple[int, ...]) -> View:
            return replace(view, stretch=replace(stretch, rgb_bands=rgb_bands))

        return cls({name: tuple(map(shown, (before, after), stretches, rgb)) for name, rgb in bands.items()})  # type: ignore[misc]

    def name_for(self, kind: str) -> str:
        return next(name for name in (*PREFERRED.get(kind.split(" ")[0], ()), *self.views) if name in self.views)


def _named_bands(dates: Sequence[Description]) -> Iterator[tuple[str, tuple[tuple[int, ...], ...]]]:
    for name, choices in ROLES.items():
        if roles := next((roles for roles in choices if all(date.has(*roles) for date in dates)), None):
            yield name, tuple(tuple(map(date.roles.index, roles)) for date in dates)


def _shared(stretches: Sequence[Stretch], dates: Sequence[Description]) -> list[Stretch]:
    """One stretch for the bands that measure the same: stretched alone, a flooded date would look like a dry one."""
    first, second = (replace(stretch, low=stretch.low.copy(), high=stretch.high.copy()) for stretch in stretches)
    for i, band in enumerate(dates[0].bands):
        j = dates[1].index(band.role) if dates[0].roles != dates[1].roles else i
        if j is None or band.unit not in COMPARABLE_UNITS:
            continue
        other = dates[1].bands[j]
        if (band.unit, band.scale, band.offset) == (other.unit, other.scale, other.offset):
            low, (lower, higher) = min(first.low[i], second.low[j]), sorted((first.high[i], second.high[j]))
            first.low[i] = second.low[j] = low
            first.high[i] = second.high[j] = min(higher, low + MOST_DIMMING * (lower - low))
    return [first, second]
