"""Whole labelled scenes, and batches of views of them through random cameras.

Label 0: the ground changed in structure. Label 1: a building appeared or vanished.
"""

from __future__ import annotations

import cv2
import numpy as np

from changescope.engine.training.examples import UNKNOWN, Example, blurred, jitter_radiometry, random_crop
from changescope.engine.training.planted import outline, paste, plant

from .buildings import roofing
from .canvas import SIDE, Canvas, Random, mottled, noise, tint
from .land import SOIL, fields, parcels
from .sites import SHRINKS, Sites
from .town import Style, Town, block

SHRINK_SHARES = (0.56, 0.18, 0.11, 0.15)
SURELY_ROOF, SURELY_NOT = 0.6, 0.2
CROP, BATCH = 128, 12
POOL, NEW_SCENES_PER_BATCH = 400, 0.7


def scene(sites: Sites, shrink: int, style: Style, random: Random) -> Example:
    scale, kind = random.uniform(0.8, 1.25) / shrink, random.random()
    rural, developed = kind < 0.5, 0.12 < kind < 0.68 and shrink < 8
    ground = sites.ground(shrink, random, 0.9 if developed else 0.3)
    if random.random() < 0.08:  # one photograph under two lights: only what is planted differs
        ground[1] = ground[0].copy()
    if developed:  # on open ground, what is in doubt is seldom a roof
        for date in ground:
            date[..., 3] *= date[..., 3] > SURELY_ROOF
    canvases = [Canvas(date, random) for date in ground]
    if rural:
        kept = outline((SIDE, SIDE), random.uniform(60, 200), random) * (random.random() < 0.5)
        fields(canvases, cv2.blur(255 - 255 * kept.astype(np.uint8), (3, 3)), scale, random)
    changed = _develop(canvases, scale, style, random) if developed else np.zeros((SIDE, SIDE), bool)
    if random.random() < 0.3:
        changed |= _groundwork(canvases[random.integers(2)], scale, random)
    if shrink >= 4:
        changed |= _halls(canvases, scale, random)
    dates = [canvas.photographed(random) for canvas in canvases] if rural or developed else _bands(canvases)
    if not developed:
        changed |= _transplant(dates, sites, shrink, random)
    return Example(*_stretched(dates, random), _labels(changed, dates[0][..., 3], dates[1][..., 3]))


def _bands(canvases: list[Canvas]) -> list[np.ndarray]:
    return [cv2.merge([*cv2.split(canvas.colour), canvas.roof]) for canvas in canvases]


def _develop(canvases: list[Canvas], scale: float, style: Style, random: Random) -> np.ndarray:
    town = Town(canvases, scale, style, random)
    for _ in range(random.poisson(0.3 / scale)):
        town.add_works()
    for _ in range(random.integers(1, 5) * (random.random() < 0.85)):
        town.add_street()
    for _ in range(random.integers(7)):
        town.add_farm()
    town.draw()
    return town.changed


def _halls(canvases: list[Canvas], scale: float, random: Random) -> np.ndarray:
    """What a satellite sees of building: clusters of roofs, sites and roads a few pixels wide, most of them bright."""
    changed = np.zeros((SIDE, SIDE), np.uint8)
    for _ in range(random.integers(10, 50)):
        place, angle = random.uniform(0, SIDE, 2), random.uniform(0, np.pi)
        dates = canvases if random.random() < 0.5 else [canvases[random.integers(2)]]
        for _ in range(random.integers(1, 5)):
            centre, size = place + random.normal(0, 30 * scale, 2), np.exp(random.normal(3.6, 0.5, 2)) * scale
            kind = random.random()
            size = size * (0.3, 5) if kind < 0.05 else size
            colour = tint(SOIL, random) * 1.15 if kind < 0.3 else roofing(random, 0.2) * random.uniform(1, 1.3)
            for canvas in dates:
                block(canvas.colour, centre, size, angle, (colour * random.uniform(0.9, 1.1)).tolist())
                block(canvas.roof, centre, size, angle, float(kind >= 0.3))
            block(changed, centre, size, angle, 255 * (len(dates) == 1))
    return changed > 64


def _groundwork(canvas: Canvas, scale: float, random: Random) -> np.ndarray:
    """Ragged, rutted bare earth on one date, around whatever stands there."""
    plot = cv2.blur(outline((SIDE, SIDE), random.uniform(40, 150) * scale**0.7, random) * 255, (9, 9))
    mask = ((plot / np.float32(64) + 0.5 * noise(2.5, random) - 2).clip(0, 1) * 255).astype(np.uint8)
    mask[canvas.roof > SURELY_ROOF] = 0
    canvas.cover(mask, mottled(tint(SOIL, random) * 1.1, random, random.uniform(0.08, 0.2)))
    return mask > 127


