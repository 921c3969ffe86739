"""Pairs made of real photographs. Two dates of a site are no change; what is pasted into one of them is."""

from __future__ import annotations

import cv2
import numpy as np

from changescope.engine.training.examples import UNKNOWN

from . import textures as t
from .scenes import DOUBTFUL, FIRST_NUMBER, Scene
from .sites import SITE_PIXEL, SITE_SIDE, Sites
from .textures import Random
from .weather import flood_opacity, water

SURELY_NOT, ROOF, SURELY_ROOF = 70, 128, 200  # chances of a roof, out of 255
_SITE = np.s_[:SITE_SIDE, :SITE_SIDE]


class _Collage:
    def __init__(self, dates: list[np.ndarray]) -> None:
        self.dates = [date.astype(np.float32) for date in dates]
        self.structure, self.flood = np.zeros((2, *dates[0].shape[:2]), np.uint8)
        self.pasted = np.zeros(self.structure.shape, bool)

    def paste(self, date: int, other: np.ndarray, mask: np.ndarray, softness: float) -> None:
        opacity = cv2.GaussianBlur(mask.astype(np.float32), (0, 0), softness)
        self.dates[date] = t.blend(self.dates[date], other.astype(np.float32), opacity)

    def scene(self, pixel: float, zooms: tuple[float, float]) -> Scene:
        buildings, altered = [], [False] * FIRST_NUMBER
        for date in self.dates:
            chance = date[..., 3]
            count, numbers = cv2.connectedComponents((chance > ROOF).view(np.uint8), connectivity=4)

            def shares(mask: np.ndarray, numbers: np.ndarray = numbers, count: int = count) -> np.ndarray:
                return np.bincount(numbers[mask], minlength=count) / np.bincount(numbers.ravel()).clip(1)

            pasted = shares(self.pasted)
            sure = (shares(chance > SURELY_ROOF) > 0.25) & (np.abs(pasted - 0.5) > 0.3)
            sure[0] = False
            roofs = sure[numbers]
            edges = cv2.dilate(roofs.view(np.uint8), np.ones((3, 3))) > 0  # known ground, or the gaps would close
            doubtful = (chance > SURELY_NOT) & ~edges
            buildings.append(np.where(roofs, numbers + len(altered), doubtful * DOUBTFUL).astype(np.uint16))
            altered += (pasted > 0.5).tolist()
        images = [date[..., :3].clip(0, 255).astype(np.uint8) for date in self.dates]
        return Scene(images, buildings, np.array(altered), self.structure, self.flood, zooms, pixel)


def mosaic_scene(sites: Sites, random: Random) -> Scene:
    """Many sites side by side, with larger pixels."""
    pixel = t.log_uniform(0.9, 2.2, random)
    collage = _Collage(sites.mosaic(pixel, random))
    _transplant(collage, sites.mosaic(pixel, random), random.integers(3, 9), random)
    return collage.scene(pixel, (0.8, 1.2))


def real_scene(sites: Sites, open_ground: np.ndarray, random: Random) -> Scene:
    """`open_ground` is a generated image without buildings, to stand where real ones are taken away."""
    kind = random.random()
    collage = _Collage(sites.pair(random, open_ground=bool(sites.open) and random.random() < 0.1))
    if not sites.open or kind < 0.15:
        _transplant(collage, sites.pair(random), random.integers(3), random)
    elif kind < 0.62:
        real = random.random() < 0.5
        ground = np.dstack([open_ground[_SITE], t.blank()[_SITE]])
        _clear_buildings(collage, sites.pair(random, open_ground=True)[0] if real else ground, random)
    elif kind < 0.73:
        _flood(collage, random)
    elif kind < 0.86:
        _winter(collage, random)
    return collage.scene(SITE_PIXEL, (0.95, 1.6))


