"""The tile function: the same on a local thread and on a Dask worker."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..errors import ClusterError
from ..image import Tile
from ..lazy import cv2
from ..methods.protocol import Scorer
from ..version import VERSION
from ..window import Window
from .reading import TileReader

APPEARANCE_MARGIN = 2


@dataclass(frozen=True, eq=False)
class ScoredTile:
    """Arrays cover the tile's core. NaN is nodata."""

    score: np.ndarray
    appearance: np.ndarray | None = None  # see `appearance`
    rasters: Mapping[str, np.ndarray] = field(default_factory=dict)
    points: Mapping[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class TileJob:
    reader: TileReader
    scorer: Scorer
    extras: frozenset[str]
    with_appearance: bool
    version: str = VERSION

    def __call__(self, core: Window) -> ScoredTile:
        if self.version != VERSION:
            raise other_version("A worker", VERSION, self.version)
        tile = self.reader.read(core, max(self.scorer.margin, APPEARANCE_MARGIN))
        inner = (..., *core.within(tile.window))
        valid = tile.valid[inner]
        if not valid.any():
            return ScoredTile(np.full(core.shape, np.nan, np.float32))
        scores = self.scorer.score(tile)

        def blanked(values: np.ndarray) -> np.ndarray:
            return np.where(valid, values[inner].astype(np.float32, copy=False), np.float32(np.nan))

        return ScoredTile(
            blanked(np.nan_to_num(scores.score, posinf=1e30, neginf=-1e30)),
            appearance(tile)[inner] * valid if self.with_appearance else None,
            {name: blanked(values) for name, values in scores.rasters.items() if name in self.extras},
            {name: _within(points, core) for name, points in scores.points.items() if name in self.extras},
        )


def other_version(who: str, theirs: str, ours: str) -> ClusterError:
    return ClusterError(f"{who} has ChangeScope version {theirs}, not {ours}: install the same version everywhere.")


def appearance(tile: Tile) -> np.ndarray:
    """What helps to triage a region, as bytes: brightness before and after, then edge strength before and after."""
    greys = [image.grey() for image in (tile.before, tile.after)]
    edges = [np.hypot(*_slopes(grey)) for grey in greys]
    return np.stack([_as_bytes(plane) for plane in (*greys, *edges)])


def _slopes(grey: np.ndarray) -> list[np.ndarray]:
    return [cv2.Sobel(grey, cv2.CV_32F, across, 1 - across, scale=0.25) for across in (0, 1)]


def _as_bytes(plane: np.ndarray) -> np.ndarray:
    return plane.clip(0, 255).astype(np.uint8)


def _within(points: np.ndarray, core: Window) -> np.ndarray:
    x, y = points["x"] + 0.5, points["y"] + 0.5
    return points[(x >= core.left) & (x < core.right) & (y >= core.top) & (y < core.bottom)]
