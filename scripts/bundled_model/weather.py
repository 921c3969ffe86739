"""Snow, which is no change, and floods, which are a change of their own kind."""

from __future__ import annotations

import cv2
import numpy as np

from changescope.engine.training.examples import UNKNOWN

from . import textures as t
from .surface import Surface
from .textures import Random

WATERS = [(150, 130, 100), (120, 112, 88), (95, 100, 80), (45, 62, 55), (32, 45, 48), (170, 150, 120), (70, 90, 92)]
DEPTH = 2.0


def snow(surface: Surface, paved: np.ndarray, random: Random) -> None:
    """It lies on the ground and on most roofs. Roads are cleared, or only trodden."""
    drifts = 1 + random.uniform(0.01, 0.05) * t.fractal(random.uniform(2, 14), random, 0.8)
    drifts += random.uniform(0, 0.03) * t.streaks(random.uniform(0, np.pi), 1.8, 10, random)
    cover = (random.uniform(0.7, 2.5) + 0.4 * t.fractal(random.uniform(2, 22), random, 0.8)).clip(0, 1)
    roofs = surface.buildings > 0
    on_roofs = (random.random(surface.buildings.max() + 1) < random.uniform(0.3, 1.2)).astype(np.float32)
    cover *= np.where(roofs, on_roofs.take(surface.buildings), 1 - paved * np.float32(random.uniform(0.1, 0.9)))
    cover *= 1 - 0.7 * ((surface.height > 0) & ~roofs).astype(np.float32)
    white = t.tint([(235, 238, 245), (215, 225, 240)], random, 0.06)
    surface.albedo = t.blend(surface.albedo * 0.8, t.coloured(drifts, white), cover * random.uniform(0.85, 1))


def water(random: Random) -> np.ndarray:
    plume = (0.5 + 0.3 * t.fractal(36, random, 0.3)).clip(0, 1) * random.uniform(0, 0.6)
    calm = 1 + random.uniform(0, 0.015) * t.noise(0.8, random)
    return t.blend(*(t.coloured(calm, t.tint(WATERS, random, 0.12)) for _ in range(2)), plume)


def flood_opacity(random: Random) -> np.ndarray:
    level = t.fractal(36, random, 0.25) + random.uniform(-0.3, 2.5)
    level += random.normal(0, 0.008) * (t.COLUMNS - t.SIDE / 2)
    return (level * random.uniform(2, 10)).clip(0, 1) * random.uniform(0.88, 1.1)


def flood(surface: Surface, random: Random) -> np.ndarray:
    """Drown all that is low, and return the flood's extent."""
    opacity = flood_opacity(random).clip(0, 1)
    surface.albedo = t.blend(surface.albedo, water(random), opacity * (surface.height < DEPTH))
    surface.height = np.where(
        opacity > 0.5, (surface.height - DEPTH / 2).clip(0) * (surface.height >= DEPTH), surface.height
    )
    return opacity > 0.5


def flood_label(extent: np.ndarray, hidden: np.ndarray, pixel: float) -> np.ndarray:
    """What stands in the water is flooded too, but under a closed canopy nobody can tell."""
    in_view = cv2.blur((extent & ~hidden).astype(np.float32), (int(25 / pixel) | 1,) * 2)
    return np.where(extent & (in_view < 0.08), UNKNOWN, extent).astype(np.uint8)
