"""Writes the change raster and the ranked polygons, which cover the same pixels."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from ..feedback import stop_if_cancelled
from ..raster.grid import Grid
from ..raster.outlines import Outline
from ..raster.vectors import VectorWriter, outlines
from ..raster.writers import RasterWriter
from ..staging import unwritable
from ..window import Window
from .execution.runner import Runner
from .execution.spool import Spool
from .outlining import OutlineStore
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
    """Write the outputs that have a staged path. `progress` is the span of the whole job that this makes up."""

    def decide(tile: Window) -> tuple[np.ndarray, list[tuple[int, bytes]]]:
        score = spool.score(tile)
        ranks = regions.ranks(tile, score)
        mask = (ranks > 0).view(np.uint8)
        shapes = outlines(ranks, tile) if polygons_path and mask.any() else []
        mask[np.isnan(score)] = NODATA
        return mask, shapes

    def rows(store: OutlineStore) -> Iterator[tuple[Outline, list[Any]]]:
        for region, outline, area in store.outlines(regions, grid, clean=clean_outlines):
            stop_if_cancelled(runner.feedback)
            values: list[Any] = [region.rank, region.score, area, -region.score if is_nfa else None]
            values += [region.brightness, region.structure, "unreviewed", region.kind, *region.sizes.values()]
            yield outline, values

    if not mask_path and not polygons_path:
        return
    try:
        with closing(OutlineStore(scratch / "pieces.sqlite")) as store, ExitStack() as stack:
            if mask_path:
                writer = stack.enter_context(RasterWriter(mask_path, grid, np.uint8, nodata=NODATA, metadata=metadata))
            for tile, (mask, shapes) in zip(spool.tiles, runner.stream(decide, spool.tiles, progress)):
                if mask_path:
                    writer.write(tile, mask)
                store.add(shapes)
            if polygons_path:
                fields = {**FIELDS, **{name: SIZE_FIELDS[name] for name in regions.size_fields}}
                stack.enter_context(VectorWriter(polygons_path, grid, fields)).add_polygons(rows(store))
    except sqlite3.OperationalError as error:
        raise unwritable(Path(polygons_path or mask_path or "").name, str(error)) from error