def _transplant(collage: _Collage, donor: list[np.ndarray], count: int, random: Random) -> None:
    """A third of the pieces go into both dates and are no change, or the network would learn to find seams."""
    side = len(donor[0])
    for seam_only in sorted(random.random(count) < 1 / 3, reverse=True):
        mask = t.blob(t.log_uniform(20, 150, random), random, random.uniform(0.02, 0.3))[:side, :side] > 0.5
        for date in (0, 1) if seam_only else (random.integers(2),):
            collage.paste(date, donor[date], mask, random.uniform(0.5, 1.5))
        if not seam_only:
            collage.structure[mask] = 1
            collage.pasted |= mask


def _clear_buildings(collage: _Collage, ground: np.ndarray, random: Random) -> None:
    """Take some buildings out of one date, or a whole district, with the ground around them."""
    roofs = np.maximum(*(date[..., 3] for date in collage.dates)) > ROOF
    if not roofs.any():
        return
    distance, nearest = cv2.distanceTransformWithLabels((~roofs).view(np.uint8), cv2.DIST_L2, 3)
    count = nearest.max() + 1
    if random.random() < 0.5:
        chosen, reach = random.random(count) < random.uniform(0.1, 0.6), random.uniform(4, 14)
    else:
        district = t.noise(36, random)[_SITE] + random.uniform(-0.5, 2)
        chosen, reach = np.bincount(nearest.ravel(), district.ravel(), count) > 0, random.uniform(10, 80)
    mask = chosen[nearest] & (distance < reach * (1 + 0.15 * t.noise(4, random)[_SITE]))
    collage.paste(0, ground, mask, random.uniform(0.6, 1.5))
    collage.structure[mask] = np.where(distance < 12, 1, UNKNOWN)[mask]
    collage.pasted |= mask
    seams = (t.blob(70, random)[_SITE] > 0.5) & (distance > 4) & ~mask & (ground[..., 3] < SURELY_NOT)
    collage.paste(random.integers(2), np.ascontiguousarray(ground), seams, 1)  # a patch is not always a building
    collage.structure[seams] = UNKNOWN


def _canopy(image: np.ndarray) -> np.ndarray:
    """Roughly where trees are, from 0 to 1: green, dark and rough."""
    red, green, blue = cv2.split(cv2.GaussianBlur(image[..., :3], (0, 0), 1))
    rough = cv2.GaussianBlur(np.abs(cv2.Laplacian(green, -1)), (0, 0), 2)
    return (
        ((green - np.maximum(red, blue) + 4) / 4).clip(0, 1)
        * ((105 - green) / 15).clip(0, 1)
        * (rough - 0.8).clip(0, 1)
    )


def _flood(collage: _Collage, random: Random) -> None:
    later, opacity = collage.dates[1], flood_opacity(random)[_SITE].clip(0, 1)
    standing = np.maximum(_canopy(later), ((later[..., 3] - SURELY_NOT) / (ROOF - SURELY_NOT)).clip(0, 1))
    later[..., :3] = t.blend(later[..., :3], water(random)[_SITE], opacity * (1 - standing))
    collage.flood[opacity > 0.5], collage.structure[opacity > 0.5] = 1, UNKNOWN


def _winter(collage: _Collage, random: Random) -> None:
    """Brown trees, and often snow on all that is lit."""
    image = collage.dates[1]
    colour, canopy = image[..., :3], _canopy(image)
    grey, twigs = colour.mean(2), 1 + 0.2 * t.noise(0.5, random)[_SITE]
    colour = t.blend(colour, t.coloured(grey * twigs, np.array([1.25, 1.1, 1.0]) * random.uniform(0.8, 1.3)), canopy)
    if random.random() < 0.7:
        soft = cv2.GaussianBlur(grey, (0, 0), 3)
        lying = ((grey - random.uniform(45, 75)) / 20).clip(0, 1) * (1 - canopy) * random.uniform(0.75, 1)
        white = 225 + random.uniform(0.3, 1) * (grey - soft) + random.uniform(-0.2, 0.2) * (soft - 128)
        colour = t.blend(colour, t.coloured(white, np.array([0.96, 0.98, 1.03])), lying)
    image[..., :3] = colour
