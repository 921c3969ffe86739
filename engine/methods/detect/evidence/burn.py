"""Burnt ground: the normalised burn ratio falls, and the ground grows dark where a harvest or a clearing grows pale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..imagery import Imagery
from ..pair import Pair
from .protocol import Evidence, Finding, around, beyond

BURNT, STEP = 0.11, 0.03  # dNBR: low severity starts near 0.1 (Key and Benson 2006)
DARKER = 0.05  # the least loss of near infrared, as a share of it
PALER = 0.1, 0.15  # the most gain of red, as shares of the earlier near infrared and of its loss
SNOW_RED, WATER_SWIR = 0.4, 0.04  # reflectances


@dataclass(frozen=True)
class Burn(Evidence):
    band: str  # the shortwave band, the ready-made index, or "red" for want of both
    has_red: bool
    is_calibrated: bool
    events = ("burn",)

    @classmethod
    def suits(cls, imagery: Imagery) -> bool:
        return bool(_band(imagery))

    @classmethod
    def learn(cls, imagery: Imagery, sample: list[Pair]) -> Burn:
        return cls(_band(imagery), imagery.has("red"), imagery.is_calibrated("nir"))

    def describe(self) -> str:
        return f"burnt ground, by its {'loss of NDVI and of light' if self.band == 'red' else 'dNBR'}"

    def weigh(self, pair: Pair) -> Finding:
        sizes = pair.pointwise(self._planes)
        plane = sizes.pop("burn")
        return Finding({"burn": plane, "burn_around": around(plane, pair)}, [("burn", plane > -1)], sizes)

    def _planes(self, pair: Pair) -> dict[str, np.ndarray]:
        """The evidence, and the dNBR where the bands give it."""
        dnbr = np.subtract(*(pair.band("nbr") if self.band == "nbr" else pair.index("nir", self.band)))
        plane = beyond(dnbr, BURNT, STEP)
        if self.band == "nbr":
            return {"burn": plane, "dnbr": dnbr}
        sizes = {"dnbr": pair.fall("nir", "swir2")} if self.band == "swir2" else {}
        return {"burn": np.minimum(plane, self._charred(pair)), **sizes}

    def _charred(self, pair: Pair) -> np.ndarray:
        before, after = pair.band("nir")
        scale = np.maximum(before, 1e-6)
        loss = (before - after) / scale
        plane = beyond(loss, DARKER, 0.025)
        if self.has_red:
            red = pair.band("red")
            plane = np.minimum(plane, -beyond((red[1] - red[0]) / scale, PALER[0] + PALER[1] * loss, 0.03))
            if self.is_calibrated:
                plane = np.minimum(plane, -beyond(red[0], SNOW_RED, 0.02))
        if self.is_calibrated and self.band != "red":
            plane = np.minimum(plane, beyond(pair.band(self.band)[1], WATER_SWIR, 0.01))
        return plane


def _band(imagery: Imagery) -> str:
    if imagery.is_calibrated("nbr"):
        return "nbr"
    # With two bands alone, ploughed fields, wet ground and shadows look burnt too, so those serve only when asked for.
    bands = ["swir2", "swir1"] if imagery.has("red") else ["swir2"]
    if imagery.look_for == "burn":
        bands = ["swir2", "swir1", "red"]
    return next((band for band in bands if imagery.has("nir", band)), "")
