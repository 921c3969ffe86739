"""Joins the pieces of each region into one outline, and cleans it without letting it overlap another.

Regions go in batches by rank, and no batch waits for another's result, so Dask workers can take them.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Optional, Union

import numpy as np

from ..kinds import BUILDING_KINDS, OTHER
from ..neighbours import BoxIndex
from ..raster.grid import Grid
from ..raster.outlines import Outline
from ..raster.writers import writing
from ..window import Window
from .execution.runner import Runner
from .regions import Region, Regions

BATCHES, BATCH_SIZES = 100, (200, 2000)  # a vast region is sent along with every batch that has a neighbour of it
BUILDING_PIXEL = 2.0  # metres: coarser pixels do not show a building's shape
BUILDING_AREAS = 10.0, 50_000.0  # square metres

Shapes = tuple[bytes, Optional[bytes]]  # WKB along the pixels' edges, and clean if that differs


@dataclass(frozen=True, eq=False)
class TracedBatch:
    """Regions, with the polygons that tiles have of them."""

    regions: Regions
    pieces: list[tuple[int, bytes]]  # with their ranks

    def outlines(self, bounds: Window) -> Iterator[tuple[Region, Outline, float]]:
        """Each region, its outline, and the area within that."""
        by_rank: dict[int, list[bytes]] = {}
        for rank, piece in self.pieces:
            by_rank.setdefault(rank, []).append(piece)
        return ((region, Outline.of(by_rank[region.rank]), region.area) for region in self.regions)


@dataclass(frozen=True, eq=False)
class CleanBatch:
    """Regions, with their own outlines and their neighbours'."""

    regions: Regions
    shapes: Mapping[int, Shapes]  # by rank
    pairs: np.ndarray  # (count, 2), sorted: the rank of a region that was cleaned, and of one that it may meet

    def outlines(self, bounds: Window) -> Iterator[tuple[Region, Outline, float]]:
        """A clean outline gives way to every region's pixels, and to the clean outlines of the stronger ones."""
        outline = cache(Outline)  # so that a neighbour is parsed and prepared once
        near: dict[int, list[int]] = {}
        for rank, other in self.pairs.tolist():
            near.setdefault(rank, []).append(other)
        for region in self.regions:
            traced, cleaned = self.shapes[region.rank]
            pixels = outline(traced)
            if cleaned is None:
                yield region, pixels, region.area
                continue
            others = near.get(region.rank, [])
            stronger = [outline(wkb) for rank in others if rank < region.rank and (wkb := self.shapes[rank][1])]
            clean = outline(cleaned).clear_of([outline(self.shapes[r][0]) for r in others], stronger, pixels, bounds)
            clean = clean if clean.area > 0.5 * pixels.area else pixels
            yield region, clean, region.area * clean.area / pixels.area


Batch = Union[TracedBatch, CleanBatch]


class OutlineStore:
    """Pieces come in the order of the tiles and leave in that of the ranks, so they wait on disk."""

    def __init__(self, path: Path, regions: Regions) -> None:
        self._database, self._regions = sqlite3.connect(path), regions
        try:
            self._database.executescript(
                "PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF; CREATE TABLE pieces(rank, wkb);"
                "CREATE TABLE shapes(rank INTEGER PRIMARY KEY, traced, clean);"
                "CREATE TABLE wanted(rank INTEGER PRIMARY KEY);"
            )
        except sqlite3.Error:
            self.close()  # or Windows could not delete the scratch folder
            raise
        size = int(np.clip(len(regions) // BATCHES, *BATCH_SIZES))
        self._spans = [(start, min(start + size, len(regions))) for start in range(0, len(regions), size)]
        self._index: BoxIndex | None = None
        self._is_cleaned = np.zeros(len(regions), bool)

    def __len__(self) -> int:
        """The number of batches."""
        return len(self._spans)

    def close(self) -> None:
        self._database.close()

    def add(self, pieces: Iterable[tuple[int, bytes]]) -> None:
        self._database.executemany("INSERT INTO pieces VALUES (?, ?)", pieces)

    def clean(self, grid: Grid, runner: Runner, progress: tuple[float, float]) -> None:
        """Give each region a clean outline, which may still overlap its neighbours'."""
        boxes = np.empty((len(self._regions), 4), np.float64)
        found = runner.stream(partial(_cleaned, grid), self._traced(), progress, count=len(self), holds_gil=True)
        for (start, stop), (rows, boxes[start:stop]) in zip(self._spans, found):
            self._database.executemany("INSERT INTO shapes VALUES (?, ?, ?)", rows)
            self._is_cleaned[start:stop] = [clean is not None for _, _, clean in rows]
        self._index = BoxIndex(boxes)

    def batches(self) -> Iterator[Batch]:
        return self._traced() if self._index is None else self._with_neighbours(self._index)

    def _traced(self) -> Iterator[TracedBatch]:
        self._database.execute("CREATE INDEX by_rank ON pieces(rank)")
        for span in self._spans:
            rows = self._database.execute(
                "SELECT * FROM pieces WHERE rank > ? AND rank <= ? ORDER BY rank, rowid", span
            )
            yield TracedBatch(self._regions.part(*span), rows.fetchall())

    def _with_neighbours(self, index: BoxIndex) -> Iterator[CleanBatch]:
        for start, stop in self._spans:
            pairs = index.meeting(start + np.flatnonzero(self._is_cleaned[start:stop])) + 1
            ranks = np.union1d(np.arange(start, stop) + 1, pairs[:, 1])
            self._database.execute("DELETE FROM wanted")
            self._database.executemany("INSERT INTO wanted VALUES (?)", ranks[:, None].tolist())
            rows = self._database.execute("SELECT * FROM shapes WHERE rank IN (SELECT rank FROM wanted)")
            yield CleanBatch(self._regions.part(start, stop), {row[0]: row[1:] for row in rows}, pairs)


def _cleaned(grid: Grid, batch: TracedBatch) -> tuple[list[tuple[int, bytes, bytes | None]], np.ndarray]:
    """Each region's rank and `Shapes`, and the box around both shapes."""
    rows, boxes = [], []
    with writing("regions"):
        for region, pixels, _ in batch.outlines(grid.bounds):
            clean, box = _clean(pixels, region, grid), region.box
            edges = box.left, box.top, box.right, box.bottom
            rows.append((region.rank, pixels.wkb, None if clean is pixels else clean.wkb))
            boxes.append([edges, edges if clean is pixels else clean.box])
    corners = np.array(boxes, np.float64)
    return rows, np.hstack([corners[..., :2].min(1), corners[..., 2:].max(1)])


def _clean(pixels: Outline, region: Region, grid: Grid) -> Outline:
    is_building, size = region.kind in BUILDING_KINDS, grid.pixel_size
    may_be = region.kind == OTHER and (
        size is None or (size <= BUILDING_PIXEL and BUILDING_AREAS[0] <= region.area <= BUILDING_AREAS[1])
    )
    return (pixels.squared(is_building=is_building) if is_building or may_be else None) or pixels.smoothed()
