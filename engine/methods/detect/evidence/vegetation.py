"""Green plants, judged on each date alone. Crops come and go, so only the loss of woods counts unasked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....lazy import cv2
from ..imagery import Imagery
from ..pair import Dates, Pair
from .protocol import Evidence, Finding, beyond

GREEN, FALL, STEP = 0.3, 0.2, 0.05  # NDVI: where plants begin, and the least change that counts
NEAR = 9  # pixels
READY_MADE = ("ndvi", "evi", "evi2", "savi", "msavi", "gndvi")
VISIBLE_GAIN = 5.0  # brings the excess of green in a colour image to about the range of the NDVI
# Woods are green and, from their own shade, dark. Felling bares the ground, which is brighter in the red and shortwave.
WOOD_NDVI, WOOD_GREEN = 0.6, 0.055
BARED = {"red": 0.025, "swir1": 0.06}  # gains of reflectance


@dataclass(frozen=True)
class Vegetation(Evidence):
    source: str  # "nir", "green" for a colour image, or a ready-made index
    bared_bands: tuple[str, ...]  # of BARED; none if woods cannot be told from crops

    @property
    def events(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("wood_lost",) if self.bared_bands else ()

    @classmethod
    def suits(cls, imagery: Imagery) -> bool:
        return bool(_source(imagery))

    @classmethod
    def learn(cls, imagery: Imagery, sample: list[Pair]) -> Vegetation:
        knows_woods = all(map(imagery.is_calibrated, ("green", "red", "nir")))
        return cls(_source(imagery), tuple(role for role in BARED if knows_woods and imagery.has(role)))

    def describe(self) -> str:
        measure = {"nir": "NDVI", "green": "colour"}.get(self.source, self.source.upper())
        return f"plants on each date, by their {measure}"

    def greenness(self, pair: Pair) -> Dates:
        if self.source == "nir":
            return pair.index("nir", "red")
        if self.source != "green":
            return pair.band(self.source)
        over_red, over_blue = pair.index("green", "red"), pair.index("green", "blue")
        before, after = (0.2 + VISIBLE_GAIN * np.minimum(*date) for date in zip(over_red, over_blue))
        return before, after

    def weigh(self, pair: Pair) -> Finding:
        planes = pair.pointwise(self._planes)
        kinds = [(kind, planes.pop(kind)) for kind in ("vegetation lost", "vegetation gained")]
        sizes = {"dndvi": planes.pop("dndvi")} if "dndvi" in planes else {}
        planes["plants_lost_near"] = cv2.blur(planes["plants_lost"].clip(-4, 4), (NEAR, NEAR))
        return Finding(planes, kinds, sizes)

    def _planes(self, pair: Pair) -> dict[str, np.ndarray]:
        """The evidence, where each kind holds, and the fall of the NDVI where the bands give it."""
        before, after = self.greenness(pair)
        fall = before - after
        lost = np.minimum(beyond(before, GREEN, STEP), beyond(fall, FALL, STEP))
        planes = {
            "plants_lost": lost,
            "vegetation lost": lost > 0,
            "vegetation gained": (after > GREEN) & (fall < -FALL),
        }
        if self.bared_bands:
            wood = np.minimum(beyond(before, WOOD_NDVI, STEP), -beyond(pair.band("green")[0], WOOD_GREEN, 0.006))
            for role in self.bared_bands:
                wood = np.minimum(wood, beyond(pair.band(role)[1] - pair.band(role)[0], BARED[role], BARED[role] / 6))
            planes.update(wood_lost=wood, plants_lost=np.maximum(lost, wood))
            planes["vegetation lost"] |= wood > -2
        if self.source in ("nir", "ndvi"):
            planes["dndvi"] = pair.fall("nir", "red") if self.source == "nir" else fall
        return planes


def _source(imagery: Imagery) -> str:
    if imagery.has("nir", "red"):
        return "nir"
    ready_made = (role for role in READY_MADE if imagery.is_calibrated(role))
    return next(ready_made, "green" if imagery.has("red", "green", "blue") else "")
