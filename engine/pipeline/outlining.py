"""Joins the pieces of each region into one outline, and cleans it without letting it overlap another."""

from __future__ import annotations

import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

from ..kinds import BUILDING_KINDS, OTHER
from ..raster.grid import Grid
from ..raster.outlines import Outline
from ..window import Window
from .regions import Region, Regions

CELL = 64  # pixels: of the index that finds a region's neighbours
CACHED_OUTLINES = 256
BUILDING_PIXEL = 2.0  # metres: coarser pixels do not show a building's shape
BUILDING_AREAS = 10.0, 50_000.0  # square metres


class OutlineStore:
    """Pieces come in the order of the tiles and leave in that of the ranks, so they wait on disk."""

    def __init__(self, path: Path) -> None:
        self._database = sqlite3.connect(path)
        self._database.executescript("PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF; CREATE TABLE pieces(rank, wkb);")

    def close(self) -> None:
        self._database.close()

    def add(self, pieces: Iterable[tuple[int, bytes]]) -> None:
        self._database.executemany("INSERT INTO pieces VALUES (?, ?)", pieces)

    def outlines(self, regions: Regions, grid: Grid, *, clean: bool) -> Iterator[tuple[Region, Outline, float]]:
        """Each region by rank, its outline, and the area within that."""
        self._database.execute("CREATE INDEX by_rank ON pieces(rank)")
        if clean:
            return self._cleaned(regions, grid)
        return ((region, self._outline(region.rank), region.area) for region in regions)

    def _outline(self, rank: int) -> Outline:
        rows = self._database.execute("SELECT wkb FROM pieces WHERE rank = ? ORDER BY rowid", (rank,))
        return Outline.of([piece for (piece,) in rows])

    def _cleaned(self, regions: Regions, grid: Grid) -> Iterator[tuple[Region, Outline, float]]:
        """The stored outlines never overlap. Each in turn gives way to a clean one, less what its neighbours hold."""
        index: dict[tuple[int, int], set[int]] = defaultdict(set)
        for region in regions:
            for cell in _cells(region.box):
                index[cell].add(region.rank)

        @lru_cache(CACHED_OUTLINES)
        def stored(rank: int, _is_clean: bool) -> Outline:
            return self._outline(rank)

        for region in regions:
            pixels = stored(region.rank, False)
            clean = _clean(pixels, region, grid)
            cells = _cells(clean.box)
            near = sorted({rank for cell in cells for rank in index[cell]} - {region.rank})
            clean = clean.clear_of((stored(rank, rank < region.rank) for rank in near), grid.bounds)
            clean = clean if clean.area > 0.5 * pixels.area else pixels
            self._database.execute("DELETE FROM pieces WHERE rank = ?", (region.rank,))
            self.add((region.rank, piece) for piece in clean.pieces)
            for cell in cells:
                index[cell].add(region.rank)
            yield region, clean, region.area * clean.area / pixels.area


def _clean(pixels: Outline, region: Region, grid: Grid) -> Outline:
    is_building, size = region.kind in BUILDING_KINDS, grid.pixel_size
    may_be = region.kind == OTHER and (
        size is None or (size <= BUILDING_PIXEL and BUILDING_AREAS[0] <= region.area <= BUILDING_AREAS[1])
    )
    return (pixels.squared(is_building=is_building) if is_building or may_be else None) or pixels.smoothed()


def _cells(box: Window) -> list[tuple[int, int]]:
    rows, columns = range(box.top // CELL, box.bottom // CELL + 1), range(box.left // CELL, box.right // CELL + 1)
    return [(row, column) for row in rows for column in columns]
