"""Generated aerial pairs, with pixels of 0.3 to 3 m: a town in its countryside, and what befalls it."""

from __future__ import annotations

import cv2
import numpy as np

from changescope.engine.training.examples import UNKNOWN

from . import textures as t
from .ground import bare_earth, countryside
from .scenes import FIRST_NUMBER, Scene
from .surface import Surface
from .textures import SIDE, Random
from .town import BOTH, KERBS, MARKINGS, OBJECTS, PAVING, YARDS, Town
from .trees import Stand
from .weather import flood, flood_label, snow, water

FATES = {"none": 0.54, "winter": 0.2, "flood": 0.15, "ruin": 0.11}


def aerial_scene(random: Random) -> Scene:
    pixel = random.uniform(0.27, 0.42) if random.random() < 0.84 else t.log_uniform(0.6, 1.6, random)
    town = _planned(pixel, random)
    fate = random.choice(list(FATES), p=list(FATES.values()))
    winter = random.integers(2) if fate == "winter" else None
    surfaces = [Surface(pixel, random, winter=date == winter) for date in BOTH]
    for surface, colours in zip(surfaces, countryside(pixel, random)):
        surface.albedo = colours
    developed, paved = ([_extent(town, date, layers) for date in BOTH] for layers in ((YARDS,), (KERBS, PAVING)))
    for house, dates in town.buildings:
        for date in dates:
            paved[date][house.box] |= house.opacity > 0
    developed = [yards | hard for yards, hard in zip(developed, paved)]
    dug = _earthworks(surfaces, developed, random)
    if random.random() < 0.12:
        pond, colours = t.blob(random.uniform(30, 200), random) * ~developed[1], [water(random) for _ in BOTH]
        for surface, colour in zip(surfaces, colours):
            surface.albedo = t.blend(surface.albedo, colour, pond)
        developed = [ground | (pond > 0) for ground in developed]
        paved = [ground | (pond > 0) for ground in paved]
    for date, surface in enumerate(surfaces):
        _draw_ground(town, date, surface, random)
    ruined = t.blob(random.uniform(150, 500), random) > 0.5 if fate == "ruin" else np.zeros((SIDE, SIDE), bool)
    altered = _draw_buildings(town, surfaces, ruined, random)
    if winter is not None and random.random() < 0.75:
        snow(surfaces[winter], paved[winter], random)
    flooded = flood(surfaces[1], random) if fate == "flood" else None
    hidden = _draw_trees(surfaces, developed, paved, dug, ruined, random)
    for surface in surfaces:
        if random.random() < 0.3:  # in a dry or dull season, roofs, lawns and trees are all of one colour
            grey, hue = cv2.cvtColor(surface.albedo, cv2.COLOR_RGB2GRAY), t.tint(t.SOIL + t.GRASS[3:], random)
            share = random.uniform(0.3, 0.75)
            surface.albedo = cv2.addWeighted(surface.albedo, 1 - share, t.coloured(grey, hue / hue.mean()), share, 0)
    images, buildings = zip(*(surface.photograph(random) for surface in surfaces))

    changed = (developed[0] ^ developed[1]) | (paved[0] ^ paved[1]) | (dug[0] ^ dug[1]) & ~developed[0]
    structure = np.where(ruined | (developed[0] & (dug[0] ^ dug[1])), UNKNOWN, changed).astype(np.uint8)
    water_label = t.blank()
    if flooded is not None:
        water_label = flood_label(flooded, hidden[1], pixel)
        structure[flooded] = UNKNOWN
    images = [cv2.convertScaleAbs(image.clip(0), alpha=0.88) for image in images]
    return Scene(images, list(buildings), altered, structure, water_label, (0.55, 0.95), pixel)


