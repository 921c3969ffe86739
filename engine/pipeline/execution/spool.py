"""Holds tiles on disk, so that memory does not grow with the scene: scores until the threshold is known, then marks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...window import Window

SAMPLE_SCORES = 300_000


class Spool:
    def __init__(self, folder: Path, bounds: Window, side: int, valid_pixels: int) -> None:
        self.tiles, self.side = bounds.tiles(side), side
        self._folder = folder
        self._stride = math.ceil(math.sqrt(valid_pixels / SAMPLE_SCORES))
        self._sample: list[np.ndarray] = []
        self._any_scores = np.empty(0, np.float32)
        self._types: dict[str, np.dtype] = {}

    def add(self, tile: Window, score: np.ndarray, planes: Mapping[str, np.ndarray]) -> None:
        """Store a tile's `score` and `planes`, as the methods of those names return them."""
        # The lattice is the scene's, so the sample does not depend on the tiling.
        lattice = score[-tile.top % self._stride :: self._stride, -tile.left % self._stride :: self._stride]
        self._sample.append(lattice[~np.isnan(lattice)])
        if not self._any_scores.size:
            self._any_scores = score[~np.isnan(score)]
        self._path(tile, "score").write_bytes(np.ascontiguousarray(score, np.float32).data)
        for name, plane in planes.items():
            dtype = self._types.setdefault(name, plane.dtype)
            self._path(tile, name).write_bytes(np.ascontiguousarray(plane, dtype).data)

    def sample(self) -> np.ndarray:
        """Valid scores from all over the scene, sorted. Empty only if there is none."""
        sample = np.concatenate(self._sample)
        return np.sort(sample if sample.size else self._any_scores)

    def score(self, tile: Window) -> np.ndarray:
        """float32 (rows, columns); NaN is nodata."""
        return np.fromfile(self._path(tile, "score"), np.float32).reshape(tile.shape)

    def planes(self, tile: Window) -> dict[str, np.ndarray]:
        """What regions' fields are measured on, (rows, columns) each. A tile without a valid pixel may have none."""
        paths = {name: path for name in self._types if (path := self._path(tile, name)).exists()}
        return {name: np.fromfile(path, self._types[name]).reshape(tile.shape) for name, path in paths.items()}

    def add_marks(self, tile: Window, marks: bytes) -> None:
        self._path(tile, "marks").write_bytes(marks)

    def marks(self, tile: Window) -> bytes:
        """See `labelling.packed_marks`."""
        return self._path(tile, "marks").read_bytes()

    def _path(self, tile: Window, kind: str) -> Path:
        return self._folder / f"{tile.top}-{tile.left}.{kind}"
