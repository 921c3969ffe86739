"""Weighs the evidence."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...image import Tile, smoothed
from ..protocol import Method, Scene, Scorer, Scores
from .edges import guided
from .imagery import recognise
from .prediction import Prediction
from .speckle import SpeckleRatio


@dataclass(frozen=True)
class Detect(Method):
    name: ClassVar[str] = "detect"

    def learn(self, scene: Scene) -> Scorer:
        tiles = scene.sample()
        radar = recognise(tiles)[0] == "radar"
        return DetectScorer(SpeckleRatio.learn(tiles) if radar else Prediction.learn(tiles))


@dataclass(frozen=True, eq=False)
class DetectScorer(Scorer):
    spectral: Prediction | SpeckleRatio
    margin = 32
    least_pixels = 12

    def score(self, tile: Tile) -> Scores:
        evidence = self.spectral.evidence(tile)
        if isinstance(self.spectral, SpeckleRatio):
            return Scores(evidence)
        before, after = (smoothed(image.grey(), tile.valid, 1) for image in (tile.before, tile.after))
        return Scores(guided(evidence, (before, after), 6, 30))

    def threshold(self, scores: np.ndarray) -> float:
        return 0.0
