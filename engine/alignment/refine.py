"""From a coarse match to a sub-pixel one: tie points and a robust fit, at ever finer levels."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..statistics.nfa import log10_binomial_tail
from . import affine
from .correlation import Pair, block_centres, finest_factor, peaks
from .search import search
from .support import Support, first_factor
from .warp import Warp

# In pixels of the level at hand.
AGREEMENT = 1.5  # between a tie point and the map
_RADIUS = 7
_SIDE = 64
_TOLERANCE = 2.0
_SCATTERED = 0.65  # residual above which tie points no longer fix the map

_BLOCKS = 100
_BLOCKS_FROM_FILE = 48
_LOG10_CHANCE = -3.0  # a finer level is believed if so many blocks agree less often than this by chance
_LARGEST_SUMMIT = 1500**2  # pixels


@dataclass(frozen=True, eq=False)
class Match:
    """A warp and the tie points that bear it out."""

    warp: Warp
    ties: np.ndarray  # (n, 4): fixed x, y, moving x, y
    factor: int  # of the level that they were measured at

    @classmethod
    def among(cls, warp: Warp, candidates: np.ndarray, factor: int) -> Match:
        """With those of the candidate tie points that agree with `warp`."""
        return cls(warp, candidates[cls(warp, candidates, factor).errors() < AGREEMENT * factor], factor)

    def errors(self) -> np.ndarray:
        """How far each tie point lies from where the warp puts it, in the fixed image's pixels."""
        misses = np.array(self.warp(*self.ties[:, :2].T)).T - self.ties[:, 2:]
        return np.hypot(*misses.T) / abs(affine.turn_of(self.warp.matrix))

    def residual(self) -> float:
        return math.sqrt(np.mean(self.errors() ** 2)) if len(self.ties) else math.inf


def refine(pair: Pair, matrix: np.ndarray) -> Match | None:
    """`matrix` must be a summit of its support. Stops where the images no longer share detail."""
    finest = finest_factor(matrix)
    best = _measure(pair, matrix, first_factor(pair, matrix), None)
    while best and best.factor > finest:
        finer = max(best.factor // (2 if best.factor > pair.fixed.base else 4), finest)
        if not (match := _measure(pair, best.warp.matrix, finer, best) or _look_around(pair, best, finer)):
            break
        best = match
    return best


def _look_around(pair: Pair, earlier: Match, factor: int) -> Match | None:
    """Long shadows can rule a coarse level, and put it beyond the reach of the ground's fine detail."""
    matrix = earlier.warp.matrix
    size = math.ceil(math.sqrt(pair.overlap(matrix).size) / factor)
    if factor < pair.fixed.base or size**2 > _LARGEST_SUMMIT:
        return None
    guess = search(pair, matrix, size, blocks=36, reach=2 * _RADIUS / size, turn=0.015)
    return _measure(pair, guess.matrix, factor, earlier) if guess else None


def _measure(pair: Pair, matrix: np.ndarray, factor: int, earlier: Match | None) -> Match | None:
    """One level. To improve on an `earlier` one, more blocks must agree than chance allows."""
    window = pair.overlap(matrix)
    if min(window.shape) < 8 * factor:
        return None
    side = 2 * round(np.clip(math.sqrt(window.size) / factor / 6, 16, _SIDE) / 2)
    if factor < pair.fixed.base and earlier is not None:  # reading costs, so go where matching worked
        chosen = np.unique(np.linspace(0, len(earlier.ties) - 1, _BLOCKS_FROM_FILE).round().astype(int))
        centres = np.round(earlier.ties[chosen, :2] / factor) * factor - 0.5
    else:
        centres = block_centres(window, factor, side, _BLOCKS)
    shifts, heights, curvatures = peaks(pair.correlate(Warp(matrix), centres, factor, side, _RADIUS))
    found = heights > 0
    if not found.any():
        return None
    centres, shifts = centres[found], shifts[found] * factor
    candidates = np.column_stack([centres, affine.apply(matrix, centres + shifts)])
    fitted = affine.fit(matrix, centres, shifts, _weights(heights[found], curvatures[found]), _TOLERANCE * factor)
    if np.abs(affine.apply(affine.compose(affine.inverse(matrix), fitted), centres) - centres).max() > 16 * factor:
        fitted = matrix  # too few points to hold it
    match = Match.among(Warp(fitted), candidates, factor)
    chance = log10_binomial_tail(len(centres), len(match.ties), math.pi * AGREEMENT**2 / (2 * _RADIUS - 1) ** 2)
    if chance > _LOG10_CHANCE and earlier:
        return None
    scattered = chance > _LOG10_CHANCE or match.residual() > _SCATTERED * factor
    if scattered and factor >= pair.fixed.base and window.size <= _LARGEST_SUMMIT * factor**2:
        summit = Match.among(Warp(Support(pair, matrix, factor).summit()[0] if earlier else matrix), candidates, factor)
        if len(match.ties) < 1.5 * len(summit.ties) + 8:  # else shadows drew the coarse levels off the ground
            match = summit
    return match if len(match.ties) else None


def _weights(heights: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """A peak counts in the directions where it is sharp, and little if chance could have raised it."""
    shapes = curvatures / np.trace(curvatures, axis1=1, axis2=2)[:, None, None]
    return shapes * np.clip(heights - 2.5, 0.1, 6)[:, None, None]
