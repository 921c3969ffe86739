"""Generated buildings: wings under hipped, gabled or flat roofs, whole or in ruins."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from . import textures as t
from .surface import Surface
from .textures import COLUMNS, ROWS, SIDE, Random

SHINGLES = [(98, 97, 98), (72, 72, 76), (125, 122, 120), (115, 102, 90), (142, 128, 110), (90, 83, 77), (155, 155, 155)]
SHINGLES += [(105, 100, 92), (84, 90, 100), (60, 58, 58), (128, 108, 84), (100, 86, 70)]
TILES = [(165, 105, 82), (135, 88, 70), (180, 140, 105), (150, 70, 60), (110, 75, 62), (185, 165, 140)]
SHEETS = [(235, 235, 232), (205, 208, 212), (180, 182, 185), (190, 182, 168), (150, 155, 160), (245, 245, 245)] * 2
SHEETS += [(90, 125, 175), (105, 135, 120), (160, 75, 65), (70, 72, 78), (125, 105, 92), (110, 112, 118)]
Wing = tuple[np.ndarray, np.ndarray]  # its middle and half-sides, in the building's own axes


@dataclass(frozen=True)
class Design:
    size: np.ndarray  # along the street, and away from it
    colour: np.ndarray
    eaves: float
    pitch: float  # rise over run; 0 for a flat roof
    wings: int = 0
    gabled: float = 0.0  # the share of the wings
    round: bool = False


@dataclass(frozen=True, eq=False)
class Building:
    box: tuple[slice, slice]
    opacity: np.ndarray
    height: np.ndarray
    slope: tuple[np.ndarray, np.ndarray]  # along x and y
    albedo: np.ndarray

    def draw(self, surface: Surface, number: int, random: Random) -> None:
        albedo = self.albedo * t.varied(np.ones(3), random, 0.08)
        if random.random() < 0.06:  # a new covering is no new building
            albedo = self.albedo / self.albedo.mean((0, 1)) * t.tint(SHINGLES + TILES + SHEETS, random)
        self._cover(surface, albedo, self.opacity)
        sheen = random.normal(0, 0.15, 2).tolist()
        light = surface.lit(*self.slope) + sheen[0] * self.slope[0] + sheen[1] * self.slope[1]
        surface.sunlight[self.box] += self.opacity * (light.clip(0) - surface.sunlight[self.box])
        np.copyto(surface.height[self.box], self.height, where=self.opacity > 0.5)
        surface.buildings[self.box][self.opacity > 0.5] = number

    def draw_slab(self, surface: Surface, random: Random) -> None:
        """Its foundation, or the bare patch where it stood."""
        grain = 1 + random.uniform(0.02, 0.1) * t.noise(2, random)[self.box]
        self._cover(surface, t.coloured(grain, t.tint(t.CONCRETE + t.SOIL, random, 0.1)), self.opacity)

    def draw_ruin(self, surface: Surface, burnt: bool, random: Random) -> None:
        """Scraps of roof, timber and wall, heaped on its footprint and strewn around it."""
        scraps = t.noise(random.uniform(0.25, 0.7) / surface.pixel, random)[self.box]
        heaps = t.noise(1.5 / surface.pixel, random)[self.box]
        debris = t.coloured(1 + random.uniform(0.15, 0.35) * scraps, t.tint(t.CONCRETE, random) * (0.9 - 0.3 * burnt))
        remains = (heaps + t.noise(9, random)[self.box] > random.uniform(0.3, 2)) & (not burnt)
        debris = t.blend(debris, self.albedo, remains * self.opacity)
        spread = cv2.blur(self.opacity, (int((2 if burnt else 6) / surface.pixel) + 1,) * 2)
        self._cover(surface, debris, ((spread * (2 + 0.7 * scraps) - 0.5) * 2).clip(0, 1))
        np.copyto(surface.height[self.box], (1 + 0.6 * heaps + remains).clip(0), where=self.opacity > 0.5)

    def _cover(self, surface: Surface, albedo: np.ndarray, opacity: np.ndarray) -> None:
        surface.albedo[self.box] += opacity[..., None] * (albedo.clip(0, 265) - surface.albedo[self.box])


def building(centre: np.ndarray, angle: float, design: Design, pixel: float, random: Random) -> Building | None:
    """None if it lies outside the scene. `centre` is in pixels."""
    reach = (0.55 * np.hypot(*design.size) + 2) / pixel
    (left, top), (right, bottom) = np.clip([centre - reach, centre + reach], 0, SIDE).astype(int)
    if min(right - left, bottom - top) < 4:
        return None
    box, (cosine, sine) = np.s_[top:bottom, left:right], t.direction(angle).tolist()
    x, y = (COLUMNS[box] - float(centre[0])) * pixel, (ROWS[box] - float(centre[1])) * pixel
    along, across = x * cosine + y * sine, y * cosine - x * sine
    inside, rise = np.full((2, *x.shape), -9, np.float32)
    grade, tone = np.zeros((2, *x.shape), np.float32), np.ones(x.shape, np.float32)
    patchwork = t.pick((0, 0, 0.05, 0.2), random) if design.pitch else t.pick((0, 0.1, 0.25), random)
    storeyed = t.pick((0.1, 0.3, 1), random) if design.pitch else 1
    for middle, half in _wings(design, random):
        (u, v), (length, width) = middle.tolist(), half.tolist()
        to_end, to_side = length - np.abs(along - u), width - np.abs(across - v)
        to_edge = width - np.hypot(along, across) if design.round else np.minimum(to_end, to_side)
        gabled = random.random() < design.gabled
        endwise = np.full(x.shape, length < width) if gabled else to_end < to_side
        own = np.where(endwise, to_end, to_side) * design.pitch + random.uniform(0, 2.5 * storeyed)
        above = (to_edge > -pixel) & (own > rise) & ((to_edge > 0) | (inside < to_edge))
        inside, rise = np.maximum(inside, to_edge), np.where(above, own, rise)
        slopes = np.stack([np.sign(u - along) * endwise, np.sign(v - across) * ~endwise])
        grade = np.where(above, slopes * design.pitch, grade)
        tone[above] = np.exp(random.normal(0, patchwork))
    height = design.eaves + rise.clip(0)
    tone *= _weathering(along, across, inside, grade, box, pixel, random)
    albedo = t.coloured(tone, design.colour)
    _furnish(albedo, height, inside, centre - (left, top), angle, design, pixel, random)
    slope = grade[0] * cosine - grade[1] * sine, grade[0] * sine + grade[1] * cosine
    return Building(box, (inside / pixel + 0.5).clip(0, 1), height, slope, albedo)


def _wings(design: Design, random: Random) -> list[Wing]:
    half = design.size / 2
    if not design.wings or design.round:
        return [(np.zeros(2), np.full(2, half.min()) if design.round else half)]
    body = half * random.permutation([random.uniform(0.75, 1), random.uniform(0.4, 0.95 if design.wings < 7 else 0.7)])
    wings = [((half - body) * random.uniform(-1, 1, 2), body)]
    for _ in range(design.wings):
        wing = half * random.uniform(0.2, 0.65 if design.wings < 7 else 0.5, 2)
        side = random.choice((-1, 1), 2) * random.permutation([random.uniform(0.8, 1), min(random.uniform(0, 2), 1)])
        middle = (half - wing) * side
        overlap = body + wing * 0.6 - np.abs(middle - wings[0][0])  # a wing must join the body
        wings.append((middle + np.sign(middle - wings[0][0]) * np.minimum(overlap, 0), wing))
    return wings


def _weathering(
    along: np.ndarray,
    across: np.ndarray,
    inside: np.ndarray,
    grade: np.ndarray,
    box: tuple[slice, slice],
    pixel: float,
    random: Random,
) -> np.ndarray:
    """The gain of stains, ribs, ridge caps and gutters."""
    gain = 1 + random.uniform(0, 0.04) * t.noise(0.5, random)[box]
    gain += t.log_uniform(0.005, 0.07, random) * t.noise(random.uniform(1, 4) / pixel, random)[box]
    if random.random() < 0.3:
        ribs = np.sin(t.pick((along, across), random) * (6.28 / t.log_uniform(2.5 * pixel, 9 + 3 * pixel, random)))
        gain += random.normal(0, 0.08) * (ribs > random.uniform(0, 0.9))
    ridges = cv2.morphologyEx(grade[0] + 2 * grade[1], cv2.MORPH_GRADIENT, np.ones((2, 2))) > 0.01
    return gain + random.uniform(-0.06, 0.2) * ridges + random.normal(0.03, 0.12) * (inside < random.uniform(0.3, 0.7))


def _furnish(
    albedo: np.ndarray,
    height: np.ndarray,
    inside: np.ndarray,
    centre: np.ndarray,
    angle: float,
    design: Design,
    pixel: float,
    random: Random,
) -> None:
    """Parapets, vents, plant, skylights and solar panels."""
    axes = np.array([t.direction(angle), t.direction(angle + np.pi / 2)]) / pixel
    fittings, hall = np.zeros_like(albedo), design.pitch < 0.2
    if not design.pitch and random.random() < 0.6:
        height += random.uniform(0.4, 1.2) * (inside < max(0.5, pixel))
    for _ in range(min(random.poisson(design.size.prod() * t.pick((0, 0.003, 0.015), random)), 60)):
        place = centre + (random.uniform(-0.42, 0.42, 2) * design.size) @ axes
        size = random.uniform(0.4, 1, 2) * (t.log_uniform(1, 5, random) if hall else 0.8) / pixel
        t.rectangle(fittings, place, size, angle, t.tint(t.PAINT[:5], random).tolist())
        if hall and 0 <= place[0] < height.shape[1] and 0 <= place[1] < height.shape[0]:
            t.rectangle(height, place, size, angle, float(height[int(place[1]), int(place[0])]) + 1)
    if random.random() < (0.35 if hall else 0.08):
        solar = not hall or random.random() < 0.4
        size = random.uniform(1, 6, 2) * (1, 0.5)
        step = size + (random.uniform(0, 1.2, 2) if solar else random.uniform(3, 9, 2))
        colour = t.tint([(50, 58, 80), (90, 100, 125)] if solar else t.PAINT[:5], random).tolist()
        span, middle = design.size * random.uniform(0.1, 0.45 if hall else 0.2, 2), random.normal(0, design.size / 12)
        for u in np.arange(-span[0], span[0], step[0])[:20]:
            for v in np.arange(-span[1], span[1], step[1])[:20]:
                t.rectangle(fittings, centre + (middle + (u, v)) @ axes, size / pixel, angle, colour)
    np.copyto(albedo, fittings, where=((fittings[..., 0] > 0) & (inside > 0.6))[..., None])
