"""Noise, colours and flat shapes."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TypeVar

import cv2
import numpy as np

SIDE = 416
ROWS, COLUMNS = np.mgrid[:SIDE, :SIDE].astype(np.float32)
GRAINS = (0.5, 0.8, 1.2, 1.8, 2.7, 4, 6, 9, 14, 22, 36)
Option = TypeVar("Option")
Random = np.random.Generator
Palette = Sequence[tuple[int, int, int]]

GRASS = [(80, 105, 65), (100, 115, 75), (60, 82, 55), (115, 115, 85), (130, 120, 90), (88, 88, 68), (70, 78, 56)]
SOIL = [(170, 150, 120), (140, 115, 95), (200, 190, 170), (105, 90, 80), (150, 145, 135), (222, 212, 190)]
SOIL += [(165, 120, 88), (120, 108, 92)]
CONCRETE = [(195, 190, 180), (170, 166, 160), (225, 220, 210), (150, 145, 138), (205, 195, 175)]
ASPHALT = [(125, 125, 127), (90, 91, 95), (150, 148, 146), (65, 66, 72), (110, 106, 102), (170, 168, 165)]
PAINT = [(238, 238, 238)] * 3 + [(35, 35, 40), (150, 150, 155), (150, 50, 45), (55, 80, 135), (80, 80, 85)]


@functools.cache
def _field(grain: float) -> np.ndarray:
    white = np.random.default_rng(int(grain * 10)).standard_normal((1536, 1536), np.float32)
    field = cv2.GaussianBlur(white, (0, 0), grain, borderType=cv2.BORDER_REFLECT)
    return field / field.std()


def noise(grain: float, random: Random) -> np.ndarray:
    """Smooth noise of unit variance, with blobs about `grain` pixels in radius."""
    top, left = random.integers(1536 - SIDE, size=2)
    return _field(min(GRAINS, key=lambda known: abs(known - grain)))[top : top + SIDE, left : left + SIDE]


def fractal(grain: float, random: Random, roughness: float = 0.55) -> np.ndarray:
    """Noise with detail at every size under `grain`."""
    total, weight, power = noise(grain, random).copy(), 1.0, 1.0
    while (grain := grain / 2.6) > 0.45:
        weight *= roughness
        cv2.scaleAdd(noise(grain, random), weight, total, total)
        power += weight**2
    return total * power**-0.5


def streaks(angle: float, grain: float, length: float, random: Random) -> np.ndarray:
    """Noise drawn out `length` times along `angle`: furrows, ruts and drifts."""
    cosine, sine = direction(angle)
    matrix = np.array([[cosine / length, sine / length, SIDE / 2], [-sine, cosine, SIDE / 2]])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(noise(grain, random), matrix, (SIDE, SIDE), flags=flags, borderMode=cv2.BORDER_REFLECT)


def pick(options: Sequence[Option], random: Random) -> Option:
    return options[random.integers(len(options))]


def log_uniform(low: float, high: float, random: Random) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def tint(palette: Palette, random: Random, spread: float = 0.15) -> np.ndarray:
    return varied(np.array(pick(palette, random)), random, spread)


def varied(colour: np.ndarray, random: Random, spread: float) -> np.ndarray:
    return (colour * np.exp(spread * (random.normal() + random.normal(0, 0.18, 3)))).clip(0, 255).astype(np.float32)


def coloured(gain: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """An image of one colour, or of an image of colours, times a plane."""
    return cv2.merge([gain] * 3) * colour if colour.ndim == 3 else cv2.merge([gain * band for band in colour.tolist()])


def blend(under: np.ndarray, over: np.ndarray, opacity: np.ndarray) -> np.ndarray:
    return cv2.blendLinear(over, under, opacity, 1 - opacity)


def direction(angle: float) -> np.ndarray:
    return np.array([np.cos(angle), np.sin(angle)])


def shifted(plane: np.ndarray, by: np.ndarray) -> np.ndarray:
    """`plane` moved by whole pixels (x, y). Zeros come in."""
    x, y = (int(np.clip(round(float(step)), 1 - SIDE, SIDE - 1)) for step in by)
    moved = np.zeros_like(plane)
    moved[max(y, 0) : SIDE + min(y, 0), max(x, 0) : SIDE + min(x, 0)] = plane[
        max(-y, 0) : SIDE + min(-y, 0), max(-x, 0) : SIDE + min(-x, 0)
    ]
    return moved


def blank() -> np.ndarray:
    return np.zeros((SIDE, SIDE), np.uint8)


def rectangle(image: np.ndarray, centre: np.ndarray, size: Sequence[float], angle: float, value: object) -> None:
    """In pixels. Its edge is soft in a colour image, and hard in a plane."""
    corners = cv2.boxPoints(((float(centre[0]), float(centre[1])), (float(size[0]), float(size[1])), angle * 57.29578))
    cv2.fillConvexPoly(image, (corners * 8).astype(np.int32), value, cv2.LINE_AA if image.ndim == 3 else cv2.LINE_8, 3)


def line(image: np.ndarray, points: np.ndarray, width: float, value: object) -> None:
    kind = cv2.LINE_AA if image.ndim == 3 else cv2.LINE_8
    cv2.polylines(image, [(points * 8).astype(np.int32)], False, value, max(round(width), 1), kind, 3)


def curve(random: Random, bend: float) -> np.ndarray:
    """Points 4 pixels apart along a line that crosses the scene."""
    headings = random.uniform(0, 2 * np.pi) + np.cumsum(random.normal(0, bend / 4) + random.normal(0, bend, 200))
    points = np.cumsum(4 * direction(headings).T, 0)
    return points - points[100] + random.uniform(60, SIDE - 60, 2)


def parcels(count: int, random: Random) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """Centre, size and angle of rectangles that cover the scene, from splitting a large one `count` times."""
    angle, boxes = random.uniform(0, np.pi), [np.array([[-0.72, -0.72], [0.72, 0.72]]) * SIDE]
    while len(boxes) < count:
        first = boxes[int(len(boxes) * random.random() ** 2)]
        sides = first[1] - first[0]
        axis = int(sides.argmax()) if random.random() < 0.8 else random.integers(2)
        second = first.copy()
        first[1, axis] = second[0, axis] = first[0, axis] + random.uniform(0.3, 0.7) * sides[axis]
        boxes.append(second)
        boxes.sort(key=lambda box: (box[0, 0] - box[1, 0]) * (box[1, 1] - box[0, 1]))
    turn = np.array([direction(angle), direction(angle + np.pi / 2)])
    return [(box.mean(0) @ turn + SIDE / 2, box[1] - box[0], angle) for box in boxes]


def blob(size: float, random: Random, raggedness: float = 0.3) -> np.ndarray:
    """The opacity of a patch about `size` pixels across."""
    mask = blank()
    rectangle(mask, random.uniform(40, SIDE - 40, 2), size * random.uniform(0.6, 1.4, 2), random.uniform(0, 3.2), 1)
    soft = cv2.blur(mask.astype(np.float32), (int(size * raggedness) + 3,) * 2)
    return ((soft - 0.5 + 0.15 * fractal(size / 10, random) * (soft > 0)) * 8 + 0.5).clip(0, 1)
