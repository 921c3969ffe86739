"""Draws pixels from a scene's sample."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Callable, TypeVar

import numpy as np

from ..image import Tile

AnyTile = TypeVar("AnyTile", bound=Tile)


def sample_pixels(
    tiles: Sequence[AnyTile], planes: Callable[[AnyTile], Iterable[np.ndarray]], count: int
) -> np.ndarray:
    """About `count` valid pixels of `planes(tile)`, on a regular lattice: (planes, pixels)."""
    step = max(int(np.sqrt(sum(np.count_nonzero(tile.valid) for tile in tiles) / count)), 1)
    while step > 1 and not any(tile.valid[::step, ::step].any() for tile in tiles):
        step -= 1
    lattice = np.s_[::step, ::step]
    return np.hstack([np.stack([plane[lattice] for plane in planes(tile)])[:, tile.valid[lattice]] for tile in tiles])


def both_dates(tile: Tile) -> np.ndarray:
    """Every scaled band, the earlier date's first."""
    return np.concatenate([tile.before.scaled(), tile.after.scaled()])
