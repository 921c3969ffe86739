"""Scores a tile in each direction that is rebuilt."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...image import Image, Tile
from ...window import Window
from ...wording import number
from ..protocol import Scorer, Scores
from .comparison import Comparison, ComparisonSettings
from .guide import EARLIER, LATER, Guide, dates_of, stretch_gain
from .noise import chi_square, log10_nfa

RASTERS = {LATER: "reconstructed", EARLIER: "reconstructed_before"}
MAX_CHANCE = 1e-3  # of one test's false alarm: in a tiny scene, ε alone would allow every pixel


def relative_to(window: Window, tile: Tile) -> Window:
    """`window` of the common grid, counted from the tile's corner."""
    return Window(window.top - tile.window.top, window.left - tile.window.left, *window.shape)


@dataclass(frozen=True, eq=False)
class Direction:
    guide: Guide  # u
    target: int  # v
    h: float
    variances: np.ndarray  # σ², for each band of v

    def describe(self, tile: Tile) -> str:
        """h and σ, in the units that their settings take."""
        sigma = np.sqrt(np.mean(self.variances / stretch_gain(dates_of(tile)[self.target]).astype(np.float64) ** 2))
        date = "later" if self.target == LATER else "earlier"
        return f"Rebuilding the {date} image: h is {number(self.h / self.guide.unit)} and σ is {number(sigma)}."


@dataclass(eq=False)
class ReconstructionScorer(Scorer):
    settings: ComparisonSettings
    directions: tuple[Direction, ...]
    tests: int
    epsilon: float
    tile_side: int = 512
    margin: int = 0
    is_nfa: bool = True
    min_pixels: int = 0
    max_threads = 8

    def score(self, tile: Tile) -> Scores:
        core = tile.core.within(tile.window)
        score, rasters = np.full(tile.window.shape, -np.log10(self.tests), np.float32), {}
        for direction in self.directions:
            comparison = Comparison(tile, direction.guide, direction.target, self.settings)
            (errors,) = comparison.errors([relative_to(tile.core, tile)], direction.h)
            statistic = chi_square(errors, direction.variances, self.settings.discount_mismatch)
            score[core] = np.maximum(score[core], -log10_nfa(statistic, len(direction.variances), self.tests))
            rasters[RASTERS[direction.target]] = _reconstructed(dates_of(tile)[direction.target], errors.residual, core)
        return Scores(score, rasters)

    @property
    def known_threshold(self) -> float:
        return math.log10(1 / min(self.epsilon, MAX_CHANCE * self.tests))


def _reconstructed(image: Image, residual: np.ndarray, core: tuple[slice, slice]) -> np.ndarray:
    """Eq. 5, in the image's own units."""
    values = image.values.copy()
    values[(..., *core)] -= np.moveaxis(residual / stretch_gain(image), 2, 0)
    return values
