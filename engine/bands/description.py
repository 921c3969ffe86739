"""The description of one date: each band's role and unit, and when it was taken."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from itertools import groupby

UNKNOWN = "unknown"
OPTICAL = ("coastal", "blue", "green", "yellow", "red", "rededge", "nir", "vapour", "cirrus", "swir1", "swir2", "pan")
RADAR = ("vv", "vh", "hh", "hv", "radar")  # the last where the polarisation is not known
INDICES = (
    *("ndvi", "evi", "evi2", "savi", "msavi", "gndvi", "ndre", "ndwi", "mndwi", "ndmi"),
    *("nbr", "nbr2", "ndbi", "ndsi", "bsi", "index"),  # the last where it is not known which
)
ROLES = (*OPTICAL, "thermal", *RADAR, *INDICES, "height", "class", "quality", "angle", UNKNOWN)
METRES = {"m": 1.0, "cm": 0.01, "ft": 0.3048}


class Unit(Enum):
    """What a band's values are, once its `scale` and `offset` are applied."""

    REFLECTANCE = "reflectance"  # 0 to 1, at the surface or above the atmosphere
    DISPLAY = "display values"  # 0 is black and 1 white, by a stretch that is not known
    POWER = "radar power"
    AMPLITUDE = "radar amplitude"
    DECIBELS = "decibels"
    HEIGHT = "height"  # in metres, or as stored where `Description.height_unit` is None
    INDEX = "index"  # -1 to 1, if the band is `calibrated`
    CLASS = "classes"
    QUALITY = "quality flags"
    ANGLE = "angle"
    EMPTY = "empty"
    UNKNOWN = "unknown units"  # such as a sensor's raw counts


@dataclass(frozen=True)
class Band:
    role: str = UNKNOWN  # one of ROLES
    unit: Unit = Unit.UNKNOWN
    role_declared: bool = False  # the user, the file or its name says so; else it is inferred
    unit_declared: bool = False
    scale: float = 1.0  # values * scale + offset is in `unit`
    offset: float = 0.0
    calibrated: bool = False  # a fixed level, such as -18 dB or an NDVI of 0.3, means here what it means anywhere
    name: str = ""  # as the file or the user has it
    wavelength: float | None = None  # nanometres

    @property
    def is_measurement(self) -> bool:
        """False for the bands that are never compared."""
        return self.unit not in (Unit.QUALITY, Unit.ANGLE, Unit.EMPTY)

    @property
    def is_categorical(self) -> bool:
        """Its values are codes, which resampling must pick and never blend."""
        return self.unit in (Unit.CLASS, Unit.QUALITY)


@dataclass(frozen=True)
class Description:
    """`bands` are in the order of the image's values. With none, nothing is known of them."""

    bands: tuple[Band, ...] = ()
    date: datetime.date | None = None
    year_only: bool = False  # of `date`, only the year is known
    sensor: str | None = None
    height_unit: str | None = None  # a key of METRES
    class_names: tuple[tuple[int, str], ...] = ()  # code and name
    class_colours: tuple[tuple[int, int, int], ...] = ()  # red, green and blue of each code from 0
    speckle: float = 0.0  # deviation over mean of the amplitude on even ground; 0 unless it looks like speckle

    @property
    def roles(self) -> tuple[str, ...]:
        return tuple(band.role for band in self.bands)

    @property
    def kind(self) -> str:
        """The first of "optical", "radar", "index", "height" and "classes" that a band is; else UNKNOWN."""
        kinds = {"optical": OPTICAL, "radar": RADAR, "index": INDICES, "height": ("height",), "classes": ("class",)}
        return next((kind for kind, roles in kinds.items() if set(roles) & set(self.roles)), UNKNOWN)

    @property
    def true_colour(self) -> tuple[int, ...]:
        """The indices of red, green and blue, or none."""
        colours = "red", "green", "blue"
        return tuple(self.index(role) or 0 for role in colours) if self.has(*colours) else ()

    @property
    def day(self) -> str:
        """As much of the date as is known, in ISO 8601."""
        return self.date.isoformat()[: 4 if self.year_only else 10] if self.date else ""

    def has(self, *roles: str) -> bool:
        return set(roles) <= set(self.roles)

    def index(self, role: str) -> int | None:
        """Of the first band with that role. Sentinel-2 has three in the red edge, and two in the near infrared."""
        return self.roles.index(role) if role in self.roles else None

    def band(self, role: str) -> Band | None:
        return next((band for band in self.bands if band.role == role), None)

    def of_bands(self, indices: Sequence[int]) -> Description:
        return replace(self, bands=tuple(self.bands[index] for index in indices))

    def precedes(self, other: Description) -> bool:
        """Whether it is known to be the earlier."""
        if self.date is None or other.date is None:
            return False
        return self.date.year < other.date.year if self.year_only or other.year_only else self.date < other.date

    def summary(self) -> str:
        """One line for the log, such as "Sentinel-2, 2020-06-25: blue, green, red in reflectance (inferred)"."""
        origin = ", ".join(filter(None, (self.sensor, self.day)))
        groups = [self._phrase(list(bands)) for _, bands in groupby(self.bands, lambda band: band.unit)]
        return (f"{origin}: " if origin else "") + "; ".join(groups)

    def _phrase(self, bands: list[Band]) -> str:
        first = bands[0]
        runs = [(role, len(list(run))) for role, run in groupby(band.role for band in bands)]
        if all(role == UNKNOWN for role, _ in runs):
            roles = f"{len(bands)} unnamed band{'s' * (len(bands) > 1)}"
        else:
            roles = ", ".join(role if count == 1 else f"{count} x {role}" for role, count in runs)
            roles += "" if all(band.role_declared for band in bands) else " (inferred)"
        if first.unit is Unit.HEIGHT:
            return roles + (f" in {self.height_unit}" if self.height_unit else "")
        if first.unit in (Unit.INDEX, Unit.CLASS, Unit.QUALITY, Unit.ANGLE, Unit.EMPTY):
            return roles
        notes = [] if first.unit_declared or first.unit in (Unit.UNKNOWN, Unit.DISPLAY) else ["inferred"]
        if first.calibrated and (first.scale, first.offset) != (1, 0):
            notes.append(f"value x {first.scale:g}" + (f" {first.offset:+g}" if first.offset else ""))
        return f"{roles} in {first.unit.value}" + (f" ({': '.join(notes)})" if notes else "")
