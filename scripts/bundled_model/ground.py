"""Open ground on two dates: parcels, crops, bare patches and tracks. Seasons are no change."""

from __future__ import annotations

import cv2
import numpy as np

from . import textures as t
from .textures import GRASS, SOIL, Random


def countryside(pixel: float, random: Random) -> list[np.ndarray]:
    count = 1 + int(random.integers(7) * min((pixel / 0.35) ** 1.5, 35))
    plots, numbers = t.parcels(count, random), t.blank()
    for number, plot in enumerate(plots):
        t.rectangle(numbers, *plot, number)
    if random.random() < 0.4:
        x, y = (axis + random.uniform(2, 14) * t.fractal(22, random, 0.3) for axis in (t.COLUMNS, t.ROWS))
        numbers = cv2.remap(numbers, x, y, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REFLECT)

    def by_parcel(values: np.ndarray) -> np.ndarray:
        return cv2.LUT(numbers, np.resize(values, 256).astype(np.float32))

    colours = [t.tint(GRASS * 2 + SOIL, random) for _ in plots]
    lasting = random.uniform(0.02, 0.12) * t.fractal(random.uniform(3, 30), random, random.uniform(0.5, 1))
    bare, bareness = t.fractal(random.uniform(4, 36), random, random.uniform(0.4, 0.9)), random.uniform(-0.5, 2.5)
    tracks, sown, turnover = _tracks(numbers, pixel, random), random.random() < 0.45, random.uniform(0, 0.8)
    dates = []
    for _ in range(2):
        own = np.array([t.tint(GRASS + SOIL, random) if random.random() < turnover else c for c in colours])
        own *= np.exp(random.normal(0, 0.1, (count, 1)) + random.normal(0, 0.03, 3))
        ground = cv2.merge([by_parcel(own[:, band]) for band in range(3)])
        grain = 1 + lasting + random.uniform(0.01, 0.1) * t.fractal(random.uniform(1, 14), random, 0.9)
        for turn in (0, np.pi / 2) if sown else ():
            furrows = t.streaks(plots[0][2] + turn, random.uniform(0.5, 2.5), random.uniform(8, 200), random)
            grain += furrows * by_parcel(random.uniform(-0.15, 0.12, count).clip(0))
        patches = (bare + 0.5 * t.noise(9, random) - bareness + random.normal(0, 0.5)) * random.uniform(0.4, 3)
        opacity = np.maximum(patches.clip(0, 1) * random.uniform(0.3, 1), tracks * random.uniform(0.3, 1))
        dates.append(t.blend(t.coloured(grain, ground), t.coloured(grain, t.tint(SOIL, random)), opacity))
    return dates


def _tracks(numbers: np.ndarray, pixel: float, random: Random) -> np.ndarray:
    lines = t.blank()
    if random.random() < 0.4:
        lines[cv2.morphologyEx(numbers, cv2.MORPH_GRADIENT, np.ones((3, 3))) > 0] = random.integers(80, 255)
    for _ in range(random.integers(4)):
        points, width = t.curve(random, 0.06), random.uniform(1, 5) / pixel
        t.line(lines, points, width, 255)
        if width > 5 and random.random() < 0.5:  # grass between the ruts
            t.line(lines, points, width / 3, 60)
    return cv2.blur(lines, (3, 3)).astype(np.float32) / 255


def bare_earth(random: Random) -> np.ndarray:
    """Graded, rutted and heaped, as on a building site."""
    grain = 1 + random.uniform(0.03, 0.13) * t.fractal(random.uniform(2, 14), random, 0.8)
    for _ in range(2):
        ruts = t.streaks(random.uniform(0, np.pi), random.uniform(0.8, 3), random.uniform(4, 30), random)
        grain += random.uniform(0, 0.1) * ruts * t.noise(22, random).clip(0, 1)
    mixed = (0.5 + t.fractal(14, random)).clip(0, 1) * random.random()
    return t.blend(t.coloured(grain, t.tint(SOIL, random) * 1.1), t.coloured(grain, t.tint(SOIL, random)), mixed)
