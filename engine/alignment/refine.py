"""From a coarse match to a sub-pixel one: tie points and a robust fit, at ever finer levels."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..statistics.nfa import log10_binomial_tail
from . import affine
from .correlation import Pair, block_centres, finest_factor, peaks
from .warp import Warp

# In pixels of the level at hand.
_RADIUS = 7
_SIDE = 64
_AGREEMENT = 1.5
_TOLERANCE = 1.5

_BLOCKS = 100
_BLOCKS_FROM_FILE = 48
_LOG10_CHANCE = -3.0  # a finer level is believed if so many blocks agree less often than this by chance


@dataclass(frozen=True, eq=False)
class Match:
    """A warp and the tie points that bear it out."""

    warp: Warp
    ties: np.ndarray  # (n, 4): fixed x, y, moving x, y
    factor: int  # of the level that they were measured at
    log10_chance: float  # that so many blocks of unrelated images agree

    def errors(self, warp: Warp | None = None) -> np.ndarray:
        """How far each tie point lies from where a warp, by default this one, puts it. In the fixed image's pixels."""
        misses = np.array((warp or self.warp)(*self.ties[:, :2].T)).T - self.ties[:, 2:]
        return np.hypot(*misses.T) / abs(affine.turn_of(self.warp.matrix))


def refine(pair: Pair, matrix: np.ndarray, factor: int) -> Match | None:
    """`matrix` must be right to a few pixels at `factor`. Stops where the images no longer share detail."""
    finest, best = finest_factor(matrix), None
    factor = max(factor, finest)
    for _ in range(32):
        match = _measure(pair, matrix, factor, best)
        if match is None or (best is not None and match.log10_chance > max(_LOG10_CHANCE, best.log10_chance)):
            break
        moved = np.median(match.errors(Warp(matrix)) - match.errors()) / factor
        repeated = best is not None and best.factor == factor
        best, matrix = match, match.warp.matrix
        if factor > finest:
            factor = max(factor // (2 if factor > pair.fixed.base else 4), finest)
        elif repeated or moved < 0.25:
            break
    return best


def _measure(pair: Pair, matrix: np.ndarray, factor: int, earlier: Match | None) -> Match | None:
    window = pair.overlap(matrix)
    if min(window.shape) < 8 * factor:
        return None
    side = 2 * round(np.clip(math.sqrt(window.size) / factor / 6, 16, _SIDE) / 2)
    if factor < pair.fixed.base and earlier is not None:  # reading costs, so go where matching worked
        chosen = np.unique(np.linspace(0, len(earlier.ties) - 1, _BLOCKS_FROM_FILE).round().astype(int))
        centres = earlier.ties[chosen, :2]
    else:
        centres = block_centres(window, factor, side, _BLOCKS)
    shifts, heights, curvatures = peaks(pair.correlate(Warp(matrix), centres, factor, side, _RADIUS))
    found = heights > 0
    if not found.any():
        return None
    centres, shifts = centres[found], shifts[found] * factor
    change = affine.fit(centres, shifts, weights(heights[found], curvatures[found]), _TOLERANCE * factor)
    agree = np.hypot(*(affine.apply(change, centres) - centres - shifts).T) < _AGREEMENT * factor
    if not agree.any():
        return None
    ties = np.column_stack([centres, affine.apply(matrix, centres + shifts)])[agree]
    chance = log10_binomial_tail(len(centres), agree.sum(), math.pi * _AGREEMENT**2 / (2 * _RADIUS - 1) ** 2)
    return Match(Warp(affine.compose(matrix, change)), ties, factor, float(chance))


def weights(heights: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """A peak counts in the directions where it is sharp, and little if chance could have raised it."""
    shapes = curvatures / np.trace(curvatures, axis1=1, axis2=2)[:, None, None]
    return shapes * np.clip(heights - 2.5, 0.1, 6)[:, None, None]
