"""Chooses the evidence that suits the images and what the user looks for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...settings import setting
from ..network.model import Model
from ..protocol import Method, Scene, Scorer
from .detail import DetailLoss
from .imagery import FINE_PIXELS, KINDS, recognise
from .prediction import Prediction
from .reduction import reduced_sample
from .scorers import DetectScorer, NetworkUse, RadarScorer
from .shadows import widest_shadow
from .speckle import SpeckleRatio

TARGETS = {"anything": "Anything", "built": "Built structures", "land": "Land cover"}
SENSITIVITY_RANGE = 3.0  # log-odds, each way from the middle
WORKING_PIXEL = 0.5  # metres
MAX_REDUCTION = 8
PLOT_METRES = 9.0  # where pixels are a few metres, changes come as whole plots
STRUCTURE_WEIGHT = 0.35
NETWORK_FADES = 12.0, 20.0  # metres: coarser pixels show nothing that it learnt


@dataclass(frozen=True)
class Detect(Method):
    name: ClassVar[str] = "detect"

    sensitivity: float = setting(
        50.0,
        "Sensitivity (0 to 100)",
        "Higher marks fainter changes, and more false alarms. Steps of 10 make a visible difference.",
        low=0,
        high=100,
        advanced=False,
    )
    look_for: str = setting(
        "anything",
        "Look for",
        "Built structures passes over fields, water and bare ground. Land cover looks at colour and tone alone.",
        choices=TARGETS,
        advanced=False,
    )
    imagery: str = setting(
        "auto",
        "Kind of imagery",
        "The log says what the images were taken to be. Set it here if that is wrong, or they have no pixel size.",
        choices=KINDS,
    )

    def learn(self, scene: Scene) -> Scorer:
        tiles, size = scene.sample(), scene.pixel_size
        kind, reason = recognise(tiles, size) if self.imagery == "auto" else (self.imagery, "as you set it")
        imagery = "Imagery", f"{KINDS[kind].lower()} ({reason})."
        optical = kind in ("fine", "optical")
        if self.look_for == "built" and not optical:
            scene.feedback.warn("Built structures are told apart in optical pairs only, so any change is reported.")
        level = SENSITIVITY_RANGE * (1 - self.sensitivity / 50)
        if kind == "radar":
            ratio = SpeckleRatio.learn(tiles)
            evidence = f"the log-ratio, which suits speckle, where it passes {ratio.limit:.2f}."
            return RadarScorer(ratio, level, (imagery, ("Evidence", evidence)))

        reduction = 1
        if kind == "fine":
            size = size if size and size < FINE_PIXELS else WORKING_PIXEL
            reduction = int(np.clip(2 ** round(np.log2(WORKING_PIXEL / size)), 1, MAX_REDUCTION))
            size, tiles = size * reduction, reduced_sample(scene, reduction)
        built_only = optical and self.look_for == "built"
        scorer = DetectScorer(
            Prediction.learn(tiles),
            detail=DetailLoss.learn(tiles) if optical and not built_only else None,
            network=_network_use(kind, size, built_only) if optical and self.look_for != "land" else None,
            kind=kind,
            reduction=reduction,
            shadow_width=widest_shadow(size) if size and kind == "fine" else None,
            plot_radius=int(PLOT_METRES / size) if kind == "optical" and size and 1 <= size <= PLOT_METRES / 3 else 0,
            built_only=built_only,
            level=level,
        )
        return replace(scorer, decisions=(imagery, ("Evidence", "; ".join(_evidence(scorer)) + ".")))


def _network_use(kind: str, pixel_size: float | None, needed: bool) -> NetworkUse | None:
    if kind == "fine":  # such pixels show much structure that is no change, so it takes more to count
        return NetworkUse(Model.bundled(), 1, STRUCTURE_WEIGHT, neutral=2.5, sees_houses=True, most_veto=np.inf)
    if pixel_size is None:  # it may or may not be the kind of image that the network knows
        return NetworkUse(Model.bundled(), 1, STRUCTURE_WEIGHT / 2, neutral=-5.0, sees_houses=True)
    weight = float(np.interp(pixel_size, NETWORK_FADES, (STRUCTURE_WEIGHT, 0)))
    return NetworkUse(Model.bundled(), 2, weight, neutral=-3.3, sees_houses=False) if weight or needed else None


def _evidence(scorer: DetectScorer) -> Iterator[str]:
    if scorer.network and scorer.network.sees_houses:
        yield "buildings that the bundled network recognises"
    if not (scorer.built_only and scorer.kind == "fine"):
        yield "how badly each date predicts the other" + (", moved shadows aside" if scorer.shadow_width else "")
        if scorer.network:
            yield f"changes of structure that the network sees at {scorer.network.zoom:g} times the images' size"
    if scorer.detail:
        yield "ground that has lost its detail" + (", which is widespread, as in a flood" * scorer.detail.widespread)
    if scorer.reduction > 1:
        yield f"all on means of {scorer.reduction} x {scorer.reduction} pixels, to see houses and not their tiles"
