"""One date of a generated scene: colours and heights, lit by a sun of its own."""

from __future__ import annotations

import functools

import cv2
import numpy as np

SIDE = 256
ROWS, COLUMNS = np.mgrid[:SIDE, :SIDE].astype(np.float32)
GRAINS = (0.6, 1, 1.6, 2.5, 4, 7, 12, 24)
Random = np.random.Generator


@functools.cache
def _field(grain: float) -> np.ndarray:
    white = np.random.default_rng(int(grain * 10)).standard_normal((1024, 1024), np.float32)
    field = cv2.GaussianBlur(white, (0, 0), grain, borderType=cv2.BORDER_REFLECT)
    return field / field.std()


def noise(grain: float, random: Random) -> np.ndarray:
    """Smooth noise of unit variance, with blobs about `grain` pixels in radius."""
    top, left = random.integers(1024 - SIDE, size=2)
    return _field(min(GRAINS, key=lambda known: abs(known - grain)))[top : top + SIDE, left : left + SIDE]


def tint(palette: list[tuple[int, int, int]], random: Random, spread: float = 0.15) -> np.ndarray:
    colour = np.array(palette[random.integers(len(palette))])
    return (colour * np.exp(random.normal(0, spread) + random.normal(0, 0.025, 3))).clip(0, 255).astype(np.float32)


def direction(angle: float) -> np.ndarray:
    return np.array([np.cos(angle), np.sin(angle)])


def shifted(plane: np.ndarray, by: np.ndarray) -> np.ndarray:
    matrix = np.column_stack([np.eye(2), by])
    return cv2.warpAffine(plane, matrix, (SIDE, SIDE), flags=cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)


class Canvas:
    """`roof` is 1 on buildings, 0 elsewhere, and between them where real ground is in doubt."""

    def __init__(self, ground: np.ndarray, random: Random) -> None:
        self.colour, self.roof = ground[..., :3].copy(), ground[..., 3].copy()
        self.height = np.zeros((SIDE, SIDE), np.float32)
        self.sun = direction(random.uniform(0, 2 * np.pi))
        self.relief = random.uniform(0.05, 0.55) * random.uniform(0.5, 1)  # the gain of a slope that faces the sun

    def cover(self, mask: np.ndarray, colour: np.ndarray, height: np.ndarray | float = 0.0) -> None:
        """Replace whatever lay under a uint8 `mask`, whose values from 0 to 255 are its opacity."""
        left, top, columns, rows = cv2.boundingRect(mask)
        if not rows:
            return
        box = np.s_[top : top + rows, left : left + columns]
        weight = mask[box].astype(np.float32) / 255
        self.colour[box] = cv2.blendLinear(colour[box], self.colour[box], weight, 1 - weight)
        self.roof[box] *= 1 - weight
        np.copyto(self.height, height, where=mask > 127)

    def photographed(self, random: Random) -> np.ndarray:
        """Colour and roof as four bands, with shadows cast and tall things leaning."""
        length, shade = random.uniform(0.2, 1.5), np.zeros_like(self.height)
        for reach in (1, 2, 3, 4.5, 6, 8, 10, 13):
            shade = cv2.max(shade, shifted(self.height, -reach * self.sun) - np.float32(reach / length))
        shadow = cv2.GaussianBlur((shade - self.height).clip(0, 1), (0, 0), 0.5)
        depth = random.uniform(0.35, 0.85)
        light = cv2.merge([1 - shadow * np.float32(depth * share) for share in (1, 0.96, random.uniform(0.8, 0.95))])
        image = cv2.merge([*cv2.split(self.colour * light), self.roof])
        tall, lean = cv2.blur(cv2.dilate(self.height, np.ones((5, 5))), (5, 5)), random.normal(0, 0.12, 2)
        columns, rows = COLUMNS + tall * np.float32(lean[0]), ROWS + tall * np.float32(lean[1])
        return cv2.remap(image, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)


def mottled(colour: np.ndarray, random: Random, amount: float) -> np.ndarray:
    """A whole image of one colour, or of an image of colours, with grain at three scales."""
    grain = 1 + sum(np.float32(amount * random.uniform(0.2, 1)) * noise(size, random) for size in (0.6, 1.6, 7))
    return cv2.merge([grain * colour[..., band] for band in range(3)])
