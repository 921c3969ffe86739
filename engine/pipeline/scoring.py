"""The tile function: the same on a local thread and on a Dask worker."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..errors import ClusterError
from ..kinds import KINDS_RASTER, NO_KIND
from ..methods.protocol import Scorer
from ..version import VERSION
from ..window import Window
from .appearance import KINDS_BANDS, MARGIN, appearance_planes
from .reading import TileReader


@dataclass(frozen=True, eq=False)
class ScoredTile:
    """Arrays cover the tile's core. NaN is nodata."""

    score: np.ndarray
    planes: Mapping[str, np.ndarray] = field(default_factory=dict)  # what a region's fields are measured on
    rasters: Mapping[str, np.ndarray] = field(default_factory=dict)
    points: Mapping[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class TileJob:
    reader: TileReader
    scorer: Scorer
    extras: frozenset[str]
    with_planes: bool
    corner: tuple[int, int] = (0, 0)  # the reader's row and column at which the results begin
    version: str = VERSION

    def __call__(self, core: Window) -> ScoredTile:
        if self.version != VERSION:
            raise other_version("A worker", VERSION, self.version)
        core = Window(core.top + self.corner[0], core.left + self.corner[1], *core.shape)
        tile = self.reader.read(core, max(self.scorer.margin, MARGIN))
        inner = (..., *core.within(tile.window))
        valid = tile.valid[inner]
        if not valid.any():
            return ScoredTile(np.full(core.shape, np.nan, np.float32))
        scores = self.scorer.score(tile)

        def blanked(values: np.ndarray) -> np.ndarray:
            return np.where(valid, values[inner].astype(np.float32, copy=False), np.float32(np.nan))

        needs_planes = self.with_planes or KINDS_RASTER in self.extras
        planes = {**appearance_planes(tile), **scores.attributes} if needs_planes else {}
        rasters = {name: blanked(values) for name, values in scores.rasters.items() if name in self.extras}
        if KINDS_RASTER in self.extras:
            bands = np.stack([planes[name][inner] for name in KINDS_BANDS if name in planes])
            rasters[KINDS_RASTER] = np.where(valid, bands, NO_KIND).astype(np.uint8)
        return ScoredTile(
            blanked(np.nan_to_num(scores.score, posinf=1e30, neginf=-1e30)),
            {name: np.ascontiguousarray(plane[inner]) for name, plane in planes.items()},
            rasters,
            {name: _within(points, core) for name, points in scores.points.items() if name in self.extras},
        )


def other_version(who: str, theirs: str, ours: str) -> ClusterError:
    return ClusterError(f"{who} has ChangeScope version {theirs}, not {ours}: install the same version everywhere.")


def _within(points: np.ndarray, core: Window) -> np.ndarray:
    x, y = points["x"] + 0.5, points["y"] + 0.5
    return points[(x >= core.left) & (x < core.right) & (y >= core.top) & (y < core.bottom)]
