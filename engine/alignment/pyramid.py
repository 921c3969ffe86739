"""One image in grey at any resolution: the coarse levels from memory, the fine ones from its source."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import Any, Callable

import numpy as np

from ..image import PixelSource
from ..lazy import cv2
from ..window import Window
from . import affine

MapFunction = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

OVERVIEW_PIXELS = 2048 * 2048
_READ_SIDE = 512
_WARP_LIMIT = 2**15 - 1  # OpenCV warps only what is shorter than this on every side


def power_of_two(value: float) -> int:
    """The largest that does not exceed `value`, and at least 1."""
    return 2 ** int(math.log2(max(value, 1)))


def coarsened(window: Window, factor: int) -> Window:
    """`window` in pixels that are `factor` times as large, rounded outwards."""
    return Window.between(
        window.top // factor, window.left // factor, -(-window.bottom // factor), -(-window.right // factor)
    )


class Pyramid:
    """`bounds` of a source, read whole just once. Planes are float32 on an 8-bit scale, and NaN is nodata."""

    def __init__(
        self, source: PixelSource, bounds: Window, map: MapFunction = map, cluster: MapFunction | None = None
    ) -> None:
        self.source, self.bounds = source, bounds
        self.base = 1  # the finest factor held in memory
        while bounds.size > OVERVIEW_PIXELS * self.base**2:
            self.base *= 2
        window = coarsened(bounds, self.base)
        plane = np.empty(window.shape, np.float32)
        # Low and wide, so that a striped file need keep few of its rows decoded.
        rows, columns = max(_READ_SIDE // self.base, 4), _READ_SIDE // min(self.base, 2)
        tiles = [
            Window(top, left, rows, columns) & window
            for top in range(window.top, window.bottom, rows)
            for left in range(window.left, window.right, columns)
        ]
        read = cluster if cluster and self.base > 1 else map
        for tile, piece in zip(tiles, read(partial(_read, source, self.base), tiles)):
            plane[tile.within(window)] = piece
        self._levels = {self.base: (window, plane)}
        factor = self.base
        while max(window.shape) > 16:
            factor *= 2
            window, plane = self._levels[factor] = _halved(window, plane)
        self.covered = self._covered()

    def level(self, factor: float) -> tuple[int, Window, np.ndarray]:
        """The level in memory that is nearest to `factor`: its own factor, its window and its plane."""
        nearest = min(max(power_of_two(factor * 1.42), self.base), max(self._levels))
        return (nearest, *self._levels[nearest])

    def _covered(self) -> Window:
        """The smallest window that holds every valid pixel."""
        factor, window, plane = self.level(math.sqrt(self.bounds.size) / 512)
        left, top, columns, rows = cv2.boundingRect(np.isfinite(plane).view(np.uint8))
        found = Window((window.top + top) * factor, (window.left + left) * factor, rows * factor, columns * factor)
        return found & self.bounds

    def patches(self, matrices: np.ndarray, side: int) -> np.ndarray:
        """A square for each of (count, 2, 3) `matrices`, whose pixel p shows the image at that matrix @ (p, 1).

        They come from the level that suits the first one's scale.
        """
        wanted = power_of_two(abs(affine.scale_rotation(matrices[0])) * 1.42)
        factor, window, plane = self.level(wanted)
        factor = wanted if wanted < self.base else factor
        inside = (matrices - [0, 0, (factor - 1) / 2]) / factor
        whole = np.dstack([np.broadcast_to(np.eye(2), (len(inside), 2, 2)), inside[..., 2].round()])
        on_pixels = np.abs(inside - whole).max() < 1e-6
        flags = cv2.WARP_INVERSE_MAP | (cv2.INTER_NEAREST if on_pixels else cv2.INTER_LINEAR)
        squares = np.empty((len(matrices), side, side), np.float32)
        for square, matrix in zip(squares, inside):
            if factor < self.base:
                window = affine.footprint(matrix, Window(0, 0, side, side)).grown(3)
                plane = _read(self.source, factor, window)
            matrix[0, 2] -= window.left
            matrix[1, 2] -= window.top
            square[:] = _warped(plane, matrix, square.shape, flags)
        return squares


def _read(source: PixelSource, factor: int, window: Window) -> np.ndarray:
    image = source.read(window, factor)
    if image.valid.all():
        return image.grey()
    # Specks of nodata repeat their neighbours, and do less harm so than as holes that each void many gradients.
    valid = cv2.morphologyEx(image.valid.view(np.uint8), cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
    return np.where(valid, image.grey(), np.float32(np.nan))


def _warped(plane: np.ndarray, matrix: np.ndarray, shape: tuple[int, int], flags: int) -> np.ndarray:
    """`cv2.warpAffine`, also for strips: a long plane is cropped to what is needed, and a long result made in parts."""
    if max(*plane.shape, *shape) < _WARP_LIMIT:
        return cv2.warpAffine(plane, matrix, shape[::-1], flags=flags, borderValue=np.nan)
    whole = Window.covering(plane.shape)
    needed = affine.footprint(matrix, Window.covering(shape)).grown(2) & whole
    if not needed.size:
        return np.full(shape, np.nan, np.float32)
    if max(*needed.shape, *shape) < _WARP_LIMIT:
        cropped = matrix - [[0, 0, needed.left], [0, 0, needed.top]]
        return _warped(plane[needed.within(whole)], cropped, shape, flags)
    result = np.empty(shape, np.float32)
    for part in Window.covering(shape).tiles(-(-max(shape) // 2)):
        moved = np.column_stack([matrix[:, :2], matrix @ (part.left, part.top, 1)])
        result[part.within(Window.covering(shape))] = _warped(plane, moved, part.shape, flags)
    return result


def _halved(window: Window, plane: np.ndarray) -> tuple[Window, np.ndarray]:
    """Means of the valid pixels in each 2 x 2, so that stripes and specks of nodata do not spread."""
    half = coarsened(window, 2)
    even = Window(2 * half.top, 2 * half.left, 2 * half.rows, 2 * half.columns)
    if even == window and np.isfinite(plane).all():
        return half, cv2.resize(plane, half.shape[::-1], interpolation=cv2.INTER_AREA)
    total, count = np.zeros((2, *even.shape), np.float32)
    valid = np.isfinite(plane)
    np.copyto(total[window.within(even)], plane, where=valid)
    count[window.within(even)] = valid
    total, count = (cv2.resize(each, half.shape[::-1], interpolation=cv2.INTER_AREA) for each in (total, count))
    return half, total / np.where(count >= 0.5, count, np.float32(np.nan))
