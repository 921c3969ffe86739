"""Generated buildings: wings under hipped, gabled or flat roofs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .canvas import COLUMNS, ROWS, SIDE, Canvas, Random, direction, noise, tint

SHINGLES = [(95, 95, 98), (70, 70, 75), (125, 122, 120), (115, 100, 88), (140, 125, 108), (88, 80, 74), (155, 155, 155)]
OTHER_ROOFS = [(230, 230, 228), (200, 205, 210), (160, 100, 80), (185, 175, 160), (135, 85, 70), (100, 120, 140)]


@dataclass(frozen=True, eq=False)
class Building:
    box: tuple[slice, slice]
    opacity: np.ndarray
    height: np.ndarray
    slope: tuple[np.ndarray, np.ndarray]  # along x and y, from -1 to 1
    colour: np.ndarray

    def draw(self, canvas: Canvas, random: Random) -> None:
        facing = -self.slope[0] * np.float32(canvas.sun[0]) - self.slope[1] * np.float32(canvas.sun[1])
        weathered = tint([(128, 128, 128)], random, 0.3 if random.random() < 0.15 else 0.08) / 128
        colour = self.colour * weathered * (1 + np.float32(canvas.relief) * facing)[..., None]
        canvas.colour[self.box] += self.opacity[..., None] * (colour.clip(0, 255) - canvas.colour[self.box])
        np.copyto(canvas.height[self.box], self.height, where=self.opacity > 0.5)
        np.maximum(canvas.roof[self.box], self.opacity, out=canvas.roof[self.box])


def building(
    centre: np.ndarray,
    angle: float,
    size: np.ndarray,
    colour: np.ndarray,
    scale: float,
    random: Random,
    *,
    flat: bool,
    rambling: bool,
) -> Building | None:
    """One of about `size` (along `angle`, and across) pixels, or None if it lies outside the scene."""
    reach = 0.62 * np.hypot(*size) + 2
    (left, top), (right, bottom) = np.clip([centre - reach, centre + reach], 0, SIDE).astype(int)
    if min(right - left, bottom - top) < 4:
        return None
    box, (cosine, sine) = np.s_[top:bottom, left:right], direction(angle).astype(np.float32)
    x, y = COLUMNS[box] - np.float32(centre[0]), ROWS[box] - np.float32(centre[1])
    along, across = x * cosine + y * sine, y * cosine - x * sine
    inside = np.full(x.shape, -9, np.float32)
    rise, gabled = inside.copy(), random.choice((0, 0.3, 1))
    for (u, v), (length, width) in _rambling_wings(size, random) if rambling else _wings(size, random):
        to_end, to_side = length - np.abs(along - u), width - np.abs(across - v)
        to_edge = np.minimum(to_end, to_side)
        pitch = (to_side if length > width else to_end) if random.random() < gabled else to_edge
        inside, rise = np.maximum(inside, to_edge), np.maximum(rise, np.where(to_edge > -1.5, pitch, -9))
    rise = np.minimum(inside, 1.0) if flat else np.maximum(rise, -1.5)
    down, rightwards = (slope.clip(-1, 1) for slope in np.gradient(rise))
    texture = (
        1 + random.uniform(0.005, 0.04) * noise(0.6, random)[box] + random.uniform(0, 0.04) * noise(4, random)[box]
    )
    texture += np.float32(random.uniform(-0.05, 0.15)) * (1 - np.hypot(down, rightwards).clip(0, 1)) * (not flat)
    texture += np.float32(random.normal(0, 0.08)) * (inside < 1.2)  # gutters and parapets
    vents = noise(1, random)[box]
    texture += (np.abs(vents) > random.uniform(2.3, 4)) * np.sign(vents) * np.float32(0.4)
    if random.random() < 0.2:  # solar panels, or an extension in another material
        u, v = random.normal(0, size / 4)
        texture[(np.abs(along - u) < size[0] / 5) & (np.abs(across - v) < size[1] / 7)] *= random.uniform(0.5, 1.5)
    height = np.float32(random.uniform(3.5, 10) * scale) + 0.3 * rise
    return Building(box, (inside + 0.5).clip(0, 1), height, (rightwards, down), texture[..., None] * colour)


def roofing(random: Random, shingle_share: float) -> np.ndarray:
    return tint(SHINGLES if random.random() < shingle_share else OTHER_ROOFS, random)


def _rambling_wings(size: np.ndarray, random: Random) -> list[tuple[list[float], list[float]]]:
    """A narrow spine and many small wings, whose roof breaks into facets."""
    half = size / 2
    wings = [([0.0, 0.0], (half * random.permutation([0.9, 0.45])).tolist())]
    for _ in range(random.integers(5, 11)):
        wing = half * random.uniform(0.18, 0.5, 2)
        wings.append((((half * 1.1 - wing) * random.uniform(-1, 1, 2)).tolist(), wing.tolist()))
    return wings


def _wings(size: np.ndarray, random: Random) -> list[tuple[list[float], list[float]]]:
    """The middle and the half-sides of each wing."""
    count, half = random.integers(2 + int(min(size.min(), 30) / 6)), size / 2
    wings = [([0.0, 0.0], (half * (random.uniform(0.6, 1, 2) if count else 1)).tolist())]
    for _ in range(count):
        wing = half * random.uniform(0.25, 0.7, 2)
        place = (half * 1.1 - wing) * random.choice((-1, 1), 2) * random.permutation([1, random.uniform(0, 1)])
        wings.append((place.tolist(), wing.tolist()))
    return wings
