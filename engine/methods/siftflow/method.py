"""The settings of SIFT flow, and its scores."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...image import Image, Tile
from ...settings import setting
from ...window import Window
from ..presets import PublishedMethod
from ..protocol import Scene, Scorer, Scores
from .descriptors import DenseSift, reach
from .energy import Energy
from .flow import Matcher

LEAST_THRESHOLD, MOST_THRESHOLD, MEDIANS = 3.0, 18.0, 4  # of the automatic T


@dataclass(frozen=True)
class SiftFlow(PublishedMethod):
    name: ClassVar[str] = "siftflow"
    extra_rasters: ClassVar[tuple[str, ...]] = ("flow",)
    # The paper gives only the descriptor. The rest is the demo of the SIFT flow that it cites, whose 30 iterations
    # each sweep one layer one way: four make one of our rounds.
    paper_settings: ClassVar[Mapping[str, Any]] = {
        "cell_size": 4,
        "clip": True,
        "smoothness": 510.0,
        "jump_cost": 10_200.0,
        "displacement_cost": 1.275,
        "levels": 4,
        "search_radius": 10,
        "rounds": 8,
        "spacing": 1,
    }
    paper_rules: ClassVar[tuple[str, ...]] = ("bands keep their own contrast.",)

    threshold: float | None = setting(
        None,
        "Flow threshold (pixels)",
        "T: ground whose flow is longer than this has changed. Left empty, it runs from 3 in a pair that matches "
        "closely to 18 in one that does not.",
        kind=float,
        low=0,
        high=1000,
    )
    smoothness: float = setting(
        100.0,
        "Smoothness",
        "α: the cost of each pixel by which the flows of two neighbours differ, for descriptors of norm 255. "
        "Lower values find smaller changes, and more noise.",
        low=0,
        high=10_000,
    )
    jump_cost: float = setting(
        10_200.0, "Largest cost of a jump", "d: the most that a break in the flow can cost.", low=0, high=100_000
    )
    displacement_cost: float = setting(
        0.5,
        "Displacement cost",
        "η: the cost of each pixel of flow, which holds featureless ground still.",
        low=0,
        high=1000,
    )
    mismatch_cost: int | None = setting(
        None,
        "Largest cost of a mismatch",
        "t: the most that two descriptors can differ, as an L1 distance. Leave it empty for no limit.",
        kind=int,
        low=1,
        high=10_000,
    )
    cell_size: int = setting(3, "Descriptor cell (pixels)", "A descriptor spans 4 x 4 cells.", low=1, high=16)
    levels: int = setting(4, "Pyramid levels", "Each further level doubles the longest flow.", low=2, high=5)
    search_radius: int = setting(
        10, "Search radius at the top level", "In pixels of the pyramid's coarsest level.", low=1, high=16
    )
    rounds: int = setting(
        2,
        "Rounds of belief propagation",
        "At each level, and three times as many at the top. A round passes messages in all four directions.",
        low=1,
        high=50,
    )
    spacing: int = setting(
        2,
        "Spacing of the flow (pixels)",
        "2 solves the flow at every second pixel, and still to the nearest pixel. 1 solves it everywhere, as the "
        "paper does, in twice the time.",
        low=1,
        high=2,
        optional=True,
    )
    clip: bool = setting(
        False,
        "Clip descriptors",
        "Limit each value of a descriptor to 0.2 of its norm, as the paper does, so that strong edges weigh less.",
        optional=True,
    )

    def learn(self, scene: Scene) -> FlowScorer:
        return self.scorer()

    def scorer(self) -> FlowScorer:
        """The descriptors are normalised, so nothing needs learning from the scene."""
        energy = Energy(self.smoothness, self.jump_cost, self.displacement_cost, self.mismatch_cost)
        return FlowScorer(self, Matcher(energy, self.levels, self.search_radius, self.rounds, self.spacing))


class FlowScorer(Scorer):
    max_threads = 8

    def __init__(self, settings: SiftFlow, matcher: Matcher) -> None:
        self.settings, self.matcher = settings, matcher
        # Whole pixels of the top level, so that every tile's pyramid lies on one grid.
        self.margin = 16 * math.ceil((matcher.margin + reach(settings.cell_size)) / 16)

    def score(self, tile: Tile) -> Scores:
        # Both dates lose the same gradients to nodata, so its edge matches itself.
        cell, clip = self.settings.cell_size, self.settings.clip
        first, second = (
            DenseSift(self._bands(image), tile.valid, cell, clip=clip) for image in (tile.before, tile.after)
        )
        core = tile.core.within(tile.window)
        wanted = Window(core[0].start, core[1].start, *tile.core.shape)
        flow = np.zeros((2, *tile.window.shape), np.float32)
        flow[(slice(None), *core)] = self.matcher.flow(first, second, wanted)
        return Scores(intensity(flow), {"flow": flow})

    def _bands(self, image: Image) -> np.ndarray:
        if not self.settings.as_published:
            return image.scaled()
        spans = image.stretch.high - image.stretch.low
        return image.scaled() * (spans / np.median(spans))[:, None, None]

    @property
    def known_threshold(self) -> float | None:
        return self.settings.threshold

    def threshold(self, scores: np.ndarray) -> float:
        """T of eq. 3. Where the unchanged ground holds still, it holds a change back too, so T must be lower."""
        if self.settings.threshold is not None:
            return self.settings.threshold
        return min(LEAST_THRESHOLD + MEDIANS * float(np.median(scores)), MOST_THRESHOLD)


def intensity(flow: np.ndarray) -> np.ndarray:
    """Eq. 2."""
    return np.hypot(flow[0], flow[1])
