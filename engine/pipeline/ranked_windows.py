"""Gathers the tiles' most meaningful squares into one ranked polygon layer."""

from __future__ import annotations

import struct

import numpy as np

from ..methods.ranked_windows import RANKED_WINDOW, most_meaningful
from ..raster.grid import Grid
from ..raster.outlines import Outline
from ..raster.vectors import VectorWriter, point_fields


def records_writer(path: str, grid: Grid, records: np.ndarray) -> VectorWriter | RankedWindowWriter:
    """The writer for a method's `records`: squares if they are ranked windows, else points."""
    if records.dtype == RANKED_WINDOW:
        return RankedWindowWriter(path, grid)
    return VectorWriter(path, grid, point_fields(records), points=True)


class RankedWindowWriter:
    """A context that keeps the best windows so far, and writes them as it ends."""

    def __init__(self, path: str, grid: Grid) -> None:
        self._path, self._grid, self._best = path, grid, np.zeros(0, RANKED_WINDOW)

    def __enter__(self) -> RankedWindowWriter:
        return self

    def add_points(self, windows: np.ndarray) -> None:
        self._best = most_meaningful(np.concatenate([self._best, windows]))

    def __exit__(self, kind: object, *_: object) -> None:
        if kind is not None:
            return
        fields = point_fields(self._best)
        with VectorWriter(self._path, self._grid, {"rank": int, **fields}) as layer:
            layer.add_polygons(
                (Outline.of([_square(window)]), [rank, *(window[name].item() for name in fields)])
                for rank, window in enumerate(self._best, 1)
            )


def _square(window: np.void) -> bytes:
    """Well-known binary, in pixel corners."""
    ring = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1), (-1, -1)]) * window["side_px"] / 2
    corners = ring + (window["x"] + 0.5, window["y"] + 0.5)
    return struct.pack("<BIII", 1, 3, 1, len(corners)) + corners.astype("<f8").tobytes()
