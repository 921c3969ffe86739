"""From a coarse match to a sub-pixel one: tie points and a robust fit, at ever finer levels."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..statistics.nfa import log10_binomial_tail
from . import affine
from .correlation import ImagePair, block_centres, finest_factor, subpixel_peaks
from .correlation_score import CorrelationScore, first_factor
from .search import coarse_search
from .warp import Warp

# In pixels of the level at hand.
AGREEMENT = 1.5  # between a tie point and the transform
_RADIUS = 7
_SIDE = 64
_TOLERANCE = 2.0
_SCATTERED = 0.65  # residual above which tie points no longer fix the transform

_BLOCKS = 100
_BLOCKS_FROM_FILE = 48
_LOG10_CHANCE = -3.0  # a finer level is believed if so many blocks agree less often than this by chance
_MAX_SCORED_PIXELS = 1500**2  # pixels


@dataclass(frozen=True, eq=False)
class TiePointFit:
    """A warp and the tie points that bear it out."""

    warp: Warp
    tie_points: np.ndarray  # (n, 4): fixed x, y, moving x, y
    factor: int  # of the level that they were measured at

    @classmethod
    def among(cls, warp: Warp, candidates: np.ndarray, factor: int) -> TiePointFit:
        """With those of the candidate tie points that agree with `warp`."""
        return cls(warp, candidates[cls(warp, candidates, factor).errors() < AGREEMENT * factor], factor)

    def errors(self) -> np.ndarray:
        """How far each tie point lies from where the warp puts it, in the fixed image's pixels."""
        residuals = np.array(self.warp(*self.tie_points[:, :2].T)).T - self.tie_points[:, 2:]
        return np.hypot(*residuals.T) / abs(affine.scale_rotation(self.warp.matrix))

    def residual(self) -> float:
        return math.sqrt(np.mean(self.errors() ** 2)) if len(self.tie_points) else math.inf


def refine(pair: ImagePair, matrix: np.ndarray) -> TiePointFit | None:
    """Tie points and a sub-pixel transform, or None. Stops where the images no longer share detail.

    matrix: 2 x 3, from fixed to moving pixels, at a local maximum of its `CorrelationScore`.
    """
    finest = finest_factor(matrix)
    best = _measure(pair, matrix, first_factor(pair, matrix), None)
    while best and best.factor > finest:
        finer = max(best.factor // (2 if best.factor > pair.fixed.base else 4), finest)
        if not (fit := _measure(pair, best.warp.matrix, finer, best) or _search_nearby(pair, best, finer)):
            break
        best = fit
    return best


def _search_nearby(pair: ImagePair, earlier: TiePointFit, factor: int) -> TiePointFit | None:
    """Long shadows can rule a coarse level, and put it beyond the reach of the ground's fine detail."""
    matrix = earlier.warp.matrix
    size = math.ceil(math.sqrt(pair.overlap(matrix).size) / factor)
    if factor < pair.fixed.base or size**2 > _MAX_SCORED_PIXELS:
        return None
    guess = coarse_search(pair, matrix, size, blocks=36, reach=2 * _RADIUS / size, max_change=0.015)
    return _measure(pair, guess.matrix, factor, earlier) if guess else None


def _measure(pair: ImagePair, matrix: np.ndarray, factor: int, earlier: TiePointFit | None) -> TiePointFit | None:
    """One level. To improve on an `earlier` one, more blocks must agree than chance allows."""
    window = pair.overlap(matrix)
    if min(window.shape) < 8 * factor:
        return None
    side = 2 * round(np.clip(math.sqrt(window.size) / factor / 6, 16, _SIDE) / 2)
    if factor < pair.fixed.base and earlier is not None:  # reading costs, so go where matching worked
        chosen = np.unique(np.linspace(0, len(earlier.tie_points) - 1, _BLOCKS_FROM_FILE).round().astype(int))
        centres = np.round(earlier.tie_points[chosen, :2] / factor) * factor - 0.5
    else:
        centres = block_centres(window, factor, side, _BLOCKS)
    shifts, scores, curvatures = subpixel_peaks(pair.correlate(Warp(matrix), centres, factor, side, _RADIUS))
    found = scores > 0
    if not found.any():
        return None
    centres, shifts = centres[found], shifts[found] * factor
    candidates = np.column_stack([centres, affine.apply(matrix, centres + shifts)])
    fitted = affine.fit(matrix, centres, shifts, _weights(scores[found], curvatures[found]), _TOLERANCE * factor)
    if np.abs(affine.apply(affine.compose(affine.inverse(matrix), fitted), centres) - centres).max() > 16 * factor:
        fitted = matrix  # too few points to hold it
    fit = TiePointFit.among(Warp(fitted), candidates, factor)
    chance = log10_binomial_tail(len(centres), len(fit.tie_points), math.pi * AGREEMENT**2 / (2 * _RADIUS - 1) ** 2)
    if chance > _LOG10_CHANCE and earlier:
        return None
    scattered = chance > _LOG10_CHANCE or fit.residual() > _SCATTERED * factor
    if scattered and factor >= pair.fixed.base and window.size <= _MAX_SCORED_PIXELS * factor**2:
        maximum = TiePointFit.among(
            Warp(CorrelationScore(pair, matrix, factor).maximise()[0] if earlier else matrix), candidates, factor
        )
        if (
            len(fit.tie_points) < 1.5 * len(maximum.tie_points) + 8
        ):  # else shadows drew the coarse levels off the ground
            fit = maximum
    return fit if len(fit.tie_points) else None


def _weights(scores: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """A peak counts in the directions where it is sharp, and little if chance could have raised it."""
    shapes = curvatures / np.trace(curvatures, axis1=1, axis2=2)[:, None, None]
    return shapes * np.clip(scores - 2.5, 0.1, 6)[:, None, None]