def _planned(pixel: float, random: Random) -> Town:
    town, kind = Town(pixel, random), random.random()
    if kind < 0.52:
        town.add_suburb()
    elif kind < 0.69:
        town.add_works(t.log_uniform(40, 130, random), random.uniform(0.3, 1) * min(0.5 / pixel, 1))
    elif kind < 0.77 and pixel < 1:
        town.add_blocks()
    else:
        for _ in range(random.integers(3)):
            town.add_road(t.curve(random, 0.02), t.log_uniform(3, 28, random), t.pick((BOTH, (1,)), random))
    for _ in range(random.integers(3 if kind < 0.77 else 7)):
        town.add_farm()
    return town


def _extent(town: Town, date: int, layers: tuple[int, ...]) -> np.ndarray:
    mask = t.blank()
    for shape in town.shapes:
        if shape.layer in layers and date in shape.dates:
            shape.draw(mask, 1)
    return mask > 0


def _earthworks(surfaces: list[Surface], developed: list[np.ndarray], random: Random) -> list[np.ndarray]:
    """Strip the ground where building is to come or has just been, and elsewhere. Returns where, on each date."""
    masks = [np.zeros((SIDE, SIDE), np.float32) for _ in BOTH]
    if random.random() < 0.5:
        new = (developed[1] & ~developed[0]).astype(np.float32)
        spread = cv2.blur(new, (int(random.uniform(6, 25) / surfaces[0].pixel),) * 2)
        for date in t.pick(((0,), (0,), (1,), BOTH), random):
            masks[date] = ((spread * (4 + t.fractal(9, random)) - 1) * 2).clip(0, 1)
    for _ in range(random.poisson(0.3 + 0.3 * surfaces[0].pixel)):
        patch = t.blob(t.log_uniform(15, 160, random), random, random.uniform(0.03, 0.4))
        for date in t.pick(((0,), (1,), (1,), BOTH), random):
            masks[date] = np.maximum(masks[date], patch)
    if random.random() < 0.15:  # a new track
        track = t.blank()
        t.line(track, t.curve(random, 0.04), random.uniform(2.5, 6) / surfaces[0].pixel, 1)
        masks[1] = np.maximum(masks[1], cv2.blur(track.astype(np.float32), (3, 3)))
    for surface, mask in zip(surfaces, masks):
        if mask.any():
            surface.albedo = t.blend(surface.albedo, bare_earth(random), mask)
    if random.random() < 0.15:
        date = random.integers(2)
        masks[date] = np.maximum(masks[date], _heaps(surfaces[date], ~developed[date], random))
    return [mask > 0.5 for mask in masks]


def _heaps(surface: Surface, free: np.ndarray, random: Random) -> np.ndarray:
    """Tip spoil on `free` ground, and return its opacity."""
    height, place = np.zeros((SIDE, SIDE), np.float32), random.uniform(0, SIDE, 2)
    for _ in range(random.integers(1, 6)):
        x, y = (place + random.normal(0, 20 / surface.pixel, 2)).tolist()
        distance = np.hypot(t.COLUMNS - x, t.ROWS - y) * surface.pixel
        height = np.maximum(height, 0.5 * (t.log_uniform(3, 16, random) - distance))
    height = (height + 0.3 * t.fractal(4, random) * (height > 0)).clip(0) * free
    opacity = (4 * height).clip(0, 1)
    surface.albedo = t.blend(surface.albedo, bare_earth(random) * random.uniform(0.4, 1.1), opacity)
    slopes = [cv2.Sobel(height, -1, 1 - axis, axis, scale=0.125 / surface.pixel).clip(-1, 1) for axis in (0, 1)]
    surface.height, surface.sunlight = height, surface.lit(*slopes)
    return opacity