def _transplant(dates: list[np.ndarray], sites: Sites, shrink: int, random: Random) -> np.ndarray:
    """Paste real ground, and real buildings once it is known where they are."""
    donors = [sites.ground(shrink, random, share) for share in (0.1, 0.5)]

    def elsewhere() -> list[np.ndarray]:
        offset = random.integers(SIDE, size=2)
        return [np.roll(date, offset, (0, 1)) for date in donors[random.integers(2)]] if shrink > 1 else donors.pop()

    count = random.integers(3, 8 + shrink) if shrink > 1 else 2
    sizes = (10 / shrink**0.5, 130 / shrink**0.6) if shrink > 1 else (30, 190)
    changed = plant(dates, elsewhere, random, count=count, sizes=sizes)
    if shrink <= 2 and random.random() < 0.6:
        donor = sites.ground(shrink, random, 0)[0]
        count, roofs = cv2.connectedComponents((donor[..., 3] > SURELY_ROOF).view(np.uint8))
        chosen = np.append(False, random.random(count - 1) < random.uniform(0.15, 0.8))[roofs]
        around = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * random.integers(2, 8) // shrink | 1,) * 2)
        mask = cv2.dilate(chosen.view(np.uint8), around)
        paste(dates[random.integers(2)], donor, mask, random.uniform(0.6, 1.5))
        changed |= mask > 0
    return changed


def _labels(changed: np.ndarray, roof_before: np.ndarray, roof_after: np.ndarray) -> np.ndarray:
    most, least = np.maximum(roof_before, roof_after), np.minimum(roof_before, roof_after)
    building = np.where(changed & (most > SURELY_NOT), UNKNOWN, 0).astype(np.uint8)
    building[changed & (most > SURELY_ROOF) & (least < SURELY_ROOF)] = 1
    return np.dstack([changed.view(np.uint8), building])


def _stretched(dates: list[np.ndarray], random: Random) -> list[np.ndarray]:
    """As the engine stretches a whole scene, of which this is a part with less contrast."""
    images, own = [], random.uniform(0.2, 1)
    tones = parcels(random.integers(2, 30), random) if random.random() < 0.25 else None
    for date in dates:
        image = cv2.cvtColor(date, cv2.COLOR_RGBA2RGB)
        if tones is not None:  # crops, haze and mosaic seams recolour whole parcels
            gains = np.exp(random.normal(0, 0.12, (256, 1, 1)) + random.normal(0, 0.04, (256, 1, 3)))
            image *= cv2.LUT(cv2.merge([tones] * 3), gains.astype(np.float32))
        low, high = np.percentile(image[::6, ::6].reshape(-1, 3), (1, 99), axis=0)
        low, high = low + (1 - own) * (np.minimum(low, 35) - low), high + (1 - own) * (np.maximum(high, 215) - high)
        gain = 255 / np.maximum(high - low, 50)
        gain *= random.uniform(0.55, 1) if random.random() < 0.25 else 1  # something brighter lies elsewhere
        images.append(cv2.transform(image, np.column_stack([np.diag(gain), -low * gain])))
    return images


def _camera(image: np.ndarray, random: Random, grey: bool, softness: float) -> np.ndarray:
    saturation = 0 if grey else np.exp(random.normal(0, 0.35))
    mixing = saturation * np.eye(3) + (1 - saturation) / 3
    if not grey:
        twist = random.normal(0, 0.15, (3, 3))
        mixing += twist - twist.mean(1, keepdims=True)
    image = cv2.transform(jitter_radiometry(image, random, 1.3), mixing)
    if softness > 0.4:
        image = blurred(image, softness)
    elif random.random() < 0.4:
        image = cv2.addWeighted(image, 1.8, blurred(image, 1), -0.8, 0)
    grain = noise(0.6, random)[:CROP, :CROP] * np.float32(random.uniform(0, 5))
    return image + cv2.merge([grain] * 3)


def augmented_crop(whole: Example, shrink: int, random: Random) -> Example:
    zoom = np.exp(random.uniform(-0.15, 0.35) + (0.5 if shrink == 8 else 0))  # satellite images are shown enlarged
    slip = random.choice((0.3, 1, 2.5)) / shrink**0.6
    crop = random_crop(whole, random.uniform(62, SIDE - 62, 2), CROP, random, zoom=zoom, slip=slip)
    all_grey, shared_softness = random.random() < 0.05, random.uniform(0, 0.6)
    dates = [
        _camera(
            date, random, all_grey or random.random() < 0.04, shared_softness + random.choice((0, 0, 0, 0, 0.4, 0.9))
        )
        for date in (crop.before, crop.after)
    ]
    if random.random() < 0.15:
        dates = [cv2.cvtColor(date, cv2.COLOR_RGB2BGR) for date in dates]
    return Example(dates[0], dates[1], crop.label)


class SyntheticBatches:
    """Batches from a pool of scenes that is renewed as it is used: a scene costs far more than a view of it."""

    def __init__(self, sites: Sites, random: Random, *, hard: bool) -> None:
        self._sites, self._random, self._hard = sites, random, hard
        self._pool = [self._scene() for _ in range(4 * BATCH)]

    def _scene(self) -> tuple[Example, int]:
        shrink = self._random.choice(SHRINKS, p=SHRINK_SHARES)
        style = Style.hard(self._random) if self._hard else Style()
        return scene(self._sites, shrink, style, self._random), shrink

    def batch(self) -> list[Example]:
        if self._random.random() < NEW_SCENES_PER_BATCH:
            self._pool = [*self._pool[1 - POOL :], self._scene()]
        return [
            augmented_crop(*self._pool[i], self._random) for i in self._random.integers(len(self._pool), size=BATCH)
        ]
