"""Generated satellite pairs, with pixels of 4 to 12 m: fields, hills and water around real towns seen from afar."""

from __future__ import annotations

import cv2
import numpy as np

from . import textures as t
from .buildings import SHEETS, TILES
from .ground import bare_earth, countryside
from .scenes import DOUBTFUL, Scene
from .sites import Sites
from .textures import SIDE, Random
from .trees import LEAVES
from .weather import water

AGES = ((0, 1), (1,))


def satellite_scene(sites: Sites, random: Random) -> Scene:
    pixel = random.uniform(3, 6.5)
    dates, built = countryside(pixel, random), [t.blank(), t.blank()]
    wild = _cover_wild_ground(dates, random)
    towns = [image[..., :3] * random.uniform(0.85, 1.25) for image in sites.mosaic(pixel, random)]
    sprawl = t.fractal(36, random, 0.4) + random.uniform(-1.8, 0.8)
    growth, quarters, dug = random.uniform(0, 0.12), [t.blank(), t.blank()], [t.blank(), t.blank()]
    for centre, size, angle in t.parcels(random.integers(100, 700), random):
        x, y = centre.clip(0, SIDE - 1).astype(int)
        chance = random.random()
        if sprawl[y, x] > 0 and chance > growth:
            ages, masks = AGES[0], quarters
        elif sprawl[y, x] > -1 and chance < growth:
            ages, masks = AGES[1], t.pick((quarters, quarters, dug), random)
            size = size * random.uniform(0.4, 1, 2)
            if masks is quarters and random.random() < 0.4:
                t.rectangle(dug[0], centre, size, angle, 255)
        else:
            continue
        for date in ages:
            t.rectangle(masks[date], centre, size, angle, 255)
    ragged, gaps = t.fractal(3, random), (t.fractal(4, random) + random.uniform(0.5, 3) > 0)
    for date in (0, 1):
        site = ((cv2.blur(dug[date], (5, 5)) / np.float32(64) + 0.6 * ragged - 2).clip(0, 1)) * (dug[date] > 0)
        dates[date] = t.blend(dates[date], t.coloured(1.1 + 0.08 * ragged, bare_earth(random)), site)
        dates[date] = t.blend(dates[date], towns[date], ((quarters[date] > 0) & gaps).astype(np.float32))
        built[date] = ((quarters[date] > 0) & gaps) + np.uint8(2) * (site > 0.5)
    images = [cv2.convertScaleAbs(date.clip(0), alpha=0.8) for date in dates]
    changed = (built[0] != built[1]).view(np.uint8) * 255
    _add_works(images, changed, built[1], wild, pixel, random)
    doubtful = (cv2.dilate(built[0] | built[1] | changed, np.ones((3, 3))) > 0).astype(np.uint16) * DOUBTFUL
    structure = (cv2.blur(changed, (3, 3)) > 70).view(np.uint8)
    return Scene(images, [doubtful] * 2, np.zeros(2, bool), structure, t.blank(), (0.5, 0.9), pixel)


def _cover_wild_ground(dates: list[np.ndarray], random: Random) -> np.ndarray:
    """Woods on hills under two suns, and water. Returns where the water is."""
    hills = t.fractal(36, random, 0.35)
    woods = ((hills + 0.3 * t.fractal(4, random) + random.uniform(-2, 1)) * 4).clip(0, 1)
    wet = ((-hills + random.uniform(-3.5, -0.5)) * 20).clip(0, 1)
    stands, steepness = 1 + 0.1 * t.fractal(6, random, 0.9), random.uniform(0, 2.5)
    for date, image in enumerate(dates):
        sun = t.direction(random.uniform(0, 2 * np.pi)).tolist()
        facing = cv2.Sobel(hills, -1, 1, 0) * sun[0] + cv2.Sobel(hills, -1, 0, 1) * sun[1]
        light = (stands + facing * steepness * random.uniform(0.05, 0.3)).clip(0.4, 1.6)
        dates[date] = t.blend(t.blend(image, t.coloured(light, t.tint(LEAVES, random)), woods), water(random), wet)
    return wet > 0.5


def _add_works(
    images: list[np.ndarray], changed: np.ndarray, built: np.ndarray, wet: np.ndarray, pixel: float, random: Random
) -> None:
    """Roads, and clusters of halls and houses a few pixels wide, most of them bright."""
    for _ in range(random.integers(2, 10)):
        points, ages = t.curve(random, 0.03)[random.integers(90) : random.integers(110, 200)], random.random() < 0.25
        colour, width = t.tint(t.ASPHALT + t.SOIL, random), t.log_uniform(5, 35, random) / pixel
        for date in AGES[int(ages)]:
            t.line(images[date], points, width, (0.85 * t.varied(colour, random, 0.08)).tolist())
        t.line(changed, points, width, 255 * int(ages))
        t.line(built, points, width, 1)
    for _ in range(random.integers(10, 110)):
        place, angle, ages = random.uniform(0, SIDE, 2), random.uniform(0, np.pi), random.random() < 0.35
        typical, roof = t.log_uniform(12, 70, random), t.tint(SHEETS * 2 + TILES + t.ASPHALT, random)
        if wet[int(place[1]), int(place[0])]:
            continue
        for _ in range(random.integers(1, 3 + int(150 / typical))):
            centre, size = place + random.normal(0, 45 / pixel, 2), typical * np.exp(random.normal(0, 0.35, 2)) / pixel
            colour, sides = t.varied(roof, random, 0.15), np.maximum(size - 1, 0)
            for date in AGES[int(ages)]:
                t.rectangle(images[date], centre + (0.7, 0.9), sides, angle, (35, 38, 42))  # its shadow
                t.rectangle(images[date], centre, sides, angle, (0.9 * t.varied(colour, random, 0.08)).tolist())
            t.rectangle(changed, centre, size, angle, 255 * int(ages))
            t.rectangle(built, centre, size, angle, 1)
