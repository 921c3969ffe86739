"""Woods, scrub and garden trees: the same crowns on both dates, grown, felled or bare."""

from __future__ import annotations

import cv2
import numpy as np

from . import textures as t
from .surface import Surface
from .textures import SIDE, Random

LEAVES = [(50, 72, 45), (62, 85, 52), (42, 56, 44), (78, 98, 56), (72, 74, 56), (92, 98, 70), (56, 66, 48)]
AUTUMN = [(130, 105, 60), (110, 80, 60), (120, 120, 65), (100, 90, 80)]
TWIGS = [(95, 85, 75), (70, 62, 58), (125, 115, 102)]


class Stand:
    """Trees of about `radius`, whose crowns cover about `cover` of the ground at each pixel."""

    def __init__(self, cover: np.ndarray, radius: float, pixel: float, random: Random) -> None:
        radius = max(radius, 1.3 * pixel)
        places = random.integers(SIDE, size=(2, int((SIDE * pixel / radius) ** 2 * 0.6) + 1))
        empty = np.ones((SIDE, SIDE), np.uint8)
        empty[tuple(places[:, random.random(places.shape[1]) < cover[tuple(places)]])] = 0
        empty[0, 0] = 0
        distance, nearest = cv2.distanceTransformWithLabels(empty, cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL)
        self._trunks, self._nearest = np.nonzero(empty == 0), nearest - 1
        self._distance = distance * pixel + random.uniform(0.08, 0.22) * radius * t.fractal(radius / pixel / 3, random)
        count = len(self._trunks[0])
        self._radii = (radius * np.exp(random.normal(0.1, 0.3, count))).astype(np.float32)
        self._evergreen = random.random(count) < t.pick((0, 0.2, 0.6, 1), random)
        self._tones = np.exp(random.normal(0, 0.13, (count, 1)) + random.normal(0, 0.04, (count, 3)))
        self._slender, self._pointed = random.uniform(1.2, 3.2), t.pick((0.5, 0.5, 0.5, 1.2), random)
        self._leaves = t.tint(LEAVES, random)

    def draw(self, surface: Surface, standing: np.ndarray, growth: float, leafless: bool, random: Random) -> np.ndarray:
        """Draw the trees whose trunks are on `standing` ground, and return where they hide it."""
        radii = (self._radii * growth * standing[self._trunks] + 1e-3).astype(np.float32).take(self._nearest)
        dome = (1 - np.square(self._distance.clip(0) / radii)).clip(0, 1)
        clumps = t.fractal(random.uniform(0.5, 1.1) / surface.pixel, random, 0.7)
        height = (radii * self._slender * (0.35 + 0.65 * dome**self._pointed) + 0.18 * radii * clumps) * (dome > 0)
        opacity = (dome * 5).clip(0, 1) * (height > surface.height) * (radii > 0.01)
        leaves = t.tint(LEAVES, random) if random.random() < 0.6 else self._leaves
        colours = self._tones * leaves
        if leafless or random.random() < 0.12:
            colours[~self._evergreen] = (self._tones * t.tint(TWIGS if leafless else AUTUMN, random))[~self._evergreen]
        if leafless:
            twigs = (random.uniform(0.25, 0.6) + 0.3 * t.noise(0.8, random)).clip(0, 1)
            opacity *= np.where(self._evergreen.take(self._nearest), 1, twigs)
        slopes = [cv2.Sobel(height, -1, 1 - axis, axis, scale=0.06 / surface.pixel).clip(-1.2, 1.2) for axis in (0, 1)]
        grain = 1 + random.uniform(0.04, 0.16) * t.noise(0.8, random) + random.uniform(0, 0.1) * clumps
        crowns = t.coloured(grain, colours.astype(np.float32).take(self._nearest, 0))
        surface.albedo = t.blend(surface.albedo, crowns, opacity)
        surface.sunlight += opacity * (surface.lit(*slopes) - surface.sunlight)
        solid = opacity > (0.8 if leafless else 0.5)
        np.copyto(surface.height, height, where=solid)
        return solid