def _draw_ground(town: Town, date: int, surface: Surface, random: Random) -> None:
    shapes = [shape for shape in town.shapes if date in shape.dates]
    for layers, grain, cast in (((YARDS,), 0.13, 0.06), ((KERBS, PAVING, MARKINGS), 0.06, 0.02), ((OBJECTS,), 0.03, 0)):
        paint, gain = np.zeros((SIDE, SIDE, 4), np.uint8), np.exp(random.normal(0, 0.12) + random.normal(0, cast, 3))
        for shape in sorted((shape for shape in shapes if shape.layer in layers), key=lambda shape: shape.layer):
            shape.draw(paint, [*(shape.colour * gain).tolist(), 255])
            if shape.height:
                shape.draw(surface.height, shape.height)
        paint = paint.astype(np.float32)
        opacity = paint[..., 3] / 255
        wear = 1 + t.log_uniform(0.07, 1, random) * grain * t.fractal(
            random.uniform(2, 14), random, random.uniform(0.6, 1)
        )
        if layers == (YARDS,):  # lawns merge into what lies around them
            paint, opacity = cv2.blur(paint, (3, 3)), cv2.blur(opacity, (3, 3))
            solid = (random.uniform(0.6, 3) + 0.4 * t.fractal(6, random)).clip(0, 1)
            wear, opacity = wear * solid, opacity * solid
        surface.albedo = t.coloured(1 - opacity, surface.albedo) + t.coloured(wear, paint[..., :3])


def _draw_buildings(town: Town, surfaces: list[Surface], ruined: np.ndarray, random: Random) -> np.ndarray:
    altered = np.zeros(FIRST_NUMBER + len(town.buildings), bool)
    slabs, burnt, toll = t.pick((0, 0, 0, 0.1, 0.6), random), random.random() < 0.35, random.uniform(0.4, 1)
    for number, (house, dates) in enumerate(town.buildings, FIRST_NUMBER):
        destroyed = dates == BOTH and ruined[house.box].mean() > 0.5 and random.random() < toll
        altered[number] = destroyed or dates != BOTH
        if dates == (1,) and random.random() < slabs and not surfaces[0].buildings[house.box].any():
            house.draw_slab(surfaces[0], random)
        for date in dates:
            if destroyed and date:
                house.draw_ruin(surfaces[date], burnt, random)
            else:
                house.draw(surfaces[date], number, random)
    return altered


def _draw_trees(
    surfaces: list[Surface],
    developed: list[np.ndarray],
    paved: list[np.ndarray],
    dug: list[np.ndarray],
    ruined: np.ndarray,
    random: Random,
) -> list[np.ndarray]:
    """Returns what the crowns hide on each date."""
    pixel, hidden = surfaces[0].pixel, [np.zeros((SIDE, SIDE), bool) for _ in BOTH]
    clearance = np.ones((int(random.uniform(1, 5) / pixel) | 1,) * 2)
    clear = [cv2.dilate(hard.view(np.uint8), clearance) == 0 for hard in paved]
    leafless = [surface.winter and random.random() < 0.85 for surface in surfaces]
    wild = random.uniform(-0.8, 1.2) + random.uniform(0.1, 0.8) * t.fractal(36, random, 0.4)
    open_ground = [free & ~bare & ~used for free, bare, used in zip(clear, dug, developed)]
    gardens = [free & used for free, used in zip(clear, developed)]
    everywhere = np.ones((SIDE, SIDE), np.float32)
    for chance, cover, radius, standing in (
        (0.35, everywhere * t.log_uniform(0.005, 0.2, random), random.uniform(0.6, 1.5), clear),
        (0.85, wild, t.log_uniform(1.6, 5, random), open_ground),
        (0.8, everywhere * t.log_uniform(0.02, 1, random), t.log_uniform(1.3, 4.5, random), gardens),
    ):
        if random.random() < chance:
            stand = Stand(cover, radius, pixel, random)
            for date, growth in enumerate((t.pick((1, 1, 0.9, 0.6), random), 1)):
                bare = leafless[date] or bool(date and ruined.any() and random.random() < 0.5)
                hidden[date] |= stand.draw(surfaces[date], standing[date], growth, bare, random)
    return hidden
