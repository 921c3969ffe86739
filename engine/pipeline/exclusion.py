"""Tells the user when the ground to ignore is none of the scene, or all of it."""

from __future__ import annotations

from ..errors import InputError
from ..raster.inputs import RasterLike, as_raster
from ..raster.masks import RasterMask, layer_file_name
from ..raster.view import View
from .execution.runner import Runner
from .reading import TileReader

TILE_SIDE = 1024
NEARLY_ALL = 0.95


def check_exclusion(reader: TileReader, given: RasterLike, runner: Runner) -> None:
    mask, grid = reader.exclude, reader.grid
    if mask is None:
        return
    label, reach = f"'{layer_file_name(as_raster(given).path)}'", grid.bounds
    if isinstance(mask, RasterMask):
        label, reach = mask.source.label, View(mask.source, grid).footprint
        if mask.coding:
            runner.feedback.info(f"{label} is read as {mask.coding.name}: its clouds, shadows and gaps are left out.")
    pieces = grid.bounds.spread(128, 16)
    share = sum(int(mask.covers(grid, piece).sum()) for piece in pieces) / sum(piece.size for piece in pieces)
    # The sample settles most cases. The whole mask is read only until it proves the sample wrong.
    if share == 0 and not any(runner.stream(lambda tile: mask.covers(grid, tile).any(), reach.tiles(TILE_SIDE))):
        runner.feedback.warn(f"{label} excludes nothing here: check that it belongs to these images, and its CRS.")
    elif share == 1 and all(runner.stream(lambda tile: mask.covers(grid, tile).all(), grid.bounds.tiles(TILE_SIDE))):
        raise InputError(f"{label} excludes all the ground, so no pixel is valid: it must be 0 on ground to compare.")
    elif share > NEARLY_ALL:
        runner.feedback.warn(f"{label} excludes about {share:.0%} of the scene: it must be 0 on ground to compare.")
