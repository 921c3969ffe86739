"""The tile function: the same on a local thread and on a Dask worker."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..errors import ClusterError
from ..kinds import KINDS_RASTER, NO_KIND
from ..methods.protocol import Scorer, Scores
from ..raster.blocks import BlockLayout, PackedTile
from ..raster.grid import Grid
from ..version import VERSION
from ..window import Window
from .appearance import KINDS_BANDS, MARGIN, appearance_planes
from .labelling import LabelledTile, label_tile
from .reading import TileReader

SCORE_RASTER = "score"


@dataclass(frozen=True, eq=False)
class ScoredTile:
    """A tile's core: `labelled` where the threshold was known, else the `score` and `planes` to label later."""

    rasters: Mapping[str, PackedTile]
    points: Mapping[str, np.ndarray]
    labelled: LabelledTile | None = None
    score: np.ndarray | None = None  # NaN is nodata
    planes: Mapping[str, np.ndarray] = field(default_factory=dict)  # what a region's fields are measured on


@dataclass(frozen=True, eq=False)
class TileJob:
    reader: TileReader
    scorer: Scorer
    grid: Grid  # of the results
    side: int  # of the tiles
    outputs: frozenset[str]  # the rasters and points that are wanted
    with_planes: bool
    corner: tuple[int, int] = (0, 0)  # the reader's row and column at which the results begin
    version: str = VERSION

    def layout(self, raster: str) -> BlockLayout:
        dtype, nodata = storage(raster)
        return BlockLayout(self.grid, self.side, dtype, nodata)

    def __call__(self, window: Window) -> ScoredTile:
        if self.version != VERSION:
            raise other_version("A worker", VERSION, self.version)
        scores = self._scores(Window(window.top + self.corner[0], window.left + self.corner[1], *window.shape))
        wanted = {SCORE_RASTER: scores.score[None], **scores.rasters}
        rasters = {name: self.layout(name).pack(window, wanted[name]) for name in wanted if name in self.outputs}
        if (threshold := self.scorer.known_threshold) is None:
            return ScoredTile(rasters, scores.points, None, scores.score, scores.attributes)
        labelled = label_tile(self.grid, threshold, window, scores.score, scores.attributes)
        return ScoredTile(rasters, scores.points, labelled)

    def _scores(self, core: Window) -> Scores:
        """What is wanted of them, cut to the core, with NaN for nodata."""
        tile = self.reader.read(core, max(self.scorer.margin, MARGIN))
        inner = (..., *core.within(tile.window))
        valid = tile.valid[inner]
        if not valid.any():
            return Scores(np.full(core.shape, np.nan, np.float32))
        scores = self.scorer.score(tile)

        def blanked(values: np.ndarray) -> np.ndarray:
            values = values[inner].astype(np.float32)
            return values if valid.all() else np.where(valid, values, np.float32(np.nan))

        needs_planes = self.with_planes or KINDS_RASTER in self.outputs
        attributes = {name: np.ascontiguousarray(plane[inner]) for name, plane in scores.attributes.items()}
        planes = {**appearance_planes(tile), **attributes} if needs_planes else {}
        rasters = {name: blanked(values) for name, values in scores.rasters.items() if name in self.outputs}
        if KINDS_RASTER in self.outputs:
            bands = np.stack([planes[name] for name in KINDS_BANDS if name in planes])
            rasters[KINDS_RASTER] = np.where(valid, bands, NO_KIND).astype(np.uint8)
        score = scores.score
        return Scores(
            blanked(score if np.isfinite(score).all() else np.nan_to_num(score, posinf=1e30, neginf=-1e30)),
            rasters,
            {name: _within(points, core) for name, points in scores.points.items() if name in self.outputs},
            planes,
        )


def storage(raster: str) -> tuple[type[np.generic], float]:
    """Its type and its nodata."""
    return (np.uint8, NO_KIND) if raster == KINDS_RASTER else (np.float32, np.nan)


def other_version(who: str, theirs: str, ours: str) -> ClusterError:
    return ClusterError(f"{who} has ChangeScope version {theirs}, not {ours}: install the same version everywhere.")


def _within(points: np.ndarray, core: Window) -> np.ndarray:
    x, y = points["x"] + 0.5, points["y"] + 0.5
    return points[(x >= core.left) & (x < core.right) & (y >= core.top) & (y < core.bottom)]
