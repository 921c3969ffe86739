"""Writes the change raster and the ranked polygons, which cover the same pixels."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..feedback import stop_if_cancelled
from ..raster.grid import Grid
from ..raster.vectors import VectorWriter, outlines
from ..raster.writers import RasterWriter
from ..staging import unwritable
from ..window import Window
from .execution.runner import Runner
from .execution.spool import Spool
from .regions import Regions

NODATA = 255
FIELDS = {
    "rank": int,
    "score": float,
    "area_m2": float,
    "log10_nfa": float,
    "brightness": str,
    "structure": str,
    "review": str,
}


def write_results(
    regions: Regions,
    spool: Spool,
    grid: Grid,
    runner: Runner,
    scratch: Path,
    *,
    mask_path: str | None,
    polygons_path: str | None,
    metadata: Mapping[str, str],
    is_nfa: bool,
    progress: tuple[float, float],
) -> None:
    """Write the outputs that have a staged path. `progress` is the span of the whole job that this makes up."""

    def decide(tile: Window) -> tuple[np.ndarray, list[tuple[int, bytes]]]:
        score = spool.score(tile)
        ranks = regions.ranks(tile, score)
        mask = (ranks > 0).view(np.uint8)
        shapes = outlines(ranks, tile) if polygons_path and mask.any() else []
        mask[np.isnan(score)] = NODATA
        return mask, shapes

    def rows(database: sqlite3.Connection) -> Iterator[tuple[Sequence[bytes], Sequence[Any]]]:
        for rank, pieces in groupby(database.execute("SELECT * FROM pieces ORDER BY rank, rowid"), lambda row: row[0]):
            stop_if_cancelled(runner.feedback)
            region = regions[rank - 1]
            values = rank, region.score, region.area, -region.score if is_nfa else None
            yield [shape for _, shape in pieces], (*values, region.brightness, region.structure, "unreviewed")

    if not mask_path and not polygons_path:
        return
    try:
        # Pieces come in the order of the tiles and leave in that of the ranks, so they wait on disk.
        with closing(sqlite3.connect(scratch / "pieces.sqlite")) as database, ExitStack() as stack:
            database.executescript("PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF; CREATE TABLE pieces(rank, shape);")
            if mask_path:
                writer = stack.enter_context(RasterWriter(mask_path, grid, np.uint8, nodata=NODATA, metadata=metadata))
            for tile, (mask, shapes) in zip(spool.tiles, runner.stream(decide, spool.tiles, progress)):
                if mask_path:
                    writer.write(tile, mask)
                database.executemany("INSERT INTO pieces VALUES (?, ?)", shapes)
            if polygons_path:
                database.execute("CREATE INDEX by_rank ON pieces(rank)")
                stack.enter_context(VectorWriter(polygons_path, grid, FIELDS)).add_polygons(rows(database))
    except sqlite3.OperationalError as error:
        raise unwritable(Path(polygons_path or mask_path or "").name, str(error)) from error
