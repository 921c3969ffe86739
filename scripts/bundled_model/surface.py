"""One date of a generated scene as colours and heights, and its photograph."""

from __future__ import annotations

import cv2
import numpy as np

from .textures import COLUMNS, CONCRETE, ROWS, SIDE, Random, blend, coloured, direction, log_uniform, shifted, tint

MOST_LEAN_STEPS = 28


class Surface:
    def __init__(self, pixel: float, random: Random, *, winter: bool) -> None:
        self.pixel, self.winter = pixel, winter
        self.albedo = np.zeros((SIDE, SIDE, 3), np.float32)
        self.height = np.zeros((SIDE, SIDE), np.float32)
        self.sunlight = np.ones((SIDE, SIDE), np.float32)  # on a slope, over that on level ground
        self.buildings = np.zeros((SIDE, SIDE), np.uint16)  # each one's number
        self.sun = direction(random.uniform(0, 2 * np.pi))
        self.shadow_length = log_uniform(1, 4, random) if winter else log_uniform(0.3, 2.3, random)  # per metre high
        self.relief = min(self.shadow_length, 1.6) * random.uniform(0.6, 1.5)

    def lit(self, slope_x: np.ndarray, slope_y: np.ndarray) -> np.ndarray:
        """Lambert's law."""
        towards = slope_x * float(self.sun[0] * self.relief) + slope_y * float(self.sun[1] * self.relief)
        return (np.maximum(1 - towards, 0) / np.sqrt(1 + 0.5 * (slope_x**2 + slope_y**2))) ** 0.75  # as displayed

    def photograph(self, random: Random) -> tuple[np.ndarray, np.ndarray]:
        """The image, with shadows cast and tall things leaning, and the number of the building at each pixel."""
        ambient = random.uniform(0.45, 0.9) if random.random() < 0.15 else random.uniform(0.12, 0.5)
        hollow = (cv2.blur(self.height, (int(3 / self.pixel) | 1,) * 2) - self.height).clip(0, 4)
        sky = ambient * (1 - hollow * random.uniform(0.03, 0.14))
        sun = (1 - ambient) * self.sunlight * (1 - self._shadows(random))
        blue = random.uniform(-0.03, 0.22)
        light = cv2.merge([(sun + sky * (1 + cast)) / (1 + ambient * cast) for cast in (-blue, 0, blue)])
        return self._leaning(self.albedo * light, ambient, random)

    def _shadows(self, random: Random) -> np.ndarray:
        drop, reach, horizon = self.pixel / self.shadow_length, 1, self.height
        while reach * drop < self.height.max() and reach < SIDE / 2:  # each pass doubles the reach
            horizon = cv2.max(horizon, shifted(horizon, -reach * self.sun) - reach * drop)
            reach *= 2
        return cv2.GaussianBlur(((horizon - self.height - 0.3) * 2).clip(0, 1), (0, 0), random.uniform(0.4, 1))

    def _leaning(self, image: np.ndarray, ambient: float, random: Random) -> tuple[np.ndarray, np.ndarray]:
        away, lean = direction(random.uniform(0, 2 * np.pi)), abs(random.normal(0, 0.2)) / self.pixel
        top = float(self.height.max())
        steps = min(int(top * lean), MOST_LEAN_STEPS)
        if not steps:
            return image, self.buildings
        seen, rise = np.zeros_like(self.height), top / steps  # the height at which each line of sight ends
        for level in (np.arange(steps) + 1) * rise:
            seen[shifted(self.height, level * lean * away) >= level - rise / 2] = level
        x, y = COLUMNS - seen * float(lean * away[0]), ROWS - seen * float(lean * away[1])
        image, height, buildings = (
            cv2.remap(plane, x, y, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)
            for plane in (image, self.height, self.buildings)
        )
        wall = ((height > seen + max(rise, 1)) & (buildings > 0)).astype(np.float32)
        storeys = 1 - random.uniform(0, 0.5) * (np.sin(seen * 2.1) > 0).astype(np.float32)
        light = ambient + (1 - ambient) * max(-float(away @ self.sun), 0)
        return blend(image, coloured(storeys * light, tint(CONCRETE, random, 0.25)), wall), buildings
