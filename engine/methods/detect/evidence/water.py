"""Open water in optical images, judged on each date alone: it is darker in the infrared than in the green."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...sampling import sample_pixels
from ..imagery import Imagery
from ..pair import Dates, Pair
from .protocol import RATIO_WEIGHT, Evidence, Finding, around, beyond

INDICES = {"swir1": "MNDWI", "swir2": "MNDWI", "nir": "NDWI"}  # by the band beside green, the best first
WATER, RISE, STEP = -0.05, 0.15, 0.06  # of the index: where water begins, and the least change that counts
DARKER = 1.4  # times: water takes at least this much from the infrared
LAND_QUANTILE, ABOVE_LAND = 0.3, 0.2
SNOW = 0.3, 0.6  # near infrared above which such an index is snow or cloud: as reflectance, and as a share of white
SAMPLE = 20_000


@dataclass(frozen=True)
class Water(Evidence):
    band: str  # the infrared band, or a ready-made index
    level: float = WATER
    snow: float | None = None
    events = ("water_gained", "water_lost")

    @classmethod
    def suits(cls, imagery: Imagery) -> bool:
        return bool(_band(imagery))

    @classmethod
    def learn(cls, imagery: Imagery, sample: list[Pair]) -> Water:
        band = _band(imagery)
        has_scale = imagery.has("nir") and all(date.bands[date.index("nir") or 0].scale != 1 for date in imagery.dates)
        snow = SNOW[0] if imagery.is_calibrated("nir") else SNOW[1] if has_scale else None
        if imagery.is_calibrated(band):
            return cls(band, WATER, snow)
        # Raw counts and stretches shift the index, so water must also stand above the drier date's land.
        values = sample_pixels(sample, cls(band).index, SAMPLE)
        return cls(band, max(WATER, float(np.quantile(values, LAND_QUANTILE, axis=1).min()) + ABOVE_LAND), snow)

    def describe(self) -> str:
        return f"water on each date, by its {INDICES.get(self.band, self.band.upper())}"

    def index(self, pair: Pair) -> Dates:
        return pair.index("green", self.band) if self.band in INDICES else pair.band(self.band)

    def weigh(self, pair: Pair) -> Finding:
        planes = pair.pointwise(self._planes)
        planes.update({f"{name}_around": around(planes[name], pair) for name in self.events})
        return Finding(
            planes, [("water gained", planes["water_gained"] > -1), ("water lost", planes["water_lost"] > -1)]
        )

    def _planes(self, pair: Pair) -> dict[str, np.ndarray]:
        before, after = self.index(pair)
        wet, planes = [beyond(index, self.level, STEP) for index in (before, after)], {}
        for name, date, rise in (("water_gained", 1, after - before), ("water_lost", 0, before - after)):
            plane = np.minimum(np.minimum(wet[date], beyond(rise, RISE, STEP)), 1 - wet[1 - date])
            if self.snow:
                plane = np.minimum(plane, -beyond(pair.band("nir")[date], self.snow, self.snow / 15))
            planes[name] = plane
        planes["darker"] = planes["water_gained"]
        if self.band in INDICES:
            planes["darker"] = (RATIO_WEIGHT * np.log(pair.dimming(self.band) / DARKER)).clip(-4, 4)
        return planes


def _band(imagery: Imagery) -> str:
    ready_made = (role for role in ("mndwi", "ndwi") if imagery.is_calibrated(role))
    return next((role for role in INDICES if imagery.has("green", role)), None) or next(ready_made, "")
