"""One date's clouds and shadows on a coarse grid, compressed so that a whole scene's can travel to a Dask worker."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..window import Window
from .grid import Grid

SIDE = 256


@dataclass(frozen=True, eq=False)
class CloudMask:
    """Holds 0 for clear ground, else a class of `bands.quality`. Squares that are all clear take no room."""

    grid: Grid
    squares: dict[Window, bytes] = field(default_factory=dict)

    def add(self, window: Window, classes: np.ndarray) -> None:
        """Cells that are already masked stay as they are."""
        for square in _squares(window):
            new = classes[(square & window).within(window)]
            if new.any():
                held = self.read(square)
                old = held[(square & window).within(square)]
                np.copyto(old, new, where=old == 0)
                self.squares[square] = zlib.compress(held.tobytes(), 1)

    def read(self, window: Window) -> np.ndarray:
        classes = np.zeros(window.shape, np.uint8)
        for square in _squares(window):
            if square in self.squares:
                held = np.frombuffer(zlib.decompress(self.squares[square]), np.uint8).reshape(square.shape)
                classes[(square & window).within(window)] = held[(square & window).within(square)]
        return classes

    def touches(self, window: Window) -> bool:
        return any(square in self.squares for square in _squares(window))


def _squares(window: Window) -> Iterator[Window]:
    for top in range(window.top // SIDE * SIDE, window.bottom, SIDE):
        for left in range(window.left // SIDE * SIDE, window.right, SIDE):
            yield Window(top, left, SIDE, SIDE)
