"""Evidence of a flood: wide ground that has detail on one date, and is smooth and dark on the other.

Calm water differs little in tone from forest or wet fields, and a large flood distorts every fit of one date to the
other. The loss of detail depends on neither.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....lazy import cv2
from ....pointwise import planes_by_rows
from ...sampling import sample_pixels
from ..edges import square
from ..imagery import Imagery
from ..pair import Dates, Pair
from .protocol import RATIO_WEIGHT, Evidence, Finding
from .water import Water

WIDTH = 15  # pixels: the narrowest smooth ground that counts
RIM = 4  # pixels that the shore's own edge takes from the smooth ground
FLOOR = 0.03  # of the scene's usual detail: the noise of a smooth surface
SAMPLE = 20_000
# A loss by 7 times is rare in any scene. Where a loss by 4 times is widespread, it is an event, and 3 times will do.
PROBE_LOSS, WIDESPREAD, LOSSES = 4.0, (0.1, 0.2), (7.0, 3.0)


@dataclass(frozen=True, eq=False)
class DetailLoss(Evidence):
    usual: np.ndarray  # each date's detail, where there is plenty
    bright: np.ndarray  # each date's grey above which ground is no water
    min_loss: float = PROBE_LOSS
    widespread: bool = False
    names_water: bool = True  # no infrared band says better what is water
    events = ("detail",)
    margin = 28

    @classmethod
    def suits(cls, imagery: Imagery) -> bool:
        return imagery.sensors == "optical" and not (imagery.look_for == "water" and Water.suits(imagery))

    @classmethod
    def learn(cls, imagery: Imagery, sample: list[Pair]) -> DetailLoss:
        pixels = sample_pixels(sample, _measures, SAMPLE)
        probe = cls(np.quantile(pixels[2:4], 0.75, axis=1) + 1, np.quantile(pixels[:2], 0.6, axis=1))
        share = (np.maximum(*probe._losses(pixels)) > PROBE_LOSS).mean()
        min_loss = float(np.interp(share, WIDESPREAD, LOSSES))
        return cls(probe.usual, probe.bright, min_loss, bool(share > WIDESPREAD[0]), not Water.suits(imagery))

    def describe(self) -> str:
        return "ground that has lost its detail" + ", which is widespread, as in a flood" * self.widespread

    def weigh(self, pair: Pair) -> Finding:
        measures = _measures(pair)
        pair.forget(DetailLoss)

        def of_rows(rows: slice) -> dict[str, np.ndarray]:
            receded, arrived = self._losses([plane[rows] for plane in measures])
            plane = RATIO_WEIGHT * np.log(np.maximum(receded, arrived) / self.min_loss)
            return {"detail": plane, "arrived": arrived > self.min_loss}

        plane, arrived = planes_by_rows(of_rows, pair.valid.shape).values()
        return Finding({"detail": plane}, [("water gained", arrived), ("water lost", plane > 0)] * self.names_water)

    def _losses(self, measures: Sequence[np.ndarray] | np.ndarray) -> list[np.ndarray]:
        """How many times less detail each date has than the other."""
        grey, around, smoothest = measures[:2], measures[2:4], measures[4:]
        losses = []
        for smooth, other in ((0, 1), (1, 0)):
            had = np.minimum(around[other] / float(self.usual[other]), 1) * (grey[smooth] < self.bright[smooth])
            losses.append((had + FLOOR) / (smoothest[smooth] / float(self.usual[smooth]) + FLOOR))
        return losses


def _measures(pair: Pair) -> list[np.ndarray]:
    """For both dates in turn: the grey, the detail all around a pixel, and that of the smoothest square it is in."""
    return [*pair.greys(), *pair.kept(DetailLoss, lambda: _details(pair.slopes()))]


def _details(slopes: Dates) -> list[np.ndarray]:
    # A lone edge, such as a new shore, is no detail: the opening takes it away.
    around = [cv2.morphologyEx(cv2.blur(slope, (7, 7)), cv2.MORPH_OPEN, square(WIDTH)) for slope in slopes]
    smoothest = [cv2.erode(cv2.dilate(slope, square(WIDTH)), square(WIDTH + 2 * RIM)) for slope in slopes]
    return [*(np.minimum(own, least, out=own) for own, least in zip(around, smoothest)), *smoothest]
