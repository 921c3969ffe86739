"""Writes the change raster and the ranked polygons, which cover the same pixels."""

from __future__ import annotations

import sqlite3
from collections.abc import Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..raster.blocks import BlockLayout, BlockWriter, PackedTile
from ..raster.grid import Grid
from ..raster.vectors import VectorWriter, outlines
from ..raster.writers import writing
from ..staging import unwritable
from .execution.runner import Runner
from .execution.spool import Spool
from .labelling import unpacked_marks
from .outlining import Batch, OutlineStore
from .regions import RankedTile, Regions

NODATA = 255
FIELDS = {
    "rank": int,
    "score": float,
    "area_m2": float,
    "log10_nfa": float,
    "brightness": str,
    "structure": str,
    "review": str,
    "kind": str,
}
# After those, where the detector knows them.
SIZE_FIELDS = {"height_m": float, "dnbr": float, "dndvi": float, "volume_m3": float, "from_class": int, "to_class": int}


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
    clean_outlines: bool,
    progress: tuple[float, float],
) -> None:
    """Write the outputs that have a staged path. `runner` may be a cluster's.

    `progress` is the span of the whole job that this makes up.
    """
    if not mask_path and not polygons_path:
        return
    start, traced, cleaned, end = np.linspace(*progress, 4).tolist()
    layout = BlockLayout(grid, spool.side, np.uint8, NODATA) if mask_path else None
    tiles = (regions.ranked(tile, spool) for tile in spool.tiles)
    span = (start, traced) if polygons_path else progress
    try:
        with closing(OutlineStore(scratch / "pieces.sqlite", regions)) as store, ExitStack() as stack:
            if mask_path and layout:
                writer = stack.enter_context(BlockWriter(mask_path, layout, 1, metadata))
            trace = partial(_traced, layout, bool(polygons_path))
            for mask, pieces in runner.stream_light(trace, tiles, span, len(spool.tiles)):
                if mask:
                    writer.write(mask)
                store.add(pieces)
            if not polygons_path:
                return
            if clean_outlines:
                store.clean(grid, runner, (traced, cleaned))
            fields = {**FIELDS, **{name: SIZE_FIELDS[name] for name in regions.size_fields}}
            layer = stack.enter_context(VectorWriter(polygons_path, grid, fields))
            describe = partial(_rows, grid, is_nfa)
            for rows in runner.stream(describe, store.batches(), (cleaned, end), count=len(store), holds_gil=True):
                layer.add_rows(rows)
    except sqlite3.OperationalError as error:
        raise unwritable(Path(polygons_path or mask_path or "").name, str(error)) from error


def _traced(
    layout: BlockLayout | None, with_polygons: bool, tile: RankedTile
) -> tuple[PackedTile | None, list[tuple[int, bytes]]]:
    """The tile of the change raster, and the rank and polygon of each piece."""
    changed, valid = unpacked_marks(tile.marks, tile.window)
    pieces = []
    if changed.any() and (with_polygons or not tile.by_label[1:].all()):
        ranks = tile.ranks()
        changed = ranks > 0
        pieces = outlines(ranks, tile.window) if with_polygons and changed.any() else []
    mask = changed.view(np.uint8)
    mask[~valid] = NODATA
    return layout.pack(tile.window, mask[None]) if layout else None, pieces


def _rows(grid: Grid, is_nfa: bool, batch: Batch) -> list[tuple[bytes, list[Any]]]:
    """Each region's shape on the map, and its fields."""
    rows = []
    with writing("regions"):
        for region, outline, area in batch.outlines(grid.bounds):
            values: list[Any] = [region.rank, region.score, area, -region.score if is_nfa else None]
            values += [region.brightness, region.structure, "unreviewed", region.kind, *region.sizes.values()]
            rows.append((outline.on_map(grid), values))
    return rows
