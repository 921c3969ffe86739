"""Adds up the evidence. Every score here is roughly the log-odds of change, so 0 is the natural threshold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...image import Tile
from ...statistics.thresholds import otsu, separability
from ..network.model import Model
from ..protocol import Scorer, Scores
from .detail import DetailLoss, soft_greys
from .edges import guided
from .prediction import Prediction
from .reduction import enlarged, reduced
from .shadows import judged_by_lit_ground, moved_shadows
from .speckle import SpeckleRatio

RATIO_WEIGHT = 3.0  # log-odds for each factor of e by which a measure passes its limit
PLOT_BIAS = 0.4  # evening out lowers the peaks of noise and of change alike
MAX_SUPPORT = 7.5  # so that the network cannot make a change of ground that looks the same on both dates
BUILT_WEIGHTS = 0.15, 0.5, -0.2  # of the structure output, the building output, and 1
BUILT_STRUCTURE = -4.0  # where houses are too small to recognise, the least structure output of anything built
EDGE_RADIUS, EDGE_CONTRAST = 6, 30.0  # pixels; on the 8-bit scale
TWO_CLASSES = 0.66, 0.74  # the share of variance that a cut explains: from one class (0.64 if Gaussian) to two
GAP_PULL, MAX_PULL = 0.6, 1.5
SPECK_PIXELS = 12
CONTEXT = 64  # pixels: covers the reach of the network, the shadows and the filters


@dataclass(frozen=True, eq=False)
class NetworkUse:
    """How the bundled network is run, and how far it is believed."""

    model: Model
    zoom: float
    weight: float  # of its structure output
    neutral: float  # the output at which it neither adds nor takes away
    sees_houses: bool
    most_veto: float = 2.0  # it sees no structure in a burn, so it may take away only this much


@dataclass(frozen=True, eq=False)
class RadarScorer(Scorer):
    ratio: SpeckleRatio
    level: float
    decisions: tuple[tuple[str, str], ...] = ()
    margin = SpeckleRatio.margin
    min_pixels = SPECK_PIXELS

    def score(self, tile: Tile) -> Scores:
        return Scores(RATIO_WEIGHT * self.ratio.evidence(tile))

    def threshold(self, scores: np.ndarray) -> float:
        return self.level


@dataclass(frozen=True, eq=False)
class DetectScorer(Scorer):
    """Evidence that does not suit the images, or what the user looks for, is None."""

    prediction: Prediction
    detail: DetailLoss | None
    network: NetworkUse | None
    kind: str
    reduction: int  # of the images, before anything else
    shadow_width: int | None
    plot_radius: int  # pixels over which the sum is evened out; 0 for none
    built_only: bool
    level: float
    decisions: tuple[tuple[str, str], ...] = ()

    @property
    def margin(self) -> int:  # type: ignore[override]
        return (CONTEXT + 16 * (self.reduction > 1)) * self.reduction  # enlarging the score reaches a pixel further

    @property
    def tile_side(self) -> int:  # type: ignore[override]
        return 512 if self.reduction == 1 else 1024

    @property
    def min_pixels(self) -> int:  # type: ignore[override]
        return 5 * SPECK_PIXELS * self.reduction**2 if self.kind == "fine" else SPECK_PIXELS

    def score(self, tile: Tile) -> Scores:
        return Scores(enlarged(self._log_odds(reduced(tile, self.reduction)), self.reduction, tile.valid.shape))

    def _log_odds(self, tile: Tile) -> np.ndarray:
        greys = soft_greys(tile)
        spectral = score = self._spectral(tile, greys)
        if self.network:
            structure, buildings = self.network.model.logits(tile.before.rgb(), tile.after.rgb(), self.network.zoom)
            score = score + np.maximum(
                self.network.weight * (structure - self.network.neutral), -self.network.most_veto
            )
            if self.network.sees_houses:
                houses = BUILT_WEIGHTS[0] * structure + BUILT_WEIGHTS[1] * buildings + BUILT_WEIGHTS[2]
                score = houses if self.built_only and self.kind == "fine" else np.maximum(score, houses)
            if self.built_only and self.kind != "fine":
                score = np.minimum(score, structure - BUILT_STRUCTURE)
            score = np.minimum(score, spectral + MAX_SUPPORT)
        if self.plot_radius:
            score = guided(score, greys, self.plot_radius, EDGE_CONTRAST) + PLOT_BIAS
        if self.detail:
            score = np.maximum(score, RATIO_WEIGHT * self.detail.evidence(greys))
        return score

    def _spectral(self, tile: Tile, greys: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        score = RATIO_WEIGHT * self.prediction.evidence(tile)
        if self.shadow_width:
            score = judged_by_lit_ground(score, moved_shadows(*greys, self.shadow_width))
        return guided(score, greys, EDGE_RADIUS, EDGE_CONTRAST)

    def threshold(self, scores: np.ndarray) -> float:
        return self.level + (0 if self.kind == "fine" else _towards_gap(scores))


def _towards_gap(scores: np.ndarray) -> float:
    """Where the scores fall into two clear classes, the threshold moves towards the gap between them."""
    ratios = np.exp(np.clip(scores / RATIO_WEIGHT, -20, 20))
    cut = otsu(ratios)
    if cut < np.exp(-MAX_PULL / GAP_PULL / RATIO_WEIGHT):  # two kinds of unchanged ground, such as sea and land
        return 0.0
    clearness = np.interp(separability(ratios, cut), TWO_CLASSES, (0, 1))
    return float(clearness * np.clip(GAP_PULL * RATIO_WEIGHT * np.log(cut), -MAX_PULL, MAX_PULL))
