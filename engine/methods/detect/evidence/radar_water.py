"""Open water in radar images, judged on each date alone: it mirrors the pulse away, and is darker than any land."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....bands import RADAR, Description
from ....image import Image, masked_gaussian
from ....statistics.thresholds import otsu, separability
from ...sampling import sample_pixels
from ..imagery import Imagery
from ..pair import Pair
from .protocol import Evidence, Finding, around, beyond

BLUR = 1.6  # pixels
# Decibels of calibrated backscatter between which the edge of water lies. Crossed polarisations are weaker.
SHORE, CROSSED = (-20.0, -14.0), -6.0
TWO_CLASSES = 0.66, 0.8  # the share of variance that a cut explains: from one class (0.64 if Gaussian) to two
DISTINCT = 6.0, 20.0  # the gap between the classes over the speckle: from fields that differ, to land and water
SAME_DARK_GROUND = 0.55, 0.75  # overlap over union of the two dates' dark classes
FLOOR = 0.015  # of white: darker returns are the sensor's noise
SAMPLE = 30_000


@dataclass(frozen=True)
class Shore:
    """How one date divides into water and land."""

    level: float  # decibels
    step: float
    doubt: float  # log-odds, from 0 up, against the dark class being water

    @classmethod
    def learn(cls, values: np.ndarray, speckle: float, description: Description) -> Shore:
        cut = otsu(values)
        dark = values <= cut
        if dark.all():
            return cls(cut, 1.0, 8.0)
        gap = float(values[~dark].mean() - values[dark].mean())
        clearness = np.interp(separability(values, cut), TWO_CLASSES, (0, 1))
        sureness = (clearness + np.interp(gap / max(speckle, 1e-6), DISTINCT, (0, 1))) / 2
        band = next((band for band in description.bands if band.role in RADAR), None)
        if band and band.calibrated:
            low, high = np.add(SHORE, CROSSED * (band.role in ("vh", "hv")))
            return cls(float(np.clip(cut, low, high) if clearness > 0.5 else (low + high) / 2), 1.0, 0.0)
        return cls(cut, gap / 8, float(4 * (1 - sureness)))


@dataclass(frozen=True)
class RadarWater(Evidence):
    shores: tuple[Shore, Shore]
    novelty: float  # from 0, if the same ground is dark on both dates, to 1
    events = ("echo_lost_around",)
    margin = 24

    @classmethod
    def suits(cls, imagery: Imagery) -> bool:
        return imagery.sensors == "radar"

    @classmethod
    def learn(cls, imagery: Imagery, sample: list[Pair]) -> RadarWater:
        def planes(pair: Pair) -> np.ndarray:
            images = pair.before, pair.after
            grains = [np.abs(_decibels(image, 1) - _decibels(image, 3)) for image in images]
            return np.stack([*(_decibels(image, BLUR) for image in images), *grains])

        values, grains = np.split(sample_pixels(sample, planes, SAMPLE), 2)
        before, after = map(Shore.learn, values, np.median(grains, 1).tolist(), imagery.dates)
        dark = values < [[before.level], [after.level]]
        overlap = dark.all(0).sum() / max(dark.any(0).sum(), 1)
        return cls((before, after), float(np.interp(overlap, SAME_DARK_GROUND, (1, 0))))

    def describe(self) -> str:
        return "water on each date, by its weak echo"

    def weigh(self, pair: Pair) -> Finding:
        images, planes = (pair.before, pair.after), {}
        dark = [-beyond(_decibels(image, BLUR), shore.level, shore.step) for image, shore in zip(images, self.shores)]
        for name, date, caution in (("echo_lost", 1, 0.5), ("echo_gained", 0, 2.0)):  # floods outnumber droughts
            was_wet = dark[1 - date].clip(max=2) - 1.5 * self.novelty * self.shores[1 - date].doubt + 1 - self.novelty
            plane = np.minimum(dark[date] - caution * self.shores[date].doubt, -2 * was_wet)
            planes[name], planes[f"{name}_around"] = plane, around(plane, pair)
        return Finding(planes, [("water gained", planes["echo_lost"] > -2), ("water lost", planes["echo_gained"] > -1)])


def _decibels(image: Image, blur: float) -> np.ndarray:
    """Of the first radar band."""
    amplitude = image.amplitude()[0]
    white = Image(image.stretch.high[:, None, None], image.valid, image.stretch, image.description).amplitude()
    return masked_gaussian(20 * np.log10(amplitude + np.float32(FLOOR * white[0, 0, 0] + 1e-20)), image.valid, blur)
