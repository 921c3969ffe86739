"""Reads tiles of all dates on the common grid."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..alignment.pyramid import MapFunction
from ..image import Tile
from ..raster.grid import Grid
from ..raster.masks import Polygons, RasterMask
from ..raster.source import Source
from ..raster.view import View
from ..window import Window

Pixels = tuple[np.ndarray, np.ndarray]  # values and validity


@dataclass(frozen=True, eq=False)
class TileReader:
    """Plain data, so it travels to Dask workers, which read their own windows."""

    views: tuple[View, ...]  # the earlier dates, then the later one
    exclude: Polygons | RasterMask | None = None
    is_series: bool = False
    _held: list[Pixels] = field(default_factory=list, init=False)  # so `replace` drops them

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_held": []}

    def hold(self, pixels: list[Pixels]) -> None:
        """Keep the whole grid's `pixels`, so that a small scene is resampled only once."""
        self._held[:] = pixels

    @property
    def grid(self) -> Grid:
        return self.views[-1].grid

    @property
    def band_count(self) -> int:
        return sum(view.source.band_count for view in self.views)

    @property
    def sources(self) -> list[Source]:
        mask = [self.exclude.source] if isinstance(self.exclude, RasterMask) else []
        return [view.source for view in self.views] + mask

    def on(self, grid: Grid) -> TileReader:
        return replace(self, views=tuple(replace(view, grid=grid) for view in self.views))

    def with_view(self, index: int, view: View) -> TileReader:
        views = list(self.views)
        views[index] = view
        return replace(self, views=tuple(views))

    def pixels(self, window: Window, map: MapFunction = map) -> list[Pixels]:
        """Each date's values, and where it can be compared. The last date's validity is the tile's."""
        if self._held and window & self.grid.bounds == window:
            part = (..., *window.within(self.grid.bounds))
            return [(values[part].copy(), valid[part].copy()) for values, valid in self._held]
        *earlier, (after, valid) = map(lambda view: view.pixels(window), self.views)
        valid &= np.logical_or.reduce([usable for _, usable in earlier])
        if self.exclude:
            valid &= ~self.exclude.covers(self.grid, window)
        return [*((values, usable & valid) for values, usable in earlier), (after, valid)]

    def tile(self, pixels: list[Pixels], window: Window, core: Window) -> Tile:
        *earlier, after = (view.image(*date) for view, date in zip(self.views, pixels))
        return Tile(earlier[-1], after, after.valid, window, core, tuple(earlier) if self.is_series else ())

    def read(self, core: Window, margin: int = 0) -> Tile:
        window = core.grown(margin) & self.grid.bounds
        return self.tile(self.pixels(window), window, core & window)
