"""Brings very fine images, such as a drone's, to the pixel size at which the evidence is gathered."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...image import Tile
from ...lazy import cv2
from ...window import Window
from ..protocol import Scene

PIECE_SIDE, PIECES = 160, 24  # of the sample, in reduced pixels


def reduced(tile: Tile, factor: int) -> Tile:
    """Means of `factor` x `factor` pixels. The tile's corner must lie on a multiple of `factor`."""
    if factor == 1:
        return tile
    rows, columns = tile.valid.shape

    def means(plane: np.ndarray) -> np.ndarray:
        whole = np.pad(plane, ((0, -rows % factor), (0, -columns % factor)), "edge")
        return cv2.resize(whole, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA)

    valid = means(tile.valid.astype(np.float32)) > 0
    before, after = (
        replace(i, values=np.stack([*map(means, i.values)]), valid=valid) for i in (tile.before, tile.after)
    )
    window = Window(tile.window.top // factor, tile.window.left // factor, *valid.shape)
    core = Window(tile.core.top // factor, tile.core.left // factor, *(-(-side // factor) for side in tile.core.shape))
    return Tile(before, after, valid, window, core)


def enlarged(plane: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    if factor == 1:
        return plane
    interpolation = cv2.INTER_LINEAR if plane.dtype.kind == "f" else cv2.INTER_NEAREST
    return cv2.resize(plane, None, fx=factor, fy=factor, interpolation=interpolation)[: shape[0], : shape[1]]


def reduced_sample(scene: Scene, factor: int) -> list[Tile]:
    """The scene's own pieces would be too small once reduced, so larger ones are read around them."""
    tiles = scene.sample()
    if factor == 1 or len(tiles) == 1:
        return [reduced(tile, factor) for tile in tiles]
    pieces = tiles[:: -(-len(tiles) // PIECES)]
    margin = max(PIECE_SIDE * factor - tiles[0].window.rows, 0) // 2
    return scene.map(lambda piece: reduced(scene.read(piece.window, margin), factor), pieces)
