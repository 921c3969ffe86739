"""Photographs a surface: sunlight and shadows, a viewing angle, and a sensor."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..lazy import cv2
from .surface import CELL, Surface

SKYLIGHT = (0.40, 0.44, 0.54, 0.28)  # the share of each band's light that reaches into shadows
WALL = np.array([196, 188, 174, 180], np.float32)
STOREY = 3.2  # metres


@dataclass(frozen=True)
class Sun:
    azimuth: float  # degrees clockwise from north
    elevation: float

    @property
    def towards(self) -> np.ndarray:
        """The unit vector (x, y) that points at it along the ground."""
        return np.array([math.sin(math.radians(self.azimuth)), -math.cos(math.radians(self.azimuth))])


@dataclass(frozen=True)
class Sensor:
    response: tuple[tuple[float, ...], ...]  # each band's weights of red, green, blue and near infrared
    blur: float = 0.45  # pixels
    gamma: float = 1.0
    haze: float = 6.0
    noise: float = 1.5


SENSORS = {
    "same": Sensor(((1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0))),
    "other": Sensor(((0.86, 0.08, 0, 0.02), (0.06, 0.82, 0.06, 0), (0, 0.1, 0.84, 0)), 0.65, 0.92, 12, 2.2),
    "infrared": Sensor(((0, 0, 0, 1), (1, 0, 0, 0), (0, 1, 0, 0)), 0.65, 1.1, 6, 2.2),
    "panchromatic": Sensor(((0.3, 0.3, 0.15, 0.25),), 0.55, 1.1, 6, 2.2),
}


def photograph(surface: Surface, sun: Sun, lean: np.ndarray) -> Surface:
    """The lit surface as the camera sees it: what is h metres up appears h * `lean` metres away in (x, y)."""
    shadow_top = _shadow_top(surface.height, sun)
    lit = _sunlit(surface, shadow_top, sun)
    source, height = _lines_of_sight(surface.height, lean)
    colour = lit.view(np.uint32).ravel()[source].view(np.uint8).reshape(lit.shape)
    top, built, changed = (plane.ravel()[source] for plane in (surface.height, surface.built, surface.changed))
    # A line of sight that ends well under the roof has met a wall.
    wall = built & (top - height > 1 + CELL / max(math.hypot(*lean), 1e-6))
    along_wall = np.nonzero(wall)[int(abs(lean[0]) < abs(lean[1]))]
    windows = (height[wall] % STOREY > STOREY / 2) & (along_wall % 10 < 7)
    facing_sun = float(-lean @ sun.towards) > 0
    colour[wall] = np.where(windows, 0.55, 1)[:, None] * WALL * (0.9 if facing_sun else np.array(SKYLIGHT))
    return Surface(colour, height, built, changed)


def record(colour: np.ndarray, sensor: Sensor, random: np.random.Generator) -> np.ndarray:
    """The sensor's image of `colour`, which has two cells to a pixel: (bands, rows, columns), uint8."""
    light = cv2.resize(colour, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA).astype(np.float32)
    light = cv2.GaussianBlur(light, (0, 0), sensor.blur)
    bands = np.einsum("bc,yxc->byx", np.array(sensor.response, np.float32), light)
    bands = sensor.haze + 255 * (bands / 255) ** sensor.gamma
    bands += sensor.noise * random.standard_normal(bands.shape, np.float32)
    return np.rint(bands).clip(1, 254).astype(np.uint8, order="C")


def _shifted(plane: np.ndarray, dx: float, dy: float) -> np.ndarray:
    matrix = np.array([[1, 0, round(dx)], [0, 1, round(dy)]], np.float32)
    return cv2.warpAffine(plane, matrix, plane.shape[::-1], flags=cv2.INTER_NEAREST)


def _shadow_top(height: np.ndarray, sun: Sun) -> np.ndarray:
    """The height below which each cell is in shadow. Each pass doubles the reach of the shadows."""
    fall = CELL * math.tan(math.radians(sun.elevation))
    top, step = height, 2
    while step * fall < height.max():
        top = np.maximum(top, _shifted(top, *(-step * sun.towards)) - np.float32(step * fall))
        step *= 2
    return top


def _slope(height: np.ndarray, axis: int) -> np.ndarray:
    """The gentler of the slopes to either side, so that the drop at a roof's edge does not count."""
    ahead = (np.roll(height, -1, axis) - height) / CELL
    behind = np.roll(ahead, 1, axis)
    return np.maximum(np.minimum(ahead, behind), 0) + np.minimum(np.maximum(ahead, behind), 0)


def _sunlit(surface: Surface, shadow_top: np.ndarray, sun: Sun) -> np.ndarray:
    east, south = _slope(surface.height, 1), _slope(surface.height, 0)
    x, y = (float(part) / math.tan(math.radians(sun.elevation)) for part in sun.towards)
    direct = np.maximum(1 - x * east - y * south, 0) / np.sqrt(1 + east * east + south * south)  # 1 on level ground
    direct *= cv2.GaussianBlur((shadow_top < surface.height + 0.3).astype(np.float32), (0, 0), 0.9)
    bands = zip(cv2.split(surface.colour), SKYLIGHT)
    return cv2.merge([cv2.convertScaleAbs(band * (sky + (1 - sky) * direct)) for band, sky in bands])


def _lines_of_sight(height: np.ndarray, lean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each cell of the picture, the flat index of the cell that it shows, and the height at which it meets it."""
    source = np.arange(height.size, dtype=np.int32)
    seen = np.zeros(height.size, np.float32)
    if not lean.any():
        return source.reshape(height.shape), height
    rise = CELL / float(np.abs(lean).max())  # moves the picture by one cell
    raised, tops = np.flatnonzero(height), height[height > 0]
    for level in np.arange(0, height.max(), rise):
        raised, tops = raised[tops > level], tops[tops > level]
        dx, dy = np.rint(lean * level / CELL).astype(int)
        target = (raised + dy * height.shape[1] + dx) % height.size  # what wraps around falls in the border
        source[target], seen[target] = raised, np.minimum(tops, level + rise)
    return source.reshape(height.shape), seen.reshape(height.shape)
