"""Square patches of an image. In this package images are (rows, columns, bands), so a patch's rows are contiguous."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...window import Window

CACHED_VALUES = 300_000


class Patches:
    """The patches of an image, which is mirrored `border` pixels beyond its edges."""

    def __init__(self, image: np.ndarray, side: int, border: int) -> None:
        self.side, self.bands = side, image.shape[2]
        self.length = side * side * self.bands
        self._border, self._first = border, border - side // 2
        self._image = image
        padded = np.pad(image, ((border, border), (border, border), (0, 0)), "symmetric")
        self._all = sliding_window_view(padded.reshape(len(padded), -1), (side, side * self.bands))[:, :: self.bands]

    def resized(self, side: int) -> Patches:
        return self if side == self.side else Patches(self._image, side, self._border)

    def at(self, centres: np.ndarray) -> np.ndarray:
        """A copy of the patches at `centres`, which is (..., 2) as row and column: (..., length)."""
        index = centres + self._first
        return self._all[index[..., 0], index[..., 1]].reshape(*centres.shape[:-1], self.length)


@dataclass(frozen=True)
class Lattice:
    """Every `step`-th patch that touches `window`.

    The window is cut into cells of `step` pixels. Along each axis, cell i lies under patches i to i + depth - 1.
    """

    window: Window
    side: int
    step: int

    @property
    def depth(self) -> int:
        return -(-self.side // self.step)

    @property
    def cells(self) -> tuple[int, int]:
        return -(-self.window.rows // self.step), -(-self.window.columns // self.step)

    @property
    def shape(self) -> tuple[int, int]:
        return self.cells[0] + self.depth - 1, self.cells[1] + self.depth - 1

    def centres(self) -> np.ndarray:
        """(patches, 2), row by row."""
        first = np.array([self.window.top, self.window.left]) - (self.depth - 1) * self.step + self.side // 2
        return (np.indices(self.shape).reshape(2, -1).T * self.step + first).astype(np.int32)

    def covers(self) -> list[tuple[slice, int]]:
        """Along either axis: each run of a cell's pixels, and how many of the cell's first patches fall short of it."""
        reached = self.side - (self.depth - 1) * self.step
        return [(slice(0, reached), 0)] + ([(slice(reached, self.step), 1)] if reached < self.step else [])

    def cut(self, cells: np.ndarray) -> np.ndarray:
        """(cell row, row in it, cell column, column in it, ...) as the window's pixels."""
        pixels = cells.reshape(self.cells[0] * self.step, self.cells[1] * self.step, *cells.shape[4:])
        return pixels[: self.window.rows, : self.window.columns]


def batches(count: int, values_each: int) -> Iterator[slice]:
    """Runs of items small enough for the processor's cache."""
    size = max(CACHED_VALUES // values_each, 1)
    return (slice(start, start + size) for start in range(0, count, size))


def squared_norms(vectors: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    return np.einsum("...k,...k->...", vectors, vectors)
