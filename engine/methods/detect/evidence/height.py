"""The difference of two elevation models, less their offset, against their noise and their slopes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....image import masked_gaussian
from ....lazy import cv2
from ....statistics.thresholds import half_sample_mode
from ...sampling import sample_pixels
from ..imagery import Imagery
from ..pair import Pair
from .protocol import RATIO_WEIGHT, Evidence, Finding

SIGMAS = 4.0
MIN_CHANGE = 0.2  # metres
SLIPS = 0.03, 0.5  # of the rise over two pixels: models that lie apart differ on every slope and at every wall
BLUR = 0.6
SAMPLE = 50_000
MOSTLY = 0.4


@dataclass(frozen=True)
class Height(Evidence):
    offset: float  # of unchanged ground: another datum
    limit: float  # the least change on level ground
    slip: float
    doubt: str = ""
    is_relative = True

    @classmethod
    def suits(cls, imagery: Imagery) -> bool:
        return imagery.has("height")

    @classmethod
    def learn(cls, imagery: Imagery, sample: list[Pair]) -> Height:
        differences, slopes = sample_pixels(sample, _measures, SAMPLE)
        offset = half_sample_mode(differences)
        # Most of a small area may have changed. Ground whose height is the same on both dates has not.
        if (np.abs(differences) < MIN_CHANGE).mean() > 0.15 and abs(offset) > 3 * MIN_CHANGE:
            offset = half_sample_mode(differences[np.abs(differences) < abs(offset) / 2])
        errors = np.abs(differences - offset)
        noise = float(np.quantile(errors[slopes <= np.quantile(slopes, 0.7)], 0.25)) / 0.32
        whole_units = not (sample[0].before.values % 1).any()
        limit = max(SIGMAS * noise, MIN_CHANGE, 1.5 * imagery.dates[0].bands[0].scale * whole_units)
        steep = slopes >= np.quantile(slopes, 0.9)
        slip = float(np.clip(SIGMAS * np.median(errors[steep] / np.maximum(slopes[steep], limit)), *SLIPS))
        doubt = "Much of the ground differs in height, so the models' offset may be wrong: check a fixed spot."
        return cls(offset, limit, slip, doubt if (errors > limit + slip * slopes).mean() > MOSTLY else "")

    def describe(self) -> str:
        return f"a change of height by over {self.limit:.2f} m on level ground, less an offset of {self.offset:+.2f} m"

    def weigh(self, pair: Pair) -> Finding:
        difference, slope = _measures(pair)
        change = np.subtract(*_heights(pair)[::-1]) - np.float32(self.offset)
        # The blur must not widen it.
        size = np.minimum(np.abs(difference - np.float32(self.offset)), 1.5 * np.abs(change))
        plane = RATIO_WEIGHT * np.log(0.9 * size / (self.limit + self.slip * slope) + 0.1)
        return Finding(
            {"height": plane}, [("height gained", change > 0), ("height lost", change <= 0)], {"height_m": change}
        )


def _heights(pair: Pair) -> list[np.ndarray]:
    return [np.asarray(image.band("height")) for image in (pair.before, pair.after)]


def _measures(pair: Pair) -> tuple[np.ndarray, np.ndarray]:
    """The difference, and the rise over two pixels of the more level date."""
    before, after = _heights(pair)
    ranges = [cv2.morphologyEx(height, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)) for height in (before, after)]
    return masked_gaussian(after - before, pair.valid, BLUR), np.minimum(*ranges)
