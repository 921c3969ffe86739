"""Labelled pairs, and the random crops of them that a network learns from. Arrays are (rows, columns, bands)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..lazy import cv2
from ..verdicts import UNKNOWN as UNKNOWN

GAP = 3  # the label of unchanged ground between two close buildings
_PACKING = 32  # steps of a packed image per unit of the 0 to 255 scale


@dataclass(frozen=True, eq=False)
class Example:
    """Two dates on the 0 to 255 scale, and a uint8 label for each output: 1 changed, 0 not, or UNKNOWN."""

    before: np.ndarray
    after: np.ndarray
    label: np.ndarray


def random_crop(
    example: Example,
    centre: np.ndarray,
    side: int,
    rng: np.random.Generator,
    *,
    zoom: float = 1.0,
    slip: float = 0.0,
) -> Example:
    """A square around `centre` (x, y), rotated and mirrored at random, with its dates about `slip` pixels apart."""
    angle = rng.uniform(0, 2 * np.pi) if rng.random() < 0.5 else rng.integers(4) * np.pi / 2
    cosine, sine = np.cos(angle) / zoom, np.sin(angle) / zoom
    rotation = np.array([[cosine, -sine], [sine, cosine]]) * (rng.choice((-1, 1)), 1)
    origin = centre - rotation @ np.full(2, side // 2)
    apart = rng.normal(0, slip / 2, 2)

    def cut(image: np.ndarray, shift: np.ndarray | float, interpolation: int) -> np.ndarray:
        matrix, flags = np.column_stack([rotation, origin + shift]), interpolation | cv2.WARP_INVERSE_MAP
        piece = cv2.warpAffine(image, matrix, (side, side), flags=flags, borderMode=cv2.BORDER_REFLECT)
        return piece.reshape(side, side, -1)

    return Example(
        cut(example.before, apart, cv2.INTER_LINEAR).astype(np.float32, copy=False),
        cut(example.after, -apart, cv2.INTER_LINEAR).astype(np.float32, copy=False),
        cut(example.label, 0.0, cv2.INTER_NEAREST),
    )


def jitter_radiometry(image: np.ndarray, rng: np.random.Generator, strength: float = 1.0) -> np.ndarray:
    """The image under other light: brightness, contrast, gamma and a tint."""
    bands = image.shape[2]
    gain = np.exp(strength * (rng.normal(0, 0.15) + rng.normal(0, 0.04, bands)))
    offset = strength * (rng.normal(0, 12) + rng.normal(0, 4, bands)) + 100 * (1 - gain)
    inside = image.clip(0, 255)
    bent = image + inside * (255 - inside) * np.float32(np.clip(strength * rng.normal(0, 0.3), -0.8, 0.8) / 255)
    return cv2.transform(bent, np.column_stack([np.diag(gain), offset])).reshape(image.shape)


def blurred(image: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian mean over `sigma` pixels."""
    return cv2.GaussianBlur(image, (0, 0), sigma).reshape(image.shape)


def packed(scaled: np.ndarray) -> np.ndarray:
    """A (bands, rows, columns) image on the 0 to 255 scale, at half the memory of float32."""
    return np.ascontiguousarray((scaled.clip(-1000, 1000) * _PACKING).astype(np.int16).transpose(1, 2, 0))


def unpacked(example: Example) -> Example:
    """Its `packed` dates as float32, on the 0 to 255 scale."""
    step = np.float32(1 / _PACKING)
    return Example(example.before * step, example.after * step, example.label)
